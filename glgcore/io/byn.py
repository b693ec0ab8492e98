"""Natural Resources Canada's ``.byn`` grids: scaled integers, on whole arcseconds."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from glgcore.base.errors import InputError
from glgcore.base.grids import unpack
from glgcore.io.stored import Content, StoredGrid, between_nodes, binary_values, is_quasigeoid

# Bounds, steps, two kinds, factor, value size; then ellipsoid, byte order and the bounds' scale.
_HEADER, _SIZE = "4i2h4xdh12x3h28x", 80
# The type; what the data are, the sub-type and the ellipsoid; the tide system.
_LABELS = "22xh16x2h2xh20xh10x"
_OF_GEOID, _OF_GRAVITY = 1, 4
_UNITS = {_OF_GEOID: "m", 2: "arcsec", 3: "arcsec", _OF_GRAVITY: "mGal", 5: "m"}
_TIDES, _ELLIPSOIDS = ("tide_free", "mean_tide", "zero_tide"), ("GRS80", "WGS84")
_FACTOR, _GAP = 10_000.0, 9999


def header_order(content: Content) -> str | None:
    """The byte order in which the header is possible, if any. The values may have the other."""
    for order in "<>" if len(content) >= _SIZE else "":
        south, north, west, east, dlat, dlon, factor, size, _, flag, _ = struct.unpack_from(
            order + _HEADER, content
        )
        bounds = -324_000 <= south <= north <= 324_000 and -1_296_000 <= west <= east <= 1_296_000
        if (
            bounds
            and min(dlat, dlon) > 0
            and size in (2, 4)
            and flag in (0, 1)
            and 0 <= factor < 1e12
        ):
            return order
    return None


def open_byn(content: Content) -> StoredGrid:
    header = struct.unpack_from((header_order(content) or "<") + _HEADER, content)
    south, north, west, east, dlat, dlon, factor, size, _, little, scaled = header
    if scaled:
        raise InputError("the BYN header says its bounds are scaled, which readers take both ways")
    if factor < 1e-6 or (north - south) % dlat or (east - west) % dlon:
        raise InputError("the BYN header's factor is zero, or its steps do not fit its bounds")
    shape = (north - south) // dlat + 1, (east - west) // dlon + 1
    values = binary_values(content, _SIZE, f"{'<' if little else '>'}i{size}", shape)
    gap = 32767 if size == 2 else _GAP * factor
    lattice = between_nodes([edge / 3600 for edge in header[:4]], *shape)
    labels = _labels(*struct.unpack_from((header_order(content) or "<") + _LABELS, content))
    return StoredGrid.of(lattice, values[::-1], lambda stored: stored == gap, 1 / factor, **labels)


def _labels(kind: int, data: int, sub_type: int, ellipsoid: int, tide: int) -> dict[str, Any]:
    """Only a geoid must state its ellipsoid and tide system. In any other, zero says nothing."""
    units = "m/s²" if (kind, sub_type) == (_OF_GRAVITY, 1) else _UNITS.get(kind)
    labels = {"units": f"{units or 'm'}/year" if data in (2, 3) else units}
    if kind == _OF_GEOID:
        labels["ellipsoid"] = dict(enumerate(_ELLIPSOIDS)).get(ellipsoid)
        labels["tide_system"] = dict(enumerate(_TIDES)).get(tide)
        labels["surface"] = "quasigeoid" if sub_type == 1 else None
    return labels


def write_byn(grid: xr.DataArray, path: Path) -> None:
    """Write tenths of a millimetre. It is marked as a geoid only if its tide system is known."""
    lattice, values = unpack(grid)
    west, east, south, north = lattice.region
    turn = 360 * (east > 360)
    seconds = 3600 * np.array(
        [south, north, west - turn, east - turn, lattice.lat.step, lattice.lon.step]
    )
    if np.abs(seconds - seconds.round()).max() > 1e-3 or seconds[4:].max() > 32767:
        raise InputError("BYN needs nodes on whole arcseconds, less than 9 degrees apart")
    if (np.abs(values) >= _GAP).any():
        raise InputError(f"BYN cannot hold values beyond ±{_GAP}; write GeoTIFF instead")
    ellipsoid = int(grid.attrs.get("ellipsoid") == "WGS84")
    tide, kind = (
        grid.attrs.get("tide_system"),
        {"mGal": _OF_GRAVITY}.get(grid.attrs.get("units", ""), 0),
    )
    is_geoid = tide in _TIDES and grid.attrs.get("units", "m") == "m"
    sub_type = 2 if grid.name == "hybrid" else int(is_quasigeoid(grid))
    layout = struct.pack("<" + _HEADER, *seconds.round().astype(int), _FACTOR, 4, 0, 1, 0)
    labels = struct.pack(
        "<" + _LABELS, _OF_GEOID if is_geoid else kind, 0, sub_type * is_geoid, ellipsoid,
        _TIDES.index(tide) if tide in _TIDES else 0,
    )  # fmt: skip
    # Each has zeros where the other has its fields.
    header = bytes(one | other for one, other in zip(layout, labels, strict=True))
    stored = np.rint(np.nan_to_num(values[::-1], nan=_GAP) * _FACTOR).astype("<i4")
    path.write_bytes(header + stored.tobytes())
