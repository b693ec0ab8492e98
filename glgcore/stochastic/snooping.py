"""Baarda's w-test, iterated."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from glgcore.base.arrays import Array, Indices
from glgcore.stochastic.regression import Regression
from glgcore.stochastic.solvers import DENSE_UP_TO, DenseSolver, DiagonalSolver

#: The observations rejected in one round, their w and their biases.
Round = tuple[Indices, Array, Array]

# An observation waits for a later round unless it fails by so many times what worse ones explain.
_CAUTION = 10.0


def rejections(fit: Regression, critical: float, least: float = 0.0) -> Iterator[Round]:
    """Reject the worst observations, round after round, until all the rest pass.

    One whose bias is no more than `least` passes, whatever its w.
    """
    small = isinstance(fit.solver, DiagonalSolver) and fit.weights.size <= DENSE_UP_TO
    if small or isinstance(fit.solver, DenseSolver):
        return _one_by_one(fit, critical, least)
    return _many_at_once(fit, critical, least)


def _one_by_one(fit: Regression, critical: float, least: float) -> Iterator[Round]:
    """The one with the largest w each time, without solving again."""
    weights, diagonal = fit.weights.copy(), fit.projector_diagonal()
    negligible = 1e-10 * fit.solver.inverse_diagonal()
    removed: list[Array] = []
    while len(removed) < fit.redundancy - 1:
        w = _standardized(weights, np.where(diagonal > negligible, diagonal, 0.0), least)
        worst = int(np.abs(w).argmax())
        if abs(w[worst]) <= critical:
            return
        yield np.array([worst]), w[[worst]], weights[[worst]] / diagonal[worst]
        # Leaving it out takes c cᵀ/c_i from R, where c is its column of R.
        column = fit.project(np.eye(1, w.size, worst)[0])
        column -= sum(earlier * earlier[worst] for earlier in removed)
        removed.append(column / np.sqrt(diagonal[worst]))
        weights -= w[worst] * removed[-1]
        diagonal -= removed[-1] ** 2
        diagonal[worst] = 0.0


def _many_at_once(fit: Regression, critical: float, least: float) -> Iterator[Round]:
    """With the worst, every one whose failure owes next to nothing to those worse than it."""
    solver, spare = fit.solver, fit.redundancy - 1
    assert not isinstance(solver, DenseSolver)
    while spare > 0:
        diagonal = fit.projector_diagonal()
        w = _standardized(fit.weights, diagonal, least)
        failing = np.flatnonzero(np.abs(w) > critical)
        if not failing.size:
            return
        failing = failing[np.argsort(-np.abs(w[failing]), kind="stable")]
        biases, absorbed = fit.weights[failing] / diagonal[failing], fit.absorbed[failing]
        # A bias moves another's weight by R_ij, through their neighbourhood and the surface.
        columns = solver.root[:, failing]
        nearby = abs(sparse.tril(columns.T @ columns, -1)) @ np.abs(biases)
        pulls = absorbed * biases[:, None]
        through_surface = np.abs(np.sum(absorbed * (pulls.cumsum(axis=0) - pulls), axis=1))
        doubt = (nearby + through_surface) / np.sqrt(diagonal[failing])
        certain = np.flatnonzero(np.abs(w[failing]) - critical > _CAUTION * doubt)[:spare]
        yield failing[certain], w[failing[certain]], biases[certain]
        solver, spare = solver.ignoring(failing[certain]), spare - certain.size
        fit = Regression(solver, fit.basis, fit.observations)


def _standardized(weights: Array, diagonal: Array, least: float) -> Array:
    """w, or zero for an observation that nothing checks or whose bias is too small to matter."""
    tested = (diagonal > 0) & (np.abs(weights) > least * diagonal)
    return weights / np.sqrt(np.where(tested, diagonal, np.inf))
