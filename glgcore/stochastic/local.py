"""Collocation of a zero-mean field from any number of points, patch by patch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from glgcore.base.arrays import Array
from glgcore.base.blocks import run_blocks
from glgcore.stochastic.functions import between
from glgcore.stochastic.parts import Part
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.reml import Fit, fit_covariance
from glgcore.stochastic.snooping import rejections
from glgcore.stochastic.solvers import factorize

Indices = NDArray[np.intp]

# A patch takes the points within this multiple of its radius, within these limits.
_MARGIN, _LEAST_POINTS, _MOST_POINTS, _MOST_TARGETS = 1.5, 400, 800, 4000
# The covariance is fitted to clusters, which show both its short and its long range.
_CLUSTERS, _CLUSTER_POINTS = 100, 15


@dataclass(frozen=True, eq=False)
class LocalCollocation:
    """Values at `positions`, and the covariance that was fitted to them."""

    points: Array
    values: Array
    fit: Fit
    threads: int | None

    @classmethod
    def of(cls, points: Array, values: Array, threads: int | None) -> "LocalCollocation":
        chosen = np.arange(len(points))
        if chosen.size > _CLUSTERS * _CLUSTER_POINTS:
            # Sorted along a tree, evenly spaced points are spread as the data are.
            tree = KDTree(points)
            centres = tree.indices[np.linspace(0, chosen.size - 1, _CLUSTERS).astype(int)]
            chosen = np.unique(tree.query(points[centres], k=_CLUSTER_POINTS)[1])
        fit = fit_covariance(
            points[chosen], _no_surface(chosen.size), values[chosen], [], scales=2, threads=threads
        )
        return cls(points, values, fit, threads)

    def predict(self, targets: Array) -> tuple[Array, Array]:
        """The field and its error's sigma. Far from the points, these are zero and the field's."""
        result, signal = np.zeros((len(targets), 2)), self.fit.signal
        if signal is None:
            return result[:, 0], result[:, 1] + np.sqrt(self.fit.nugget)

        def work(patch: tuple[Indices, Indices]) -> None:
            own, near = patch
            cross = between(signal, targets[own], self.points[near], threads=1)
            value, _, change = self._solve(near).predict(np.empty((own.size, 0)), cross)
            result[own] = np.column_stack([value, np.sqrt(np.maximum(signal(0.0) + change, 0.0))])

        run_blocks(work, list(self._patches(targets)), threads=1, label="Gridding")
        return result[:, 0], result[:, 1]

    def outliers(self, critical: float) -> Array:
        """By how much each point misses its neighbours if it fails the w-test; else NaN."""
        biases = np.full(len(self.points), np.nan)

        def work(patch: tuple[Indices, Indices]) -> None:
            own, near = patch
            for index, _, bias in rejections(self._solve(near), critical):
                if near[index] in own:
                    biases[near[index]] = bias

        run_blocks(work, list(self._patches(self.points)), threads=1, label="Screening")
        return biases

    def _solve(self, near: Indices) -> Regression:
        parts: list[Part] = [
            np.full(near.size, self.fit.nugget),
            *([self.fit.signal] if self.fit.signal else []),
        ]
        solver = factorize(parts, self.points[near], self.threads)
        return Regression(solver, _no_surface(near.size), self.values[near])

    def _patches(self, targets: Array) -> Iterator[tuple[Indices, Indices]]:
        """Groups of targets, each with the points around it."""
        tree, pending = KDTree(self.points), [np.arange(len(targets))]
        while pending:
            own = pending.pop()
            centre = targets[own].mean(axis=0)
            reach = _MARGIN * np.linalg.norm(targets[own] - centre, axis=1).max()
            count = int(tree.query_ball_point(centre, reach, return_length=True))
            if own.size > 1 and (count > _MOST_POINTS or own.size > _MOST_TARGETS):
                along = targets[own, np.ptp(targets[own], axis=0).argmax()]
                pending += np.array_split(own[np.argsort(along, kind="stable")], 2)
            else:
                count = min(max(count, _LEAST_POINTS), _MOST_POINTS, len(self.points))
                yield own, tree.query(centre, k=np.arange(count) + 1)[1]


def _no_surface(count: int) -> Basis:
    return Basis(np.empty((count, 0)), "no surface")
