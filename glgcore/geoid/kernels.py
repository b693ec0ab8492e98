"""Modifications of Stokes's kernel."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from glgcore._ext import kernels
from glgcore.base.arrays import Array, whole_number
from glgcore.field.legendre import MAX_DEGREE

# Pieces per degree and unit of tan(psi/4) at which a piecewise septic is exact to rounding.
_PIECES_PER_DEGREE = 24


@dataclass(frozen=True)
class WongGore:
    """Stokes's kernel without its low degrees, which are left to the global model.

    Degrees 2 to `start` are taken out wholly. The share taken out then falls linearly,
    to none at degree `end`. Without `end`, the cut is sharp.

    >>> WongGore(2, 6).removed_share()
    array([0.  , 0.  , 1.  , 0.75, 0.5 , 0.25, 0.  ])
    """

    start: int
    end: int | None = None

    def __post_init__(self) -> None:
        whole_number("the taper's start", self.start, 2, MAX_DEGREE)
        if self.end is not None:
            whole_number("the taper's end", self.end, self.start, MAX_DEGREE)

    def removed_share(self) -> Array:
        """For each degree from 0, the share of it that is taken out of Stokes's kernel."""
        end = self.end or self.start
        degrees = np.arange(end + 1.0)
        share = np.where(degrees <= self.start, 1.0, (end - degrees) / max(end - self.start, 1))
        share[:2] = 0.0
        return share


def tabulate_removed_part(kernel: WongGore | None, largest_psi: float) -> tuple[Array, float]:
    """Σ share[n] (2n + 1)/(n − 1) Pn(cos ψ), as polynomial pieces in tan(ψ/4).

    Returns the coefficients ``[piece, power]`` about each piece's middle, and the
    number of pieces per unit. A look-up then costs the same at any degree.
    """
    terms = kernels.TERMS_PER_PIECE
    if kernel is None:
        return np.empty((0, terms)), 0.0
    share = kernel.removed_share()
    degrees = np.arange(share.size)
    series = share * (2 * degrees + 1) / np.maximum(degrees - 1, 1)

    per_unit = float(_PIECES_PER_DEGREE * (share.size + 10))
    middles = np.arange(math.floor(per_unit * math.tan(largest_psi / 4)) + 1) + 0.5
    offsets = chebyshev.chebpts1(terms) / 2
    psi = 4 * np.arctan((middles + offsets[:, None]) / per_unit)
    values = legendre.legval(np.cos(psi), series)
    pieces = np.linalg.solve(polynomial.polyvander(offsets, terms - 1), values)
    return np.ascontiguousarray(pieces.T), per_unit
