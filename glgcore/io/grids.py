"""Reading and writing a grid, whatever its format."""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import xarray as xr

from glgcore.base.errors import InputError
from glgcore.base.extent import covering
from glgcore.base.grids import Axis, Lattice, Region, checked_region, unpack
from glgcore.base.output import writing
from glgcore.io import byn, gdf, geotiff, gravsoft, gtx, isg, netcdf, ngs, pgm, surfer
from glgcore.io.files import FileName, mapped, read_start, read_text, reading, unpacked
from glgcore.io.gdal import open_with_gdal
from glgcore.io.stored import Content, StoredGrid
from glgcore.io.xyz import open_xyz

WRITERS: dict[str, Callable[[xr.DataArray, Path], None]] = {
    ".tif": geotiff.write_geotiff,
    ".tiff": geotiff.write_geotiff,
    ".gtx": gtx.write_gtx,
    ".nc": netcdf.write_netcdf_grid,
    ".isg": isg.write_isg,
    ".gri": gravsoft.write_gravsoft,
    ".bin": ngs.write_ngs,
    ".byn": byn.write_byn,
    ".grd": surfer.write_surfer,
}
_FOR_PROJ = (".tif", ".tiff", ".gtx")
_ESRI = re.compile(r"\s*(ncols|nrows)\s", re.IGNORECASE)
# A grid with more nodes than this is worth reading in part.
_LARGE = 2**22


def read_grid(
    path: FileName, *, region: Region | None = None, columns: Sequence[str] | None = None
) -> xr.DataArray:
    """Read a grid in any format of docs/formats.md, recognized by its content, gzipped or not.

    The result has ascending ``lat`` and ``lon`` nodes, and NaN in its gaps.

    Parameters
    ----------
    region
        Read only the nodes that cover it. Of a binary file, the rest is never touched.
    columns
        An XYZ file's columns by position, as in ``["lat", "lon", "value"]``. They are needed
        unless a header, or a longitude beyond ±90°, tells their order.
    """
    with _opened(path, columns) as stored:
        return _window(stored, None if region is None else checked_region(region))


def read_around(
    path: FileName, region: Region | None, columns: Sequence[str] | None
) -> xr.DataArray:
    """A large grid in the region alone, and any other whole, which makes for better messages."""
    with _opened(path, columns) as stored:
        if region is not None and stored.lattice.lat.count * stored.lattice.lon.count > _LARGE:
            with suppress(InputError):
                return _window(stored, region)
        return _window(stored, None)


def write_grid(grid: xr.DataArray, path: FileName) -> None:
    """Write a grid in the format that the name ends in.

    That is ``.tif`` or ``.gtx`` for PROJ, ``.nc``, ``.isg``, ``.gri`` for GRAVSOFT, ``.bin``
    for NGS, ``.byn``, or ``.grd`` for Surfer.
    """
    suffix = check_grid_name(path)
    lattice, values = unpack(grid)
    if min(lattice.shape) < 2:
        raise InputError(f"{path}: a grid file needs at least 2 × 2 nodes")
    if np.isinf(values).any():
        raise InputError(f"{path}: the grid has infinite values; gaps must be NaN")
    period = lattice.lon.period
    if suffix in _FOR_PROJ and period is not None and lattice.lon.first != -180:
        # PROJ goes round by the number of columns, so a repeated seam would shift half the globe.
        lattice = Lattice(lattice.lat, Axis(lattice.lon.first, lattice.lon.step, period))
        values = values[:, :period]
    with writing(path) as scratch:
        WRITERS[suffix](lattice.grid(values).rename(grid.name).assign_attrs(grid.attrs), scratch)


def check_grid_name(path: FileName) -> str:
    """The name's ending, if it says which format to write."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"{path}: a grid's name must end in {', '.join(WRITERS)}")
    return suffix


def is_grid_format(path: Path) -> bool:
    """Whether a file is in a format that only grids have, as XYZ is not."""
    start = read_start(path)
    if start.startswith(geotiff.SIGNATURES + netcdf.SIGNATURES) or _binary_reader(start):
        return True
    text = start.decode("latin-1")
    return bool(_ESRI.match(text) or _text_reader(text) or gravsoft.is_gravsoft(text))


@contextmanager
def _opened(name: FileName, columns: Sequence[str] | None) -> Iterator[StoredGrid]:
    with reading(name) as packed, unpacked(packed) as path:
        start = read_start(path)
        if start.startswith(geotiff.SIGNATURES) or _ESRI.match(start.decode("latin-1")):
            with open_with_gdal(
                path, "GTiff" if start.startswith(geotiff.SIGNATURES) else "AAIGrid"
            ) as stored:
                yield stored
        elif start.startswith(netcdf.SIGNATURES):
            with netcdf.open_netcdf(path) as dataset:
                yield netcdf.netcdf_grid(dataset)
        elif binary := _binary_reader(start):
            yield binary(mapped(path))
        else:
            text = read_text(path)
            if reader := _text_reader(text[: 2**16]):
                yield reader(text)
            elif _ESRI.match(text):
                # GDAL takes neither a byte-order mark nor UTF-16.
                with tempfile.TemporaryDirectory() as scratch:
                    Path(scratch, "grid.asc").write_text(text, encoding="utf-8")
                    with open_with_gdal(Path(scratch, "grid.asc"), "AAIGrid") as stored:
                        yield stored
            elif len(columns or ()) != 6 and gravsoft.is_gravsoft(text):
                yield gravsoft.open_gravsoft(text, str(name))
            else:
                yield open_xyz(text, str(name), columns)


def _binary_reader(start: bytes) -> Callable[[Content], StoredGrid] | None:
    if start.startswith(surfer.BINARY_SIGNATURES):
        return surfer.open_surfer
    if pgm.HEADER.match(start):
        return pgm.open_pgm
    # These three have no signature. A big-endian NGS header starts as GTX's does.
    if ngs.byte_order(start):
        return ngs.open_ngs
    if gtx.is_gtx(start):
        return gtx.open_gtx
    return byn.open_byn if byn.header_order(start) else None


def _text_reader(start: str) -> Callable[[str], StoredGrid] | None:
    if start.lstrip().startswith("DSAA"):
        return surfer.open_surfer_text
    if isg.SIGNATURE.search(start):
        return isg.open_isg
    return gdf.open_gdf if gdf.SIGNATURE.search(start) else None


def _window(stored: StoredGrid, region: Region | None) -> xr.DataArray:
    lattice = stored.lattice
    rows, columns = slice(0, lattice.lat.count), [slice(0, lattice.lon.count)]
    if region is not None:
        lattice, rows, columns = covering(lattice, region)
    parts = [stored.read(rows, part) for part in columns]
    return lattice.grid(parts[0] if len(parts) == 1 else np.hstack(parts), **stored.attrs)
