"""Generalized least squares, l = A x + e with cov(e) = M, and prediction from it.

Over a small area the columns of A are nearly dependent. So they are replaced by an
orthonormal basis, which is whitened and factorized again. Normal equations are never
formed, and predictions never pass through x.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, solve_triangular

from glgcore.base.arrays import Array
from glgcore.base.errors import NotEstimableError
from glgcore.stochastic.solvers import Solver
from glgcore.stochastic.tiles import explained_variance

# With a smaller singular value, rounding in the columns would be a thousandth of a basis vector.
_RANK_TOLERANCE = 1e-13
_TILED_FROM, _TILED_CONDITION = 500, 1e5


class Basis:
    """The span of a design matrix, orthonormal at the observations."""

    def __init__(self, design: Array, what: str, rows: str = "marks") -> None:
        count, size = design.shape
        if count < size:
            raise NotEstimableError(f"{what} has {size} parameters, but there are {count} {rows}")
        self.triangle = np.asarray(np.linalg.qr(design, mode="r"))
        singular = np.linalg.svd(self.triangle, compute_uv=False)
        rank = int(np.sum(singular > _RANK_TOLERANCE * singular[:1]))
        if rank < size:
            raise NotEstimableError(
                f"the {rows} determine only {rank} of the {size} parameters of {what}: they lie "
                "on one line or curve, or too close together; choose a simpler surface"
            )
        self.columns = self(design)

    def __call__(self, design: Array) -> Array:
        """The basis at the points to which these rows of the design matrix belong."""
        return _divide(design, self.triangle)


class Regression:
    """One solved system. R = M⁻¹ − M⁻¹A (AᵀM⁻¹A)⁻¹ AᵀM⁻¹ turns observations into weights."""

    def __init__(self, solver: Solver, basis: Basis, observations: Array) -> None:
        self.solver, self.basis = solver, basis
        self.redundancy = basis.columns.shape[0] - basis.columns.shape[1]
        self._orthonormal, self._triangle = np.linalg.qr(solver.whiten(basis.columns))
        white = solver.whiten(observations)
        self._coefficients = self._orthonormal.T @ white
        white_residuals = white - self._orthonormal @ self._coefficients
        #: lᵀ R l
        self.square_sum = float(white_residuals @ white_residuals)
        #: R l
        self.weights = solver.whiten(white_residuals, transposed=True)
        #: U, with R = M⁻¹ − U Uᵀ
        self.absorbed = solver.whiten(self._orthonormal, transposed=True)
        #: l − A x
        self.residuals = observations - _divide(basis.columns, self._triangle) @ self._coefficients

    @property
    def log_likelihood(self) -> float:
        """The restricted log-likelihood, but for a constant."""
        log_normal = 2 * np.log(np.abs(self._triangle.diagonal())).sum()
        return float(-0.5 * (self.solver.log_determinant + log_normal + self.square_sum))

    def parameters(self) -> tuple[Array, Array]:
        """x and its covariance matrix."""
        root = self._white_design(np.eye(len(self._triangle)))
        return root @ self._coefficients, root @ root.T

    def project(self, vectors: Array) -> Array:
        """R times one vector or several columns."""
        solved = self.solver.whiten(self.solver.whiten(vectors), transposed=True)
        return solved - self.absorbed @ (self.absorbed.T @ vectors)

    def projector_diagonal(self) -> Array:
        """The diagonal of R; zero for an observation that nothing else checks."""
        inverse = self.solver.inverse_diagonal()
        diagonal = inverse - np.sum(self.absorbed**2, axis=1)
        return np.where(diagonal > 1e-10 * inverse, diagonal, 0.0)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each observation less its prediction from the others, and that difference's sigma."""
        diagonal = self.projector_diagonal()
        diagonal[diagonal == 0] = np.nan
        return self.weights / diagonal, diagonal**-0.5

    def redundancy_numbers(self) -> Array:
        """The diagonal of M R: the share of an observation's error that its residual shows."""
        fitted = _divide(self.basis.columns, self._triangle)
        return np.asarray(1 - np.sum(fitted * self.absorbed, axis=1))

    def estimator(self) -> Array:
        """The matrix that turns the observations into x."""
        return self._white_design(np.eye(len(self._triangle))) @ self.absorbed.T

    def predict(
        self,
        design: Array,
        cross: Array | None,
        noise_cross: Array | None = None,
        tile: tuple[int, int] | None = None,
    ) -> tuple[Array, Array, Array]:
        """A x + s at new points, and two terms that turn the prior variance into the error's.

        The first is due to x, and the second, negative, to what the observations tell of s.
        `cross` is the signal's covariance ``[point, observation]``. `noise_cross` is that
        of noise which the points share with the observations: it is not predicted, but
        it changes the error. `tile` is the points' shape if they are a grid's nodes.
        """
        white_design = self._white_design(design)
        value = white_design @ self._coefficients
        change = np.zeros(len(design))
        white_cross = None
        if cross is not None:
            products = blas.dgemm(
                1.0, cross.T, np.column_stack([self.weights, self.absorbed]), trans_a=True
            )
            value += products[:, 0]
            white_design -= products[:, 1:]
            if tile is not None and noise_cross is None and self._inverse is not None:
                change -= explained_variance(cross.reshape(*tile, -1), self._inverse)
            else:
                white_cross = self.solver.whiten_many(cross.T)
                change -= np.einsum("ij,ij->j", white_cross, white_cross)
        if noise_cross is not None:
            white_weights = self._orthonormal @ white_design.T
            if white_cross is not None:
                white_weights += white_cross
            shared = self.solver.whiten_many(noise_cross.T)
            change -= 2 * np.einsum("ij,ij->j", white_weights, shared)
        return value, np.sum(white_design**2, axis=1), change

    @cached_property
    def _inverse(self) -> Array | None:
        """M⁻¹, if it is large enough for tiles to pay, and conditioned well enough to use."""
        if len(self.weights) < _TILED_FROM:
            return None
        upper = self.solver.inverse_triangle()
        if (
            upper.ndim == 1
            or upper.diagonal().max() * self.solver.largest_variance > _TILED_CONDITION
        ):
            return None
        upper += np.triu(upper, 1).T
        return upper

    def _white_design(self, design: Array) -> Array:
        return _divide(self.basis(design), self._triangle)


def _divide(rows: Array, triangle: Array) -> Array:
    """rows × triangle⁻¹"""
    if triangle.size == 0:
        return rows.copy()
    return np.asarray(solve_triangular(triangle, rows.T, trans="T", check_finite=False).T)
