"""Rows of ``n m C S``, which ICGEM's and NGA's text formats share."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, warn

_FORTRAN_EXPONENT = str.maketrans("Dd", "ee")


def number(text: str) -> float:
    """A number that may have a Fortran exponent."""
    return float(text.translate(_FORTRAN_EXPONENT))


def parse_rows(text: str, first_line: int, first_column: int, sigmas: bool = False) -> Array:
    """n, m, C, S and perhaps two sigmas, from `first_column` on, for each line with text."""
    lines = text.translate(_FORTRAN_EXPONENT).split("\n")
    columns = range(first_column, first_column + (6 if sigmas else 4))
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            rows = np.loadtxt(lines, usecols=columns, ndmin=2)
    except ValueError:
        rows = None
    if rows is None or not _sound(rows):
        index = next(i for i, line in enumerate(lines) if not _is_row(line, columns))
        extra = " with their sigmas" if sigmas else ""
        shown = text.split("\n")[index].strip()[:80]
        raise InputError(
            f"line {first_line + index}: expected n, m, C and S{extra}, but found {shown!r}"
        )
    return rows


def has_sigmas(text: str, first_column: int) -> bool:
    """Judged by the last row, as those of the lowest degrees may lack them."""
    return len(text[-400:].rstrip().rpartition("\n")[2].split()) >= first_column + 6


def check_not_cut(text: str) -> None:
    """Refuse a last row that stops within its S, which would otherwise read as a number."""
    last_rows = [line.split() for line in text[-400:].split("\n")[-2:]]
    if len(last_rows) == 2 and len(last_rows[0]) > 3 and last_rows[1]:
        before, last = last_rows
        exponents = [re.search(r"[eEdD][-+]?\d\d+$", row[-1]) for row in last_rows]
        if (before[0] == last[0] and len(last) < len(before)) or (
            exponents[0] and not exponents[1]
        ):
            raise InputError("the last row is incomplete: the file was cut off")


def square_arrays(rows: Array, source: str, claimed: int | None = None) -> dict[str, Any]:
    """``c``, ``s`` and any sigmas as arrays ``[n, m]``. Missing rows are zero, but C00 is one."""
    if not len(rows):
        raise InputError("the file has no coefficients")
    degrees, orders = rows[:, 0].astype(np.intp), rows[:, 1].astype(np.intp)
    size = int(degrees.max()) + 1
    if claimed is not None and size - 1 > claimed:
        raise InputError(f"the header says max_degree {claimed}, but rows go to {size - 1}")
    if size > 1000 and size**2 > 1000 * len(rows):
        raise InputError(f"{len(rows)} rows cannot be a model of degree {size - 1}")

    names = ("c", "s", "sigma_c", "sigma_s")[: 4 if rows[:, 4:].any() else 2]
    arrays = {name: np.zeros((size, size), order="F") for name in names}
    c, s = arrays["c"], arrays["s"]
    c[0, 0] = 1.0
    for column, array in enumerate(arrays.values(), 2):
        array[degrees, orders] = rows[:, column]
    conflicts = (c[degrees, orders] != rows[:, 2]) | (s[degrees, orders] != rows[:, 3])
    if conflicts.any():
        n, m = degrees[conflicts][0], orders[conflicts][0]
        raise InputError(f"degree {n}, order {m} is given twice, with different values")

    if claimed is not None and size - 1 < claimed:
        warn(
            f"{source}: the header says degree {claimed}, but the rows stop at {size - 1}; cut off?"
        )
    elif not _complete(degrees, orders):
        warn(f"{source}: some rows below degree {size} are missing and count as zero; cut off?")
    return arrays


def _complete(degrees: np.ndarray, orders: np.ndarray) -> bool:
    """Whether the rows fill a triangle. Like EGM2008's, it may lack its highest orders."""
    top, widest = int(degrees.max()), int(orders.max())
    present = np.zeros((top + 1, widest + 1), dtype=bool)
    present[degrees, orders] = present[:2] = True
    return widest >= 0.98 * top and bool((present | ~np.tri(*present.shape, dtype=bool)).all())


def _sound(rows: Array) -> bool:
    n, m = rows[:, 0], rows[:, 1]
    indices = (n == np.rint(n)) & (m == np.rint(m)) & (m >= 0) & (m <= n) & (n < 1e6)
    return bool(indices.all() and np.isfinite(rows).all())


def _is_row(line: str, columns: Sequence[int]) -> bool:
    fields = line.partition("#")[0].split()
    if not fields:
        return True
    try:
        return _sound(np.loadtxt([line], usecols=columns, ndmin=2))
    except ValueError:
        return False
