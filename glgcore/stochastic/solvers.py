"""The factor L of the observations' covariance matrix, M = L Lᵀ."""

import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, NotEstimableError
from glgcore.stochastic.functions import Covariance, Sum, between
from glgcore.stochastic.parts import Part, RankOne, multiply

# The factor, the inverse and one derivative are held at once while fitting.
_MATRICES_HELD = 4
_SINGULAR = (
    "the marks' covariance matrix is singular or not positive definite; "
    "give every mark some noise of its own"
)


class DiagonalSolver:
    """Uncorrelated observations. Nothing of size n × n is built."""

    def __init__(self, variances: Array) -> None:
        if not (variances > 0).all():
            raise NotEstimableError(_SINGULAR)
        self._weights = 1 / np.sqrt(variances)
        self.log_determinant = float(np.log(variances).sum())
        self.largest_variance = float(variances.max(initial=0.0))

    def whiten(self, values: Array, transposed: bool = False) -> Array:
        """L⁻¹ or L⁻ᵀ times `values`."""
        return multiply(self._weights, values)

    whiten_many = whiten

    def inverse_diagonal(self) -> Array:
        return self._weights**2

    def inverse_triangle(self) -> Array:
        """M⁻¹, which is diagonal, as a vector."""
        return self.inverse_diagonal()


class DenseSolver:
    """Any covariance, by Cholesky's factorization. It takes over the matrix's memory."""

    def __init__(self, matrix: Array) -> None:
        variances = matrix.diagonal().copy()
        # The transpose is the same matrix, in LAPACK's order.
        self._factor, failure = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        pivots = self._factor.diagonal() ** 2
        if failure or (pivots < 1e-14 * variances).any():
            raise NotEstimableError(_SINGULAR)
        self.log_determinant = float(np.log(pivots).sum())
        self.largest_variance = float(variances.max())

    def whiten(self, values: Array, transposed: bool = False) -> Array:
        """L⁻¹ or L⁻ᵀ times `values`."""
        return np.asarray(
            solve_triangular(
                self._factor, values, lower=True, trans=int(transposed), check_finite=False
            )
        )

    def whiten_many(self, values: Array) -> Array:
        """`whiten` for very many columns, by a product, which BLAS does faster than a solve."""
        return np.asarray(blas.dtrmm(1.0, self._inverse_factor, values, lower=True))

    def inverse_diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor))

    def inverse_triangle(self) -> Array:
        """The upper triangle of M⁻¹, with zeros below."""
        return np.asarray(lapack.dpotri(self._factor, lower=True)[0].T)

    @cached_property
    def _inverse_factor(self) -> Array:
        return np.asarray(lapack.dtrtri(self._factor, lower=True)[0])


Solver = DiagonalSolver | DenseSolver


def factorize(parts: Sequence[Part], points: Array, threads: int | None) -> Solver:
    """Add up the parts at these `positions`, and factorize the sum."""
    count = len(points)
    terms = tuple(term for part in parts if isinstance(part, Covariance) for term in part.terms)
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    columns = [np.sqrt(part.variance) * part.values for part in parts if isinstance(part, RankOne)]
    variances = sum((part for part in arrays if part.ndim == 1), np.zeros(count))
    matrices = [part for part in arrays if part.ndim == 2]
    if not (terms or matrices or columns):
        return DiagonalSolver(variances)

    _check_memory(count)
    total = between(Sum(terms), points, points, threads=threads)
    for matrix in matrices:
        total += matrix
    if columns:
        total += np.transpose(columns) @ columns
    total[np.diag_indices(count)] += variances
    return DenseSolver(total)


def _check_memory(count: int) -> None:
    needed = _MATRICES_HELD * 8 * count**2
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > installed:
        raise InputError(
            f"{count:,} correlated marks need {needed / 1e9:.0f} GB of memory and this machine "
            f"has {installed / 1e9:.0f} GB; use fewer marks, or no signal"
        )
