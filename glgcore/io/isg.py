"""The International Service for the Geoid's text format, versions 1.0 to 2.0."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import xarray as xr

from glgcore.base.arrays import finite_array
from glgcore.base.errors import InputError
from glgcore.base.grids import Lattice, check_units, unpack
from glgcore.field.tides import SYSTEMS
from glgcore.io.cells import parse_angle
from glgcore.io.stored import StoredGrid, between_nodes, text_values
from glgcore.io.xyz import on_nodes

SIGNATURE = re.compile(r"^\s*ISG format\s*[:=]", re.MULTILINE)
_GAP = -9999.0


def open_isg(text: str) -> StoredGrid:
    head, end, rest = text.rpartition("begin_of_head")[2].partition("end_of_head")
    if not end:
        raise InputError("the ISG header has no end_of_head: the file is cut off")
    lines = re.findall(r"^\s*([A-Za-z ]+?)\s*[:=]\s*(.*?)\s*$", head, re.MULTILINE)
    header = {key.lower(): value for key, value in lines if value.strip("-")}
    if header.get("coord type", "geodetic").lower() != "geodetic":
        raise InputError("this ISG grid is in a map projection, which glgcore does not reproject")
    units = header.get("data units", header.get("units", "meters")).lower()
    if not units.startswith("met"):
        raise InputError(f"this ISG grid is in {units}, and does not say which of them")

    shape, words = (int(header["nrows"]), int(header["ncols"])), rest.partition("\n")[2].split()
    if header.get("data format", "grid").lower() == "sparse":
        lat, lon, value = text_values(words, (shape[0], 3)).T
        lattice, _, values = on_nodes(finite_array("lat", lat), finite_array("lon", lon), value)
    elif re.sub(r"\s", "", header.get("data ordering", "N-to-S,W-to-E")) == "N-to-S,W-to-E":
        values, lattice = text_values(words, shape)[::-1], _lattice(header, shape)
    else:
        raise InputError(f"the ISG ordering {header['data ordering']!r} is not supported")
    gap, tide = float(header.get("nodata", _GAP)), header.get("tide system", "").replace("-", "_")
    return StoredGrid.of(
        lattice,
        values,
        lambda stored: stored == gap,
        units="m",
        ellipsoid=header.get("ref ellipsoid", header.get("reference")),
        tide_system=tide if tide in SYSTEMS else None,
    )


def _lattice(header: dict[str, str], shape: tuple[int, int]) -> Lattice:
    bounds = []
    for axis, count in zip(("lat", "lon"), shape, strict=True):
        low, high = (parse_angle(header[f"{axis} {end}"]) for end in ("min", "max"))
        # Version 1 gives the cells' edges. Version 2 gives those or the nodes, as the step tells.
        span, step = high - low, parse_angle(header[f"delta {axis}"])
        edges = float(header["isg format"]) < 2 or abs(span / count - step) < abs(
            span / max(count - 1, 1) - step
        )
        inset = span / count / 2 if edges else 0.0
        bounds += [low + inset, high - inset]
    return between_nodes(bounds, *shape)


def write_isg(grid: xr.DataArray, path: Path) -> None:
    """Write version 2.0, with the outer nodes as bounds, to a tenth of a millimetre."""
    check_units(grid, "m", "a grid for ISG")
    lattice, values = unpack(grid)
    west, east, south, north = lattice.region
    tide = str(grid.attrs.get("tide_system"))
    words = {
        "model name": str(grid.name or path.stem),
        "model year": "---",
        "model type": "---",
        "data type": "quasi-geoid" if grid.name in ("quasigeoid", "height_anomaly") else "geoid",
        "data units": "meters",
        "data format": "grid",
        "data ordering": "N-to-S, W-to-E",
        "ref ellipsoid": grid.attrs.get("ellipsoid", "---"),
        "ref frame": "---",
        "height datum": "---",
        "tide system": tide.replace("_", "-") if tide in SYSTEMS else "---",
        "coord type": "geodetic",
        "coord units": "deg",
        "map projection": "---",
        "EPSG code": "---",
    }
    angles = {"lat min": south, "lat max": north, "lon min": west, "lon max": east}
    angles |= {"delta lat": lattice.lat.step, "delta lon": lattice.lon.step}
    numbers = {key: f"{angle:.12f}" for key, angle in angles.items()}
    numbers |= {"nrows": str(len(values)), "ncols": str(values.shape[1]), "nodata": f"{_GAP:.4f}"}
    numbers |= {"creation date": f"{date.today():%d/%m/%Y}", "ISG format": "2.0"}
    header = [
        "begin_of_head " + "=" * 48,
        *(f"{key:<15}: {value}" for key, value in words.items()),
        *(f"{key:<15}= {value:>11}" for key, value in numbers.items()),
        "end_of_head " + "=" * 50,
    ]
    rows = np.nan_to_num(values[::-1], nan=_GAP)
    np.savetxt(path, rows, "%10.4f", header="\n".join(header), comments="", encoding="utf-8")
