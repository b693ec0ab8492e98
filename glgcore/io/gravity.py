"""Gravity data, which may be stations or a grid."""

import re
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, warn
from glgcore.io.cells import DecimalMarks, parse_columns
from glgcore.io.column_names import NUMERIC, given_titles, interpret, unit_factor
from glgcore.io.delimited import Cells, split_in_batches, split_table
from glgcore.io.files import FileName, reading
from glgcore.io.gravsoft import is_gravsoft
from glgcore.io.grids import is_grid_format, read_grid
from glgcore.io.tables import is_header, table_of
from glgcore.io.xlsx import table_text

# GRAVSOFT's point lists have no header.
_POINT_LIST = ["id", "lat", "lon", "H", "free_air"]
# These match a title in lower case, with single spaces for all its punctuation.
_SIGMA_WORD, _QUANTITY = "(sigma|σ|sig|sd|std|stdev)", "(g|gravity|free air|faa)"
_SIGMA = re.compile(f"({_QUANTITY} )?{_SIGMA_WORD}( ?{_QUANTITY})?( in)?( (?P<unit>.+))?")
_SURVEY = re.compile("survey( ?(id|name))?")
# Casefolding turns the micro sign into a mu.
_SPELLINGS = {"μgal": "ugal", "microgal": "ugal", "milligal": "mgal", "m s2": "m/s2"}


def read_gravity(
    path: FileName, columns: Sequence[str] | None, grid_columns: Sequence[str] | None
) -> pd.DataFrame | xr.DataArray:
    """Read a table of stations or a grid, whichever the file holds.

    Stations need a height besides their position and value, so they have more columns. Beyond
    those of `read_table`, they may have ``sigma``, which comes in mGal, and ``survey``.
    """
    if columns is not None:
        return _read_stations(path, columns)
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
        return _read_stations(path, None)
    table = _read_stations(path, _POINT_LIST)
    if table["free_air"].median() > 900_000:
        table = table.rename(columns={"free_air": "gravity"})
    warn(f"{path} has no header, and is read as GRAVSOFT's {', '.join(table.columns)}")
    return table


def _read_stations(path: FileName, columns: Sequence[str] | None) -> pd.DataFrame:
    with reading(path) as file:
        (cells,) = split_in_batches(table_text(file), str(path), is_header, None)
        marks: DecimalMarks = {}
        table = table_of(cells, columns, marks)
        titles = given_titles(columns) if columns is not None else cells.header or []
        # Ids that the file lacks come first.
        names = list(table.columns[-cells.width :])
        meanings = [_meaning(*pair) for pair in zip(titles, cells.units(titles), strict=True)]
        _refuse_repeats(titles, [meaning for meaning, _ in meanings])
        renamed = {}
        for index, (name, (meaning, unit)) in enumerate(zip(names, meanings, strict=True)):
            if meaning == "sigma":
                values = _sigmas(cells, index, marks) * unit_factor("gravity", unit)
                table = table.assign(**{name: values})
            elif meaning == "other sigma":
                warn(f"{path}: the column {name!r} is in {unit}, not in mGal, and is not used")
                table = table.drop(columns=name)
            if meaning in ("sigma", "survey"):
                renamed[name] = meaning
        return table.rename(columns=renamed)


def _meaning(title: str, unit: str | None) -> tuple[str | None, str | None]:
    """Whether a column is the ``survey``, the ``sigma`` or some ``other sigma``, and its unit.

    `unit` is what the table's reader found, which may be from the line below the header.
    """
    plain = " ".join(re.findall(r"[^\W_]+", title.casefold().replace("²", "2")))
    if _SURVEY.fullmatch(plain):
        return "survey", None
    match = _SIGMA.fullmatch(plain)
    if match is None or interpret(title)[0] is not None:
        return None, None
    stated = _SPELLINGS.get(match["unit"], match["unit"])
    if (stated or unit or "mgal") in NUMERIC["gravity"]:
        return "sigma", stated or unit
    # Outside brackets, an unknown word names what the sigma is of, as in sigma_lat.
    is_unit = stated in (None, unit) or re.search(r"[(\[]", title)
    return ("other sigma", stated or unit) if is_unit else (None, None)


def _refuse_repeats(titles: Sequence[str], meanings: Sequence[str | None]) -> None:
    for name in ("sigma", "survey"):
        same = [repr(titles[k].strip()) for k, meaning in enumerate(meanings) if meaning == name]
        if len(same) > 1:
            raise InputError(f"the columns {' and '.join(same)} both mean {name}; rename one")


def _sigmas(cells: Cells, index: int, marks: DecimalMarks) -> Array:
    text = cells.column(index)
    sigmas = parse_columns({"sigma": text}, cells.lines, marks)["sigma"]
    if (sigmas < 0).any():
        row = int((sigmas < 0).argmax())
        raise InputError(f"line {cells.lines[row]}: sigma cannot be {text[row]!r}")
    return sigmas
