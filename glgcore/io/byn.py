"""Natural Resources Canada's ``.byn`` grids: scaled integers, on whole arcseconds."""

import struct
from pathlib import Path

import numpy as np
import xarray as xr

from glgcore.base.errors import InputError
from glgcore.base.grids import unpack
from glgcore.io.stored import Content, StoredGrid, between_nodes, binary_values

# Bounds, steps, two kinds, factor, value size; then ellipsoid, byte order and the bounds' scale.
_HEADER, _SIZE = "4i2h4xdh12x3h28x", 80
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
    return StoredGrid.of(lattice, values[::-1], lambda stored: stored == gap, 1 / factor)


def write_byn(grid: xr.DataArray, path: Path) -> None:
    """Write tenths of a millimetre."""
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
    header = struct.pack("<" + _HEADER, *seconds.round().astype(int), _FACTOR, 4, ellipsoid, 1, 0)
    stored = np.rint(np.nan_to_num(values[::-1], nan=_GAP) * _FACTOR).astype("<i4")
    path.write_bytes(header + stored.tobytes())
