"""The factor L of the observations' covariance matrix, M = L Lᵀ, and the choice of solver."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular

from glgcore.base.arrays import Array, Indices
from glgcore.base.errors import InputError, NotEstimableError
from glgcore.base.memory import check_memory
from glgcore.stochastic.functions import Covariance, Sum, between
from glgcore.stochastic.parts import SINGULAR, Part, RankOne, multiply
from glgcore.stochastic.sites import Sites
from glgcore.stochastic.vecchia import SparseSolver

#: The most observations that ``"auto"`` gives to the dense solver.
DENSE_UP_TO = 2500
#: The factor, its trial successor, the inverse and one derivative are held at once while fitting.
MATRICES_HELD = 4


class DiagonalSolver:
    """Uncorrelated observations. Nothing of size n × n is built."""

    name = "diagonal"

    def __init__(self, variances: Array) -> None:
        if not (variances > 0).all():
            raise NotEstimableError(SINGULAR)
        self._variances, self._weights = variances, 1 / np.sqrt(variances)
        self.log_determinant = float(np.log(variances).sum())

    def whiten(self, values: Array, transposed: bool = False) -> Array:
        """L⁻¹ or L⁻ᵀ times `values`."""
        return multiply(self._weights, values)

    whiten_many = whiten

    @property
    def root(self) -> sparse.csr_array:
        """L⁻¹"""
        return sparse.diags_array(self._weights, format="csr")

    def ignoring(self, indices: Indices) -> "DiagonalSolver":
        """The same with no weight on some observations."""
        variances = self._variances.copy()
        variances[indices] = np.inf
        return DiagonalSolver(variances)

    def inverse_diagonal(self) -> Array:
        return self._weights**2

    def inverse_triangle(self) -> Array:
        """M⁻¹, which is diagonal, as a vector."""
        return self.inverse_diagonal()


class DenseSolver:
    """Any covariance, by Cholesky's factorization. It takes over the matrix's memory."""

    name = "dense"

    def __init__(self, matrix: Array) -> None:
        variances = matrix.diagonal().copy()
        # The transpose is the same matrix, in LAPACK's order.
        self._factor, failure = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        pivots = self._factor.diagonal() ** 2
        if failure or (pivots < 1e-14 * variances).any():
            raise NotEstimableError(SINGULAR)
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


Solver = DiagonalSolver | DenseSolver | SparseSolver


def solver_name(parts: Sequence[Part], sites: Sites) -> str:
    """Which solver takes these parts. The sparse one knows only functions and white variances."""
    correlated = [part for part in parts if not isinstance(part, np.ndarray) or part.ndim == 2]
    if not correlated:
        return DiagonalSolver.name
    if not all(isinstance(part, Covariance) for part in correlated):
        if sites.solver == "sparse":
            raise InputError(
                "the sparse solver takes sigmas and covariance functions; a covariance matrix or "
                "a BasisSignal needs the dense one"
            )
        return DenseSolver.name
    if sites.solver == "auto":
        return SparseSolver.name if len(sites) > DENSE_UP_TO else DenseSolver.name
    return sites.solver


def factorize(parts: Sequence[Part], sites: Sites, threads: int | None) -> Solver:
    """Add up the parts at the sites, and factorize the sum."""
    name, (function, variances) = solver_name(parts, sites), local_sum(parts, len(sites))
    if name == DiagonalSolver.name:
        return DiagonalSolver(variances)
    if name == SparseSolver.name:
        return SparseSolver(sites, function, variances, threads)

    check_dense(len(sites))
    total = between(function, sites.points, sites.points, threads=threads)
    for part in parts:
        if isinstance(part, np.ndarray) and part.ndim == 2:
            total += part
    if columns := [np.sqrt(p.variance) * p.values for p in parts if isinstance(p, RankOne)]:
        total += np.transpose(columns) @ columns
    total[np.diag_indices(len(sites))] += variances
    return DenseSolver(total)


def local_sum(parts: Sequence[Part], count: int) -> tuple[Covariance, Array]:
    """The sum of the functions among the parts, and that of the white variances."""
    terms = tuple(term for part in parts if isinstance(part, Covariance) for term in part.terms)
    vectors = (part for part in parts if isinstance(part, np.ndarray) and part.ndim == 1)
    return Sum(terms), sum(vectors, np.zeros(count))


def check_dense(count: int, more: int = 0) -> None:
    """Refuse the dense solver if it cannot fit beside `more` matrices of its size."""
    check_memory(
        f"the dense solver, for {count:,} points,",
        (MATRICES_HELD + more) * count**2,
        "the sparse solver needs far less, but takes only sigmas and covariance functions",
    )
