"""Factors σ for the terms of M = Σ σ_i Q_i: MINQUE and its iterations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from glgcore.base.arrays import Array
from glgcore.base.blocks import track
from glgcore.base.errors import NotEstimableError
from glgcore.stochastic.parts import Matrix, RankOne, multiply, scaled
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.solvers import factorize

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


@dataclass(frozen=True)
class Problem:
    """``groups[i, j]`` is 1 if factor i scales ``matrices[j]``. A term in no group is fixed."""

    points: Array
    basis: Basis
    observations: Array
    matrices: Sequence[Matrix]
    groups: Array

    def solve(self, factors: Array) -> Regression:
        by_term = factors @ self.groups + 1 - self.groups.sum(axis=0)
        parts = [scaled(*pair) for pair in zip(self.matrices, by_term, strict=True)]
        return Regression(factorize(parts, self.points, 1), self.basis, self.observations)

    def equations(self, fit: Regression) -> Equations:
        normal, shares = _traces(fit, self.matrices)
        squares = np.array(
            [fit.weights @ multiply(matrix, fit.weights) for matrix in self.matrices]
        )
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
            if fit.log_likelihood > least - 1e-12 * (abs(least) + len(self.points)):
                return trial, fit
        return None


def _traces(fit: Regression, matrices: Sequence[Matrix]) -> tuple[Array, Array]:
    """tr(R Q_i R Q_j) and tr(R Q_i). With uncorrelated observations, R is never formed."""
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
    return normal, shares
