"""The values that grids use for gaps, where a file does not say which it uses."""

import numpy as np

from glgcore.base.arrays import Array

#: GTX's, which other formats inherit when they are converted from it.
GTX_GAP = -88.8888
_USUAL = (-9999.0, 9999.0, -99999.0, 99999.0, -32768.0)
# Surfer's blank is 1.70141e38.
_BLANK = 1e38


def is_gtx_gap(values: Array) -> np.ndarray:
    """In double precision, or after a passage through single."""
    return np.asarray(np.abs(values - GTX_GAP) < 3e-6)


def blank_usual_gaps(values: Array) -> None:
    values[is_gtx_gap(values) | np.isin(values, _USUAL) | (np.abs(values) > _BLANK)] = np.nan
