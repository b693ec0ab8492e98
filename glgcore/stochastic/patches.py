"""The observations from which the sparse solver predicts, cell by cell.

The cells follow from the observations alone, so no prediction depends on which other points
are asked for with it.
"""

import numpy as np
from scipy.spatial import KDTree

from glgcore._ext import kernels
from glgcore.base.arrays import Array, Indices
from glgcore.base.errors import NotEstimableError
from glgcore.stochastic.functions import RADIUS, Covariance, between, packed
from glgcore.stochastic.parts import SINGULAR
from glgcore.stochastic.quadtree import DEPTH, cell_keys, cell_outlines
from glgcore.stochastic.sites import Sites

# A point needs the nearest observations that twice as many would not better by this share
# of its variance.
_EXCESS, _PROBES = 0.03, 12
_NEEDED = 40, 80, 160, 320, 640
# A cell is cut up while its patch would have more than this, or than so many times the need.
_MOST, _MOST_PER_NEED = 640, 3
_AFAR = 4.0
_THINNING, _PER_THINNING, _PER_CORNER = 4, 40, 24


class PatchSolver:
    """The exact factor L of a few hundred observations' covariance matrix."""

    def __init__(self, matrix: Array) -> None:
        if not kernels.cholesky(matrix):
            raise NotEstimableError(SINGULAR)
        self._factor = matrix

    def whiten(self, values: Array) -> Array:
        """L⁻¹ times columns."""
        rows = np.array(values.T, order="C")
        kernels.divide_rows(self._factor, rows)
        return rows.T

    whiten_many = whiten


class Patches:
    """A cell's patch has the observations in and around it, and thinner samples farther out.

    How far around is measured: the more noise there is, the more of them a prediction averages.
    """

    def __init__(self, sites: Sites, function: Covariance, white: Array) -> None:
        self._points, self._order = sites.points, sites.order
        self._function, self._white = function, white
        ordered = sites.points[sites.order]
        self._trees = [KDTree(ordered)]
        while self._trees[-1].n > _PER_THINNING:
            self._trees.append(KDTree(ordered[: self._trees[-1].n // _THINNING]))
        self._needed = self._measured_need()

    def cover(self, points: Array) -> tuple[Indices, list[Indices]]:
        """The patches that these `positions` take, and for each point which one."""
        keys, pending = cell_keys(points), np.arange(len(points))
        taken, patches = np.empty(len(points), dtype=np.intp), list[Indices]()
        most = max(_MOST, _MOST_PER_NEED * self._needed)
        for level in range(DEPTH + 1):
            if not pending.size:
                break
            distinct, which = np.unique(keys[pending] >> 2 * (DEPTH - level), return_inverse=True)
            outlines = RADIUS * cell_outlines(distinct, level)
            distances, ranks = self._trees[0].query(outlines[:, 0], k=most)
            radius = np.linalg.norm(outlines - outlines[:, :1], axis=2).max(axis=1)
            reach = radius + distances[:, self._needed - 1]
            # Seen from afar, any part of a cell has much the same neighbours.
            small = (reach <= distances[:, -1]) | (reach >= _AFAR * radius) | (level == DEPTH)
            done = small[which]
            taken[pending[done]] = len(patches) + small.cumsum()[which[done]] - 1
            for cell in np.flatnonzero(small):
                patches.append(
                    self._patch(outlines[cell], ranks[cell, distances[cell] <= reach[cell]])
                )
            pending = pending[~done]
        return taken, patches

    def solver(self, members: Indices) -> PatchSolver:
        points = self._points[members]
        matrix = np.empty((members.size, members.size))
        kernels.covariance_rows(points, points, *packed(self._function.terms), False, matrix, True)
        matrix.ravel()[:: members.size + 1] += self._white[members]
        return PatchSolver(matrix)

    def _patch(self, outline: Array, around: Indices) -> Indices:
        everyone, *samples = self._trees
        corners = _nearest(everyone, outline[1:], _PER_CORNER)
        farther = (_nearest(sample, outline[0], _PER_THINNING) for sample in samples)
        ranks = np.unique(np.concatenate([around[around < everyone.n], corners, *farther]))
        return np.take(self._order, ranks)

    def _measured_need(self) -> int:
        """At a few observations, each predicted from ever more of the others."""
        tree = self._trees[0]
        probes = tree.data[tree.indices[np.linspace(0, tree.n - 1, _PROBES).astype(int)]]
        for needed in _NEEDED:
            excess = []
            for probe in probes if tree.n > needed + 1 else ():
                members = self._order[_nearest(tree, probe, 2 * needed + 1)[1:]]
                cross = between(self._function, self._points[members], probe[None], threads=1)
                gains = self.solver(members).whiten(cross)[:, 0] ** 2
                excess.append(gains[needed:].sum() > _EXCESS * (self._function(0.0) - gains.sum()))
            if sum(excess) <= _PROBES // 4:
                break
        return needed


def _nearest(tree: KDTree, places: Array, count: int) -> Indices:
    return np.ravel(tree.query(places, k=min(count, tree.n))[1])
