"""GRAVSOFT's text grids: six numbers, then the rows from north to south as one stream."""

import numpy as np
import xarray as xr

from glgcore.base.errors import InputError, warn
from glgcore.base.grids import Axis, Lattice
from glgcore.io.cells import is_plain_number

_GAP = 9999.0


def is_gravsoft(text: str) -> bool:
    """The header is south, north, west, east and two steps, on one line or as four and two."""
    lines = [line.split() for line in text[:2000].split("\n") if line.strip()]
    words = lines[0] + (lines[1] if len(lines[0]) == 4 and len(lines) > 1 else []) if lines else []
    if len(words) != 6 or not all(is_plain_number(word) and "," not in word for word in words):
        return False
    south, north, west, east, dlat, dlon = (float(word.lower().replace("d", "e")) for word in words)
    return 0 < dlat <= (north - south) * 1.01 and 0 < dlon <= (east - west) * 1.01


def read_gravsoft(text: str, source: str) -> xr.DataArray:
    """Parse a file's text. If it holds several grids, this is the first."""
    words = text.lower().replace("d", "e").split()
    south, north, west, east, dlat, dlon = map(float, words[:6])
    if max(abs(south), abs(north)) > 100:
        raise InputError("this GRAVSOFT grid is in UTM; reproject it to latitude and longitude")
    rows, columns = round((north - south) / dlat) + 1, round((east - west) / dlon) + 1
    # The steps are rounded, so the bounds decide.
    lattice = Lattice(
        Axis(south, (north - south) / (rows - 1), rows),
        Axis(west, (east - west) / (columns - 1), columns),
    )
    extra = len(words) - 6 - rows * columns
    if extra < 0:
        raise InputError(
            f"the GRAVSOFT header promises {rows} × {columns} values, but {len(words) - 6} follow "
            "it: the file is cut off"
        )
    if extra:
        if not is_gravsoft(" ".join(words[len(words) - extra :][:6])):
            raise InputError(f"{extra} values are left over after the header's {rows} × {columns}")
        warn(f"{source} holds several grids; the first is used")
    try:
        values = np.array(words[6 : 6 + rows * columns], dtype=np.float64)
    except ValueError:
        line, word = next(
            (number, word)
            for number, content in enumerate(text.split("\n"), 1)
            for word in content.split()
            if not is_plain_number(word) or "," in word
        )
        raise InputError(f"line {line}: {word[:40]!r} is not a number") from None
    values[np.abs(values) >= _GAP] = np.nan
    return lattice.grid(values.reshape(lattice.shape)[::-1])
