"""GDAL's virtual mosaics of local files.

They are parsed here and never given to GDAL, which would fetch a source from the network.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError
from glgcore.base.grids import Axis
from glgcore.io.files import read_bytes
from glgcore.io.gdal import axes_of, system_of
from glgcore.io.mosaics import in_one_unit, mosaic
from glgcore.io.rasters import Raster
from glgcore.io.side_cars import Description, Transform, parse_xml

SIGNATURE = re.compile(rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<VRTDataset\b")
_SOURCES = ("SimpleSource", "ComplexSource", "AveragedSource")
_UNDERSTOOD = {
    *("SourceFilename", "SourceBand", "SourceProperties", "SrcRect", "DstRect"),
    *("NODATA", "ScaleOffset", "ScaleRatio", "UseMaskBand"),
}
# A URL, one of GDAL's virtual file systems, a network share, or a driver's prefix.
_NOT_LOCAL = re.compile(r"/vsi|[/\\]{2}|\w{2,}:|.*://|\s*<")


def open_vrt(path: Path, name: Path, open_source: Callable[[Path, int], Raster]) -> Raster:
    """`open_source` opens a band of a file. `path` may be an unpacked copy of the file `name`."""
    root = parse_xml(read_bytes(path))
    bands = [
        each for each in root.findall("VRTRasterBand") if each.findtext("ColorInterp") != "Alpha"
    ]
    if kind := root.get("subClass") or next(filter(None, (b.get("subClass") for b in bands)), None):
        raise InputError(f"this VRT is a {kind}, and only mosaics are read; save it as GeoTIFF")
    if len(bands) != 1:
        raise InputError(f"the VRT has {len(bands)} bands; make it of one")
    about = Description.of(root, bands[0])
    if about.transform is None or about.transform[5] > 0:
        raise InputError("the VRT does not say where it lies, with north up")
    sources = [each for each in bands[0] if each.tag.endswith("Source")]
    if not sources:
        raise InputError("the VRT has no sources")
    # GDAL draws each source over the ones before it.
    tiles = [
        _tile(source, name.parent, about, about.transform, open_source) for source in sources[::-1]
    ]
    y, x = axes_of(
        about.transform, int(root.attrib["rasterYSize"]), int(root.attrib["rasterXSize"])
    )
    whole = mosaic(in_one_unit(tiles), y, x, None)
    if whole.attrs.get("units") is None:
        whole = whole.scaled(1.0, units=about.units)
    return whole.in_system(system_of(about.crs))


def _tile(
    source: Element,
    folder: Path,
    about: Description,
    transform: Transform,
    open_source: Callable[[Path, int], Raster],
) -> Raster:
    """A source on the VRT's own axes."""
    if strange := {source.tag, *(part.tag for part in source)} - {*_SOURCES, *_UNDERSTOOD}:
        raise InputError(f"the VRT has a {min(strange)}, which is not read; save it as GeoTIFF")
    raster = open_source(_local_file(source, folder), int(source.findtext("SourceBand") or 1))
    if not raster.is_top_down:
        raise InputError("a source of the VRT is stored from south to north")
    rows, columns = raster.y.count, raster.x.count
    part, place = (_rectangle(source.find(tag), rows, columns) for tag in ("SrcRect", "DstRect"))
    left, top, width, height = (round(each) for each in part)
    dx, dy = transform[1] * place[2] / part[2], transform[5] * place[3] / part[3]
    width, height = min(width, columns - left), min(height, rows - top)
    if min(left, top) < 0 or min(width, height) < 1:
        raise InputError("a source of the VRT is smaller than it says")
    west = transform[0] + transform[1] * place[0] + dx * (left - part[0] + 0.5)
    south = transform[3] + transform[5] * place[1] + dy * (top - part[1] + height - 0.5)
    gaps = [float(text) for text in (source.findtext("NODATA"), about.gap) if text is not None]

    def read(some: slice, others: slice) -> Array:
        first = rows - top - height
        values = raster.read(
            slice(first + some.start, first + some.stop),
            slice(left + others.start, left + others.stop),
        )
        return np.where(np.isin(values, gaps), np.nan, values)

    tile = replace(raster, y=Axis(south, -dy, height), x=Axis(west, dx, width), read=read)
    ratio, shift = source.findtext("ScaleRatio") or 1, source.findtext("ScaleOffset") or 0
    tile = tile.scaled(float(ratio), float(shift))
    # gdalbuildvrt repeats a source's own scale, which its reader has applied.
    if raster.is_scaled:
        return tile
    return tile.scaled(1.0 if about.scale is None else about.scale, about.offset or 0.0)


def _local_file(source: Element, folder: Path) -> Path:
    name = (source.findtext("SourceFilename") or "").strip()
    if _NOT_LOCAL.match(name):
        raise InputError(f"its source {name[:80]!r} is no local file, and is not fetched")
    is_relative = source.find("SourceFilename[@relativeToVRT='1']") is not None
    path = folder / name if is_relative else Path(name)
    if not path.is_file():
        raise InputError(f"its source {path} is missing")
    return path


def _rectangle(element: Element | None, rows: int, columns: int) -> list[float]:
    if element is None:
        return [0, 0, columns, rows]
    return [float(element.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize")]
