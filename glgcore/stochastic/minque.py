"""Factors σ for the terms of M = Σ σ_i Q_i: MINQUE and its iterations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.optimize import nnls

from glgcore.base.arrays import Array
from glgcore.base.blocks import track
from glgcore.base.errors import NotEstimableError
from glgcore.stochastic.parts import Matrix, Part, RankOne, as_matrix, multiply, scaled
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.sites import Sites
from glgcore.stochastic.solvers import check_dense, factorize, local_sum, solver_name
from glgcore.stochastic.vecchia import Direction, SparseSolver

# J, scaled to a unit diagonal, counts as singular below this eigenvalue.
_SINGULAR = 1e-9
_MAX_HALVINGS = 30


@dataclass(frozen=True)
class Equations:
    """J σ = k, for the factors that are free."""

    #: J_ij = tr(R Q_i R Q_j)
    normal: Array
    #: k_i = lᵀ R Q_i R l
    squares: Array
    #: tr(R Q_i)
    shares: Array
    #: What the fixed terms account for of k.
    explained: Array

    def inverse(self) -> Array:
        scale, unit = self._equilibrated()
        return np.asarray(scale * np.linalg.inv(unit) * scale[:, None])

    def minque(self) -> Array:
        return self.inverse() @ (self.squares - self.explained)

    def bounded(self) -> Array:
        """The nearest factors to MINQUE's, in the metric of J, that are not negative."""
        scale, unit = self._equilibrated()
        values, vectors = np.linalg.eigh(unit)
        roots = np.sqrt(np.maximum(values, _SINGULAR**2))
        target = vectors.T @ (scale * (self.squares - self.explained)) / roots
        return np.asarray(scale * nnls(roots[:, None] * vectors.T, target)[0])

    def absorbed(self) -> list[int]:
        """The factors whose terms leave no trace in the residuals."""
        return [int(i) for i in np.flatnonzero(self.shares < 1e-11)]

    def inseparable(self) -> list[int]:
        """The factors of which only some combination can be estimated."""
        values, vectors = np.linalg.eigh(self._equilibrated()[1])
        involved = np.sum(vectors[:, values < _SINGULAR] ** 2, axis=1) > 1e-6
        return [int(i) for i in np.flatnonzero(involved)]

    def _equilibrated(self) -> tuple[Array, Array]:
        """The scales that give J a unit diagonal, and J so scaled."""
        scale = 1 / np.sqrt(self.normal.diagonal())
        return scale, scale * self.normal * scale[:, None]


class Problem:
    """``groups[i, j]`` is 1 if factor i scales ``parts[j]``. A term in no group is fixed."""

    def __init__(
        self,
        sites: Sites,
        basis: Basis,
        observations: Array,
        parts: Sequence[Part],
        groups: Array,
        threads: int | None,
    ) -> None:
        self._sites, self._basis, self._observations = sites, basis, observations
        self._parts, self.groups, self._threads = parts, groups, threads
        self.solver = solver_name(parts, sites)
        self._sparse = self.solver == "sparse"
        if self.solver == "dense":
            # Each term is held, and so is its product with R.
            check_dense(len(sites), 2 * sum(not isinstance(part, RankOne) for part in parts))
            self._parts = [as_matrix(part, sites.points, threads) for part in parts]

    def solve(self, factors: Array) -> Regression:
        by_term = factors @ self.groups + 1 - self.groups.sum(axis=0)
        pairs = zip(self._parts, by_term, strict=True)
        parts = [scaled(part, factor) for part, factor in pairs if factor or not self._sparse]
        solver = (
            SparseSolver(self._sites, *local_sum(parts, len(self._sites)), self._threads)
            if self._sparse
            else factorize(parts, self._sites, self._threads)
        )
        return Regression(solver, self._basis, self._observations)

    def equations(self, fit: Regression) -> Equations:
        if self._sparse:
            normal, squares, shares = sparse_sums(fit, cast(list[Direction], self._parts))
        else:
            normal, squares, shares = _dense_sums(fit, cast(list[Matrix], self._parts))
        by_group = self.groups @ normal
        return Equations(
            by_group @ self.groups.T,
            self.groups @ squares,
            self.groups @ shares,
            by_group @ (1 - self.groups.sum(axis=0)),
        )

    def iterate(
        self, *, almost_unbiased: bool, tolerance: float, max_iterations: int
    ) -> tuple[list[Array], Equations, bool]:
        """From factors of one: their history, the last equations, and whether they converged.

        They have converged when a step is below `tolerance` standard errors.
        """
        history = [np.ones(len(self.groups))]
        fit = self.solve(history[0])
        with track("Variance components", None) as advance:
            while True:
                factors, equations = history[-1], self.equations(fit)
                if almost_unbiased:
                    step = factors * equations.squares / equations.shares - factors
                else:
                    step = equations.bounded() - factors
                converged = bool(step @ equations.normal @ step / 2 < tolerance**2)
                if converged or len(history) > max_iterations:
                    return history, equations, converged
                found = self._search(
                    factors, step, -np.inf if almost_unbiased else fit.log_likelihood
                )
                if found is None:
                    return history, equations, False
                history.append(found[0])
                fit = found[1]
                advance()

    def _search(self, factors: Array, step: Array, least: float) -> tuple[Array, Regression] | None:
        """Halve a step until the likelihood does not fall, beyond its rounding."""
        for halvings in range(_MAX_HALVINGS):
            trial = np.maximum(factors + step / 2**halvings, 0.0)
            try:
                fit = self.solve(trial)
            except NotEstimableError:
                continue
            if fit.log_likelihood > least - 1e-12 * (abs(least) + len(self._sites)):
                return trial, fit
        return None


