"""The terms that a covariance matrix is the sum of."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from glgcore.base.arrays import Array
from glgcore.stochastic.functions import Covariance, Sum, between

SINGULAR = (
    "the marks' covariance matrix is singular or not positive definite; "
    "give every mark some noise of its own"
)


@dataclass(frozen=True, eq=False)
class RankOne:
    """variance × ψ ψᵀ: one basis function ψ with a random coefficient."""

    variance: float
    values: Array


#: A term at known points: a vector that stands for a diagonal, a full matrix, or rank one.
Matrix = Array | RankOne
#: The same, or a function that is yet to be evaluated.
Part = Matrix | Covariance


def as_matrix(part: Part, points: Array, threads: int | None) -> Matrix:
    return between(part, points, points, threads=threads) if isinstance(part, Covariance) else part


def multiply(matrix: Matrix, vectors: Array) -> Array:
    """A term times one vector or several columns."""
    if isinstance(matrix, RankOne):
        return matrix.variance * np.multiply.outer(matrix.values, matrix.values @ vectors)
    return matrix @ vectors if matrix.ndim == 2 else (matrix * vectors.T).T


def diagonal(part: Part, count: int) -> Array:
    """The variance of each of the `count` observations."""
    if isinstance(part, Covariance):
        return np.full(count, float(part(0.0)))
    if isinstance(part, RankOne):
        return part.variance * part.values**2
    return part if part.ndim == 1 else part.diagonal()


def scaled(part: Part, factor: float) -> Part:
    """A term times a positive factor."""
    if isinstance(part, Covariance):
        return Sum(tuple(replace(term, variance=factor * term.variance) for term in part.terms))
    if isinstance(part, RankOne):
        return replace(part, variance=factor * part.variance)
    return factor * part


def subset(part: Part, kept: NDArray[np.bool_]) -> Part:
    """A term for some of the observations."""
    if isinstance(part, Covariance):
        return part
    if isinstance(part, RankOne):
        return replace(part, values=part.values[kept])
    return part[np.ix_(*[kept] * part.ndim)]
