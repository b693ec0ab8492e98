"""Baarda's w-test, iterated without solving again."""

from collections.abc import Iterator

import numpy as np

from glgcore.base.arrays import Array
from glgcore.stochastic.regression import Regression


def rejections(fit: Regression, critical: float) -> Iterator[tuple[int, float, float]]:
    """The worst observation, its w and its bias, one after another until all the rest pass."""
    weights, diagonal = fit.weights.copy(), fit.projector_diagonal()
    negligible = 1e-10 * fit.solver.inverse_diagonal()
    removed: list[Array] = []
    while len(removed) < fit.redundancy - 1:
        tested = diagonal > negligible
        w = np.where(tested, weights, 0.0) / np.sqrt(np.where(tested, diagonal, 1.0))
        worst = int(np.abs(w).argmax())
        if abs(w[worst]) <= critical:
            return
        yield worst, float(w[worst]), float(weights[worst] / diagonal[worst])
        # Leaving it out takes c cᵀ/c_i from R, where c is its column of R.
        column = fit.project(np.eye(1, w.size, worst)[0])
        column -= sum(earlier * earlier[worst] for earlier in removed)
        removed.append(column / np.sqrt(diagonal[worst]))
        weights -= w[worst] * removed[-1]
        diagonal -= removed[-1] ** 2
        diagonal[worst] = 0.0
