"""Tables of lines between named points: levelling runs and GNSS baselines."""

import re
from collections.abc import Sequence

import pandas as pd

from glgcore.base.errors import InputError
from glgcore.io.cells import parse_columns
from glgcore.io.column_names import NUMERIC, given_titles, interpret
from glgcore.io.delimited import split_table
from glgcore.io.files import FileName, reading
from glgcore.io.xlsx import table_text

_MEANING = {
    **{name: name for name in ("from", "to", "kind", "difference", "sigma", "length", "order")},
    **{"start": "from", "end": "to", "dh": "difference", "value": "difference"},
    **{"sd": "sigma", "distance": "length"},
}
_UNITS = {
    "difference": NUMERIC["h"],
    "sigma": NUMERIC["h"],
    "length": {"km": 1.0, "m": 0.001},
    "order": {},
}


def read_lines(path: FileName, *, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a table with ``from`` and ``to``, as `read_table` reads points.

    ``difference`` and ``sigma`` come in metres, ``length`` in km, and ``order`` as a number.
    The other columns stay text.
    """
    with reading(path) as file:
        cells = split_table(
            "".join(table_text(file)), str(path), lambda row: {"from", "to"} <= set(map(_name, row))
        )
        titles = given_titles(columns or cells.header or [])
        names = [_name(title) for title in titles]
        if (
            len(set(names)) != cells.width
            or len(names) != cells.width
            or not {"from", "to"} <= set(names)
        ):
            raise InputError(
                f"its {cells.width} columns need distinct names, with from and to among them; "
                "name them in order with --columns (columns= in Python)"
            )
        text = {name: cells.column(index) for index, name in enumerate(names)}
        numbers = parse_columns({name: text[name] for name in names if name in _UNITS}, cells.lines)
        for name, unit in zip(names, cells.units(titles), strict=True):
            if name in numbers and unit is not None:
                if unit not in _UNITS[name]:
                    raise InputError(f"the column {name} cannot be in {unit}")
                numbers[name] *= _UNITS[name][unit]
    return pd.DataFrame(text | numbers)


def _name(title: str) -> str:
    first, *rest = re.findall(r"[^\W_]+", title.lower()) or [""]
    plain = not rest or rest == [interpret(title)[1]]
    return _MEANING[first] if plain and first in _MEANING else title.strip()
