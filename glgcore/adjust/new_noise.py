"""The noise of points that were not adjusted, and what it shares with the marks'."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from glgcore.adjust.model import Model
from glgcore.base.arrays import Array
from glgcore.stochastic.collocation import Some
from glgcore.stochastic.empirical import extent, pair_means
from glgcore.stochastic.functions import between, positions


class NewNoise:
    """One height type's noise at new points, which have no sigma of their own.

    A function holds there as it does at the marks. Sigmas give the typical mark's. A matrix
    knows only the marks, so a point takes after the nearest one, with the correlation that
    the matrix has on average at that distance.
    """

    def __init__(self, model: Model, kind: str) -> None:
        self._points, self._function = model.sites.points, model.function(kind)
        arrays = [each.part for each in model.of_kind(kind) if isinstance(each.part, np.ndarray)]
        matrices = [part for part in arrays if part.ndim == 2]
        self._matrix = sum(matrices[1:], matrices[0]) if matrices else None
        self._white = float(np.median(sum(part for part in arrays if part.ndim == 1)))
        self.correlated = self._function is not None or self._matrix is not None

    def at(self, lat: Array, lon: Array, marks: Some) -> tuple[Array, Array | None]:
        """The variances at these points, and the covariances ``[point, mark]`` if any."""
        variance, cross = np.full(lat.size, self._white), None
        if self._function is not None:
            variance += self._function(0.0)
            cross = between(self._function, positions(lat, lon), self._points[marks], threads=1)
        if self._matrix is not None:
            distance, nearest = KDTree(self._points).query(positions(lat, lon))
            variance += self._matrix.diagonal()[nearest]
            rows = self._correlation(distance)[:, None] * self._matrix[nearest]
            cross = rows if cross is None else cross + rows
        return variance, cross

    def along(self, distance: Array) -> Array:
        """The variance of the difference between two points this far apart."""
        half = np.full(distance.size, self._white)
        if self._function is not None:
            half += self._function(0.0) - self._function(distance)
        if self._matrix is not None:
            half += self._matrix.diagonal().mean() * (1 - self._correlation(distance))
        return np.asarray(2 * half)

    def _correlation(self, distance: Array) -> Array:
        """Nearer than any two marks are, it is theirs; farther, it is zero."""
        return np.asarray(np.interp(distance, *self._by_distance, right=0.0))

    @cached_property
    def _by_distance(self) -> tuple[Array, Array]:
        matrix, widest = self._matrix, 1.001 * extent(self._points)
        if matrix is None or not widest:
            return np.zeros(1), np.zeros(1)
        edges = np.geomspace(1e-5 * widest, widest, 30)
        _, (distance, covariance, variance) = pair_means(
            self._points,
            edges,
            lambda i, j, d: (d, matrix[i, j], (matrix[i, i] + matrix[j, j]) / 2),
            1,
        )
        return distance, np.clip(covariance / np.where(variance > 0, variance, 1.0), 0.0, 1.0)
