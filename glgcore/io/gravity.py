"""Gravity data, which may be stations or a grid."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from pathlib import Path

import pandas as pd
import xarray as xr

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, warn
from glgcore.io.cells import DecimalMarks, parse_columns
from glgcore.io.column_names import NUMERIC, given_titles, interpret, unit_factor
from glgcore.io.delimited import Cells, split_in_batches, split_table
from glgcore.io.files import FileName, reading
from glgcore.io.grav_d import COLUMNS, is_grav_d
from glgcore.io.gravsoft import is_gravsoft
from glgcore.io.grids import is_grid_format, read_grid
from glgcore.io.tables import is_header, table_of
from glgcore.io.xlsx import table_text

# GRAVSOFT's point lists have no header.
_POINT_LIST = ["id", "lat", "lon", "H", "free_air"]
# These match a title in lower case, with single spaces for all its punctuation.
_SIGMA_WORD, _QUANTITY = "(sigma|σ|sig|sd|std|stdev)", "(g|gravity|free air|faa)"
_SIGMA = re.compile(f"({_QUANTITY} )?{_SIGMA_WORD}( ?{_QUANTITY})?( in)?( (?P<unit>.+))?")
_PLATFORMS = ("land", "ship", "air", "")
_LABELS = {
    "survey": re.compile("survey( ?(id|name))?"),
    "platform": re.compile("platform"),
    "line": re.compile("(flight ?)?line( ?(id|name|no|number))?"),
}
# Casefolding turns the micro sign into a mu.
_SPELLINGS = {"μgal": "ugal", "microgal": "ugal", "milligal": "mgal", "m s2": "m/s2"}


class Content(Enum):
    """What a gravity file holds."""

    GRID = auto()
    #: Its header or its format says what its columns are.
    TABLE = auto()
    BARE_TABLE = auto()


def content_of(path: FileName, grid_columns: Sequence[str] | None) -> Content:
    """Judge a file by its start. A pipe cannot be looked into, and counts as a bare table."""
    if Path(path).is_fifo():
        return Content.BARE_TABLE
    cells = _start_of_table(path, grid_columns)
    if cells is None:
        return Content.GRID
    header = cells.header or []
    named = is_grav_d(cells) or (is_header(header) and len(header) == cells.width)
    return Content.TABLE if named else Content.BARE_TABLE


def read_gravity(
    path: FileName, columns: Sequence[str] | None, grid_columns: Sequence[str] | None
) -> pd.DataFrame | xr.DataArray:
    """Read a table of stations or flights, or a grid, whichever the file holds.

    Stations need a height besides their position and value, so they have more columns. Beyond
    those of `read_table`, they may have ``sigma``, which comes in mGal, and the labels
    ``survey``, ``platform`` and ``line``.
    """
    if columns is not None:
        return _read_stations(path, columns)
    cells = _start_of_table(path, grid_columns)
    if cells is None:
        return read_grid(path, columns=grid_columns)
    if cells.header is not None or is_grav_d(cells) or cells.width < len(_POINT_LIST):
        return _read_stations(path, None)
    if cells.width > len(_POINT_LIST):
        raise InputError(
            f"{path}: name its {cells.width} columns with --columns, as in id,lat,lon,H,free_air"
        )
    table = _read_stations(path, _POINT_LIST)
    if table["free_air"].median() > 900_000:
        table = table.rename(columns={"free_air": "gravity"})
    warn(f"{path} has no header, and is read as GRAVSOFT's {', '.join(table.columns)}")
    return table


def _start_of_table(path: FileName, grid_columns: Sequence[str] | None) -> Cells | None:
    """The first rows of a table, or None if the file is a grid."""
    with reading(path) as file:
        if file.is_fifo():
            raise InputError("a pipe can be read only once; name its columns with --columns")
        if is_grid_format(file):
            return None
        text = next(filter(str.strip, table_text(file)), "")
        if is_gravsoft(text):
            return None
        start = text if len(text) < 2**16 else text[: 2**16].rpartition("\n")[0]
        cells = split_table(start, str(path), is_header)
    return None if cells.width in (3, len(grid_columns or ())) and not is_grav_d(cells) else cells


def _read_stations(path: FileName, columns: Sequence[str] | None) -> pd.DataFrame:
    with reading(path) as file:
        (cells,) = split_in_batches(table_text(file), str(path), is_header, None)
        marks: DecimalMarks = {}
        table = table_of(cells, str(path), columns, marks)
        if columns is None and is_grav_d(cells):
            return table
        titles = given_titles(columns) if columns is not None else cells.header or []
        # Ids that the file lacks come first.
        names = list(table.columns[-cells.width :])
        meanings = [_meaning(*pair) for pair in zip(titles, cells.units(titles), strict=True)]
        _refuse_repeats(titles, [meaning for meaning, _ in meanings])
        lines = [k for k, (meaning, _) in enumerate(meanings) if meaning == "line"]
        # Of several columns for the line, only one of that very name is sure to be it.
        if len(lines) > 1 and "line" not in (titles[k].strip().lower() for k in lines):
            warn(f"{path}: {len(lines)} columns may name the flight line; call one of them 'line'")
        renamed = {}
        for index, (name, (meaning, unit)) in enumerate(zip(names, meanings, strict=True)):
            if meaning == "sigma":
                values = _sigmas(cells, index, marks) * unit_factor("gravity", unit)
                table = table.assign(**{name: values})
            elif meaning == "platform":
                _check_platforms(cells, index)
            elif meaning == "other sigma":
                warn(f"{path}: the column {name!r} is in {unit}, not in mGal, and is not used")
                table = table.drop(columns=name)
            if meaning in ("sigma", "survey", "platform") or lines == [index]:
                renamed[name] = meaning
        table = table.rename(columns=renamed)
        if columns is None:
            _warn_of_capitals(table, titles, path)
        elif is_grav_d(cells) and "platform" not in table and _named_as_grav_d(names, renamed):
            table = table.assign(platform="air")
        return table


def _named_as_grav_d(names: Sequence[str], renamed: dict[str, str | None]) -> bool:
    return renamed.get(names[0]) == "line" and tuple(names[2 : len(COLUMNS)]) == COLUMNS[2:]


def _check_platforms(cells: Cells, index: int) -> None:
    text = cells.column(index)
    for cell in dict.fromkeys(text):
        if cell.lower() not in _PLATFORMS:
            line = cells.lines[text.index(cell)]
            raise InputError(f"line {line}: platform is {cell[:40]!r}, not land, ship or air")


def _warn_of_capitals(table: pd.DataFrame, titles: Sequence[str], path: FileName) -> None:
    """A header in capitals cannot write h, which is the height that most flights have."""
    if "h" in table or "H" not in table or not "".join(titles).isupper():
        return
    (title,) = (title for title in titles if interpret(title)[0] == "H")
    flown = "line" in table
    if "platform" in table:
        flown = bool((table["platform"].str.lower() == "air").any())
    if flown and interpret(title.lower())[0] == "h":
        warn(
            f"{path}: the header is in capitals, and its H is read as the height above sea level; "
            "if it is above the ellipsoid, call it h"
        )


def _meaning(title: str, unit: str | None) -> tuple[str | None, str | None]:
    """Whether a column is one of the labels, the ``sigma`` or some ``other sigma``, and its unit.

    `unit` is what the table's reader found, which may be from the line below the header.
    """
    plain = " ".join(re.findall(r"[^\W_]+", title.casefold().replace("²", "2")))
    for label, pattern in _LABELS.items():
        if pattern.fullmatch(plain):
            return label, None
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
    for name in ("sigma", "survey", "platform"):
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
