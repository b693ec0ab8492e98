"""Which points the marks reach, and which lie beyond them."""

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import KDTree

from glgcore.base.arrays import Array
from glgcore.stochastic.empirical import extent

_DIRECTIONS = 32
_LEAST_MARGIN_KM = 0.1
# Within the outline, a point is beyond the marks if the nearest is so many margins away.
_GAP_MARGINS = 6


class Reach:
    """The marks' convex outline with a margin, less any large gaps in it.

    The margin is the marks' extent over the root of their count: their spacing, were they even.
    """

    def __init__(self, points: Array) -> None:
        self._tree = KDTree(points)
        self._margin = max(extent(points) / np.sqrt(len(points)), _LEAST_MARGIN_KM)
        up = points.mean(axis=0) if points.mean(axis=0).any() else points[0]
        angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
        around = null_space(up[None]) @ [np.cos(angles), np.sin(angles)]
        # Downwards too, or the far side of the Earth would be inside.
        self._directions = np.vstack([around.T, -up / np.linalg.norm(up)])
        self._limits = [np.max(points @ each) + self._margin for each in self._directions]

    def distance_beyond(self, points: Array) -> Array:
        """For `positions` beyond the marks, the km to the nearest; zero for the others."""
        distance = self._tree.query(points)[0]
        beyond = distance > _GAP_MARGINS * self._margin
        for direction, limit in zip(self._directions, self._limits, strict=True):
            beyond |= np.einsum("pk,k->p", points, direction) > limit
        return np.asarray(np.where(beyond, distance, 0.0))
