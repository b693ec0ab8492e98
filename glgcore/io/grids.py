"""Reading and writing a grid, whatever its format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from glgcore.base.errors import InputError
from glgcore.base.grids import Axis, Lattice, unpack
from glgcore.io import geotiff, gtx
from glgcore.io.files import FileName, first_bytes, read_text, reading, writing
from glgcore.io.gravsoft import is_gravsoft, read_gravsoft
from glgcore.io.xyz import read_xyz

_WRITTEN = (".tif", ".tiff", ".gtx")


def read_grid(path: FileName, *, columns: Sequence[str] | None = None) -> xr.DataArray:
    """Read a GeoTIFF, GTX, GRAVSOFT or XYZ grid, recognized by its content.

    The result has ascending ``lat`` and ``lon`` nodes, and NaN in its gaps. `columns`
    names an XYZ file's columns by position, as in ``["lat", "lon", "value"]``. It is
    needed unless a header, or a longitude beyond ±90°, tells their order.
    """
    with reading(path) as file:
        start = first_bytes(file)
        if start.startswith(geotiff.SIGNATURES):
            return geotiff.read_geotiff(file)
        if gtx.is_gtx(start):
            return gtx.read_gtx(file.read_bytes())
        text = read_text(file)
        if len(columns or ()) != 6 and is_gravsoft(text):
            return read_gravsoft(text, str(path))
        return read_xyz(text, str(path), columns)


def is_binary_grid(path: Path) -> bool:
    start = first_bytes(path)
    return start.startswith(geotiff.SIGNATURES) or gtx.is_gtx(start)


def write_grid(grid: xr.DataArray, path: FileName) -> None:
    """Write a grid for PROJ's ``vgridshift``, as GeoTIFF (``.tif``) or GTX (``.gtx``)."""
    check_grid_name(path)
    lattice, values = unpack(grid)
    if min(lattice.shape) < 2:
        raise InputError(f"{path}: a grid file needs at least 2 × 2 nodes")
    if np.isinf(values).any():
        raise InputError(f"{path}: the grid has infinite values; gaps must be NaN")
    period = lattice.lon.period
    if period is not None and lattice.lon.first != -180:
        # PROJ goes round by the number of columns, so a repeated seam would shift half the globe.
        lattice = Lattice(lattice.lat, Axis(lattice.lon.first, lattice.lon.step, period))
        values = values[:, :period]
    with writing(path) as scratch:
        if Path(path).suffix.lower() == ".gtx":
            gtx.write_gtx(lattice, values, scratch)
        else:
            geotiff.write_geotiff(lattice, values, grid.attrs, scratch)


def check_grid_name(path: FileName) -> None:
    """Refuse a file name that does not say which format to write."""
    if Path(path).suffix.lower() not in _WRITTEN:
        raise InputError(f"{path}: a grid's name must end in {', '.join(_WRITTEN)}")
