"""Tables of points, as CSV or separated by whitespace."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from glgcore.base.errors import InputError, some_of
from glgcore.io.cells import is_plain_number, parse_columns
from glgcore.io.column_names import NUMERIC, interpret, unit_factor
from glgcore.io.delimited import Cells, split_table
from glgcore.io.files import FileName, read_text, reading, writing

_NAME_THEM = "name the columns in order with --columns (columns= in Python), as in id,lat,lon,h,H"


def read_table(path: FileName, *, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a table of points.

    The separator, the encoding and the header are recognized, and so are the usual names
    for ``id``, ``lat``, ``lon``, ``h``, ``H``, ``h_minus_H``, ``N``, ``sigma_h``,
    ``sigma_H``, ``sigma_N``, ``gravity`` and ``free_air``. These come in degrees, metres
    and mGal, with NaN for missing values. Ids and all other columns stay text. Without an
    id column, the rows are numbered from 1.

    `columns` names all the columns by position, in place of any header.
    """
    with reading(path) as file:
        cells = split_table(read_text(file), str(path), _is_header)
        names, units = _names_and_units(cells, columns)
        text = {name: cells.column(index) for index, name in enumerate(names)}
        numbers = parse_columns(
            {name: text[name] for name in names if name in NUMERIC}, cells.lines
        )
        for name in ("lat", "lon"):
            if units[name] == "dms" and all(map(is_plain_number, text[name])):
                raise InputError(f"{name} is packed DMS; write it as 51°15'19\" or in degrees")
        scaled = {name: values * unit_factor(name, units[name]) for name, values in numbers.items()}
    ids = {} if "id" in text else {"id": [str(row + 1) for row in range(len(cells.rows))]}
    return pd.DataFrame(ids | text | scaled)


def write_table(table: pd.DataFrame, path: FileName) -> None:
    """Write CSV in UTF-8, with every digit."""
    if Path(path).suffix.lower() in (".tif", ".tiff", ".gtx", ".nc", ".xlsx", ".xls", ".gz"):
        raise InputError(f"{path}: a table is written as CSV; name the file accordingly")
    with writing(path) as scratch:
        table.to_csv(scratch, index=False)


def _is_header(row: list[str]) -> bool:
    return {"lat", "lon"} <= {interpret(title)[0] for title in row}


def _names_and_units(
    cells: Cells, columns: Sequence[str] | None
) -> tuple[list[str], dict[str, str | None]]:
    titles = cells.header if cells.header and len(cells.header) == cells.width else None
    stated = [interpret(title)[1] for title in titles or [""] * cells.width]
    if cells.subheader is not None and len(cells.subheader) == cells.width:
        below = [interpret(f"unit ({cell.strip('()[] ')})")[1] for cell in cells.subheader]
        stated = [unit or other for unit, other in zip(stated, below, strict=True)]

    if columns is not None:
        titles = columns.split(",") if isinstance(columns, str) else list(columns)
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
        name, unit = interpret(title)
        stated[index] = unit or stated[index]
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
    if not {"lat", "lon"} <= set(names):
        raise InputError(f"no lat and lon among the columns {some_of(names, 12)}; {_NAME_THEM}")
    return names, dict(zip(names, stated, strict=True))
