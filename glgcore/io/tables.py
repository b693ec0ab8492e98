"""Tables of points, as CSV or separated by whitespace."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from glgcore.base.errors import InputError, some_of, warn
from glgcore.base.output import writing
from glgcore.io import grav_d
from glgcore.io.cells import DecimalMarks, is_plain_number, parse_columns
from glgcore.io.column_names import (
    NUMERIC,
    given_titles,
    hints_at_other_height,
    interpret,
    unit_factor,
)
from glgcore.io.delimited import Cells, split_in_batches
from glgcore.io.files import FileName, reading
from glgcore.io.xlsx import table_text

# What a spreadsheet would evaluate, as opposed to a signed number or angle.
_FORMULA = re.compile(r"[=@]|[-+].*[-+*/(=|!]\D|[-+]\d+[-+*/]\d|[-+][A-Za-z]")
_HEMISPHERE = re.compile("|[NSEW]|north|south|east|west", re.IGNORECASE)
_HEIGHTS = {"h": "h, above the ellipsoid", "H": "H, above sea level"}
_NAME_THEM = "name the columns in order with --columns (columns= in Python), as in id,lat,lon,h,H"


def read_table(path: FileName, *, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a table of points.

    The separator, the encoding and the header are recognized, and so are the usual names
    for ``id``, ``lat``, ``lon``, ``h``, ``H``, ``h_minus_H``, ``N``, ``sigma_h``,
    ``sigma_H``, ``sigma_N``, ``gravity`` and ``free_air``. These come in degrees, metres
    and mGal, with NaN for missing values. Ids and all other columns stay text. Without an
    id column, the rows are numbered from 1.

    A block file of NGS's GRAV-D airborne gravity is recognized by its content. It gives ``lat``,
    ``lon``, ``h``, ``gravity``, ``platform``, which is "air", and ``line``, in the file's order.

    `columns` names all the columns by position, in place of any header.
    """
    (table,) = read_batches(path, columns, None)
    return table


def read_batches(
    path: FileName, columns: Sequence[str] | None, size: int | None
) -> Iterator[pd.DataFrame]:
    """`read_table` for about `size` cells at a time, or for all of them."""
    seen = _Seen(str(path))
    with reading(path) as file:
        for cells in split_in_batches(table_text(file), str(path), is_header, size):
            table = _table(cells, columns, seen)
            del cells
            yield table


def table_of(
    cells: Cells, source: str, columns: Sequence[str] | None, marks: DecimalMarks
) -> pd.DataFrame:
    """`read_table` for a file that is split already. `marks` gets the decimal mark it has."""
    return _table(cells, columns, _Seen(source, marks=marks))


def write_table(table: pd.DataFrame, path: FileName) -> None:
    """Write CSV in UTF-8, with every digit. A quote keeps a would-be formula as text."""
    with table_writer(path) as write:
        write(table)


@contextmanager
def table_writer(path: FileName) -> Iterator[Callable[[pd.DataFrame], None]]:
    """`write_table` for a table that comes in batches."""
    check_table_name(path)
    with writing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:

        def write(table: pd.DataFrame) -> None:
            guarded = table.copy(deep=False)
            for name in table.select_dtypes(exclude=["number", "bool"]):
                guarded[name] = table[name].str.replace(f"^(?={_FORMULA.pattern})", "'", regex=True)
            guarded.to_csv(file, index=False, header=file.tell() == 0)

        yield write


def check_table_name(path: FileName) -> None:
    if Path(path).suffix.lower() in (".tif", ".tiff", ".gtx", ".nc", ".xlsx", ".xls", ".gz"):
        raise InputError(f"{path}: a table is written as CSV; name the file accordingly")


@dataclass
class _Seen:
    """What the earlier batches of a table have shown."""

    source: str
    rows: int = 0
    is_grav_d: bool = False
    marks: DecimalMarks = field(default_factory=dict)
    #: The columns that are neither hemispheres nor packed angles.
    cleared: set[str] = field(default_factory=set)


def _table(cells: Cells, columns: Sequence[str] | None, seen: _Seen) -> pd.DataFrame:
    before, seen.rows = seen.rows, seen.rows + len(cells.rows)
    if not before:
        seen.is_grav_d = grav_d.is_grav_d(cells)
    if seen.is_grav_d and columns is None:
        table = grav_d.grav_d_table(cells, seen.source, seen.marks, first=not before)
        table.insert(0, "id", [str(row + 1) for row in range(before, seen.rows)])
        return table
    names, units = _names_and_units(cells, columns)
    if not before:
        _warn_of_heights(cells, names, columns is not None, seen)
    text = {name: cells.column(index) for index, name in enumerate(names)}
    numeric = {name: text[name] for name in names if name in NUMERIC}
    numbers = parse_columns(numeric, cells.lines, seen.marks)
    _check_angles(text, units, seen.cleared)
    scaled = {name: values * unit_factor(name, units[name]) for name, values in numbers.items()}
    ids = {} if "id" in text else {"id": [str(before + row + 1) for row in range(len(cells.rows))]}
    words = {
        name: [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell, 1) else cell for cell in cells]
        for name, cells in text.items()
        if name not in scaled
    }
    return pd.DataFrame(ids | text | words | scaled)


