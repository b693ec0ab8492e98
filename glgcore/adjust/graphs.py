"""Lines between named points."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from glgcore.base.arrays import Indices
from glgcore.base.errors import InputError, some_of

Names = NDArray[np.object_]


def end_names(lines: pd.DataFrame, open_starts: bool = False) -> tuple[Names, Names]:
    """The columns ``from`` and ``to`` as text. With `open_starts`, ``from`` may be empty."""
    if not isinstance(lines, pd.DataFrame) or not {"from", "to"} <= set(lines) or lines.empty:
        raise InputError(
            "the lines must be a table with the columns 'from' and 'to', and some rows"
        )
    start, end = (
        np.array([_name(cell) for cell in lines[key]], dtype=object) for key in ("from", "to")
    )
    faulty = (start == end) | (end == "") | ((start == "") & (not open_starts))
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(
            f"row {row + 1}, from {start[row]!r} to {end[row]!r}, needs two different ends"
        )
    return start, end


def locate(wanted: Names, known: Names, where: str) -> Indices:
    """Each wanted name's place among the known ones."""
    index = pd.Index(known)
    if not index.is_unique:
        raise InputError(f"the ids {some_of(list(index[index.duplicated()]))} occur more than once")
    places: Indices = index.get_indexer(wanted)
    if (places < 0).any():
        raise InputError(f"not among {where}: {some_of(list(dict.fromkeys(wanted[places < 0])))}")
    return places


def incidence_matrix(start: Indices, end: Indices, count: int) -> sparse.csr_array:
    """D, which takes each line's start from its end. A start of −1 stands for none."""
    rows = np.tile(np.arange(start.size), 2)
    columns, values = np.concatenate([start, end]), np.repeat([-1.0, 1.0], start.size)
    real = columns >= 0
    return sparse.csr_array((values[real], (rows[real], columns[real])), shape=(start.size, count))


def _name(cell: object) -> str:
    # A column of whole numbers with a blank in it has become floats.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if pd.isna(cell) else str(cell).strip()
