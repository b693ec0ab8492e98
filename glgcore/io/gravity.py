"""Gravity data, which may be stations or a grid."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from glgcore.base.errors import InputError, warn
from glgcore.io.delimited import split_table
from glgcore.io.files import FileName, reading
from glgcore.io.gravsoft import is_gravsoft
from glgcore.io.grids import is_grid_format, read_grid
from glgcore.io.tables import is_header, read_table
from glgcore.io.xlsx import table_text

# GRAVSOFT's point lists have no header.
_POINT_LIST = ["id", "lat", "lon", "H", "free_air"]


def read_gravity(
    path: FileName, columns: Sequence[str] | None, grid_columns: Sequence[str] | None
) -> pd.DataFrame | xr.DataArray:
    """Stations need a height besides their position and value, so they have more columns."""
    if columns is not None:
        return read_table(path, columns=columns)
    with reading(path) as file:
        if file.is_fifo():
            raise InputError("a pipe can be read only once; name its columns with --columns")
        if is_grid_format(file):
            cells = None
        else:
            text = next(filter(str.strip, table_text(file)), "")
            start = text if len(text) < 2**16 else text[: 2**16].rpartition("\n")[0]
            cells = None if is_gravsoft(text) else split_table(start, str(path), is_header)
        if cells is not None and cells.header is None and cells.width > 5 and not grid_columns:
            raise InputError(
                f"name its {cells.width} columns with --columns, as in id,lat,lon,H,free_air"
            )
    if cells is None or cells.width in (3, len(grid_columns or ())):
        return read_grid(path, columns=grid_columns)
    if cells.header is not None or cells.width != len(_POINT_LIST):
        return read_table(path)
    table = read_table(path, columns=_POINT_LIST)
    if table["free_air"].median() > 900_000:
        table = table.rename(columns={"free_air": "gravity"})
    warn(f"{path} has no header, and is read as GRAVSOFT's {', '.join(table.columns)}")
    return table
