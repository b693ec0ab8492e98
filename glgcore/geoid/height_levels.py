"""A smooth field at any height, from its values at a few."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from glgcore.base.arrays import Array

# Of the amplitude of the shortest waves.
_BOUND = 1e-4
_MOST_LEVELS = 24


@dataclass(frozen=True, eq=False)
class Levels:
    """Chebyshev's nodes over a range of heights, in metres."""

    heights: Array

    @classmethod
    def spanning(cls, low: float, high: float, wavenumber: float, least: int = 1) -> "Levels":
        """Enough of them, and `least`, to follow exp(−kz) up to this wavenumber k in rad/m."""
        half, count = (high - low) / 2, least
        while (
            2 * (wavenumber * half / 2) ** count / math.factorial(count) > _BOUND
            and count < _MOST_LEVELS
        ):
            count += 1
        return cls(low + half * (1 + chebyshev.chebpts1(count)))

    def blend(self, values: Iterable[Array], height: Array) -> Array:
        """Lagrange's polynomial through the values on each level, at each point's height."""
        total = np.zeros(height.shape)
        for level, on_level in zip(self.heights, values, strict=True):
            others = self.heights[self.heights != level]
            total += on_level * math.prod((height - other) / (level - other) for other in others)
        return total