def sparse_sums(fit: Regression, directions: Sequence[Direction]) -> tuple[Array, Array, Array]:
    """J, k and tr(R Q_i) from the sparse solver.

    J leaves out a term that is at most about the number of the surface's parameters. It still
    satisfies J σ = tr(R Q), so MINQUE stays unbiased at the priors and REML's solution is exact.
    """
    assert isinstance(fit.solver, SparseSolver)
    traces, products, forms = fit.solver.derivatives(directions, fit.values)
    absorbed = forms[:, 1:, 1:]
    normal = products - np.einsum("iab,jab->ij", absorbed, absorbed)
    return normal, forms[:, 0, 0], traces - np.einsum("iaa->i", absorbed)


def _dense_sums(fit: Regression, matrices: Sequence[Matrix]) -> tuple[Array, Array, Array]:
    """J, k and tr(R Q_i). With uncorrelated observations, R is never formed."""
    assert not isinstance(fit.solver, SparseSolver)
    normal, shares = np.empty((len(matrices),) * 2), np.empty(len(matrices))
    arrays = {i: matrix for i, matrix in enumerate(matrices) if not isinstance(matrix, RankOne)}
    inverse, absorbed = fit.solver.inverse_triangle(), fit.absorbed
    if inverse.ndim == 1:
        leverage = np.sum(absorbed**2, axis=1)
        small = {i: absorbed.T @ multiply(q, absorbed) for i, q in arrays.items()}
        for i, q in arrays.items():
            shares[i] = q @ (inverse - leverage)
            for j, other in arrays.items():
                outer = (q * other) @ (inverse * (inverse - 2 * leverage))
                normal[i, j] = outer + np.sum(small[i] * small[j])
    else:
        projector = inverse + np.triu(inverse, 1).T - absorbed @ absorbed.T
        products = {i: multiply(q, projector) for i, q in arrays.items()}
        for i, product in products.items():
            shares[i] = product.trace()
            for j in [j for j in products if j <= i]:
                normal[i, j] = normal[j, i] = np.einsum("ij,ji->", product, products[j])

    for i, matrix in enumerate(matrices):
        if isinstance(matrix, RankOne):
            projected = fit.project(matrix.values)
            shares[i] = matrix.variance * matrix.values @ projected
            row = [matrix.variance * projected @ multiply(other, projected) for other in matrices]
            normal[i], normal[:, i] = row, row
    squares = [fit.weights @ multiply(matrix, fit.weights) for matrix in matrices]
    return normal, np.array(squares), shares
