"""Numbers and angles as people type them."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError

#: The line, the column and the cell in which each decimal mark was first seen.
DecimalMarks = dict[str, tuple[int, str, str]]

_DECIMAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_NUMBER = re.compile(rf"[-+]?{_DECIMAL}(?:[eEdD][-+]?\d+)?")
_ANGLE = re.compile(
    rf"(?P<before>[-+NSEW]?)\s*(?P<degrees>{_DECIMAL})"
    rf"(?:(?:\s*[°º:]\s*|\s+)(?P<minutes>{_DECIMAL})"
    rf"(?:(?:\s*['′’:]\s*|\s+)(?P<seconds>{_DECIMAL}))?)?"
    r"\s*(?:[°º\"″”]|['′’]{1,2})?\s*(?P<after>[NSEW]?)"
)
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_MISSING_WORDS = {"", "-", "nan", "na", "n/a", "#n/a", "null", "none"}
MISSING_NUMBERS = (-9999.0, 9999.0, -99999.0, 99999.0, -32768.0)
_MISSING_ON_LAND = (-999.0, -999.9, -999.99, -999.999)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-"})


def is_plain_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def number(text: str) -> float:
    """A number that may have a Fortran exponent or a decimal comma."""
    return float(text.lower().replace("d", "e").replace(",", "."))


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, or an angle in degrees, minutes and seconds."""
    cell = cell.strip().translate(_TYPOGRAPHY)
    # N12 is a name, though it would pass for an angle.
    return is_plain_number(cell) or bool(_ANGLE.fullmatch(cell) and not cell[1:].isdigit())


def parse_columns(
    columns: Mapping[str, Sequence[str]], lines: Sequence[int], marks: DecimalMarks | None = None
) -> dict[str, Array]:
    """Numbers from columns of text, with NaN for missing values, which positions may not be.

    `marks` carries what earlier rows of the same table have shown.
    """
    _check_one_decimal_mark(columns, lines, {} if marks is None else marks)
    parsed = {}
    for name, cells in columns.items():
        try:
            if "_" in "".join(cells):
                raise ValueError("Python would take it for a digit separator")
            values = np.array(cells, dtype=np.float64)
        except ValueError:
            values = np.array([_parse(name, *pair) for pair in zip(cells, lines, strict=True)])
        values[np.isin(values, MISSING_NUMBERS)] = np.nan
        if name in ("h", "H", "free_air"):
            values[np.isin(values, _MISSING_ON_LAND)] = np.nan
        faulty = np.isinf(values)
        if name in _HEMISPHERES:
            faulty = ~(np.abs(values) <= (90 if name == "lat" else 360))
        if faulty.any():
            index = int(faulty.argmax())
            swapped = name == "lat" and abs(values[index]) <= 360
            raise InputError(
                f"line {lines[index]}: {name} cannot be {cells[index]!r}"
                + ("; are lat and lon swapped?" if swapped else "")
            )
        parsed[name] = values
    return parsed


def _check_one_decimal_mark(
    columns: Mapping[str, Sequence[str]], lines: Sequence[int], first: DecimalMarks
) -> None:
    """With both marks in a table, 1,234 or 1.234 could be a thousand or one."""
    for name, cells in columns.items():
        joined = "".join(cells)
        for mark in ",.":
            if mark in joined and mark not in first:
                index = next(i for i, cell in enumerate(cells) if mark in cell)
                first[mark] = lines[index], name, cells[index]
    if len(first) == 2:
        (line, name, cell), (other_line, other_name, other) = first[","], first["."]
        raise InputError(
            f"line {line}: {name} is {cell!r}, but {other_name} on line {other_line} is "
            f"{other!r}; use one decimal mark, and no thousands separators"
        )


def parse_angle(text: str) -> float:
    """Degrees, from a number or from degrees, minutes and seconds."""
    return number(text) if is_plain_number(text) else _parse("lon", text, 0)


def _parse(name: str, cell: str, line: int) -> float:
    text = cell.translate(_TYPOGRAPHY).replace(",", ".")
    if text.lower() in _MISSING_WORDS:
        return math.nan
    if _NUMBER.fullmatch(text):
        return number(text)
    angle = _ANGLE.fullmatch(text) if name in _HEMISPHERES else None
    if angle is not None:
        sign = angle["before"] + angle["after"]
        parts = [part for part in angle.group("degrees", "minutes", "seconds") if part]
        whole = all(part.isdigit() for part in parts[:-1])
        if (
            sign in ("", "+", "-", *_HEMISPHERES[name])
            and whole
            and all(float(part) < 60 for part in parts[1:])
        ):
            degrees = sum(float(part) / 60**power for power, part in enumerate(parts))
            return -degrees if sign in ("-", "S", "W") else degrees
    where = f"line {line}: {name} is " if line else "the header has "
    raise InputError(f"{where}{cell[:40]!r}, which is not a number")