def _warn_of_heights(cells: Cells, names: list[str], named: bool, seen: _Seen) -> None:
    """Say so if a column is read as one kind of height, and the file suggests the other."""
    titles = list(grav_d.COLUMNS) if seen.is_grav_d else cells.header or []
    if not seen.is_grav_d and len(titles) != len(names):
        return
    for title, name in zip(map(str.strip, titles), names, strict=False):
        if name not in _HEIGHTS:
            continue
        stated, doubtful = interpret(title)[0], hints_at_other_height(title)
        if not named and doubtful:
            warn(
                f"{seen.source}: the column {title!r} is read as {_HEIGHTS[name]}; "
                f"if it is not, call it {name.swapcase()}"
            )
        # Names are how a header that does not tell h from H is put right.
        elif stated == name.swapcase() and not doubtful and _tells_heights_apart(titles, title):
            own = "GRAV-D's h" if seen.is_grav_d else repr(title)
            warn(f"{seen.source}: the column {own} is read as {_HEIGHTS[name]}, as it was named")


def _tells_heights_apart(titles: list[str], title: str) -> bool:
    meanings = [interpret(each)[0] for each in titles]
    in_capitals = title == "H" and "".join(titles).isupper()
    return meanings.count(interpret(title)[0]) == 1 and not in_capitals


def _check_angles(
    text: dict[str, list[str]], units: dict[str, str | None], cleared: set[str]
) -> None:
    """Refuse the ways of writing an angle that would read as a wrong number of degrees."""
    names = list(text)
    for name, negative in (("lat", "S"), ("lon", "W")):
        if units[name] == "dms" and name not in cleared and all(map(is_plain_number, text[name])):
            raise InputError(f"{name} is packed DMS; write it as 51°15'19\" or in degrees")
        cleared.add(name)
        for other in names[max(names.index(name) - 1, 0) : names.index(name) + 2]:
            if other in cleared or other in ("id", "lat", "lon"):
                continue
            if not all(map(_HEMISPHERE.fullmatch, text[other])):
                cleared.add(other)
            elif any(cell[:1].upper() == negative for cell in text[other]):
                raise InputError(f"the column {other!r} holds hemispheres; give {name} their signs")


def is_header(row: list[str]) -> bool:
    return {"lat", "lon"} <= {interpret(title)[0] for title in row}


def _names_and_units(
    cells: Cells, columns: Sequence[str] | None
) -> tuple[list[str], dict[str, str | None]]:
    titles = cells.header if cells.header and len(cells.header) == cells.width else None
    if columns is not None:
        titles = given_titles(columns)
        if len(titles) != cells.width:
            raise InputError(
                f"line {cells.lines[0]}: {cells.width} columns, but {len(titles)} are named: "
                + ",".join(titles)
            )
    elif cells.header is None:
        raise InputError(f"its {cells.width} columns have no header; {_NAME_THEM}")
    elif titles is None:
        raise InputError(
            f"{len(cells.header)} names stand over {cells.width} columns; {_NAME_THEM}"
        )

    names: list[str] = []
    for index, title in enumerate(titles):
        name = interpret(title)[0]
        if name in NUMERIC and name in names:
            first = titles[names.index(name)].strip()
            raise InputError(
                f"the columns {first!r} and {title.strip()!r} both mean {name}; {_NAME_THEM}"
            )
        if name is None or name in names or (name == "id" and title != "id" and "id" in titles):
            name = title.strip() or f"column_{index + 1}"
        while name in names:
            name += "_"
        names.append(name)
    if "sigma_H" in names and not {"H", "sigma_h"} & set(names):
        # In a header of capitals, it can only belong to the one height there is.
        index = names.index("sigma_H")
        names[index] = "sigma_h" if titles[index].isupper() else "sigma_H"
    if not {"lat", "lon"} <= set(names):
        raise InputError(f"no lat and lon among the columns {some_of(names, 12)}; {_NAME_THEM}")
    return names, dict(zip(names, cells.units(titles), strict=True))
