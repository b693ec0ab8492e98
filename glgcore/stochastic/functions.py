"""Isotropic covariance functions of the chord distance.

With arc length in its place, several of them would not be positive definite on the sphere.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glgcore._ext import kernels
from glgcore.base.arrays import Array, coordinates, finite_array, positive_number
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.ellipsoids import EARTH_RADIUS, unit_vectors
from glgcore.base.errors import InputError
from glgcore.base.memory import check_memory

#: Of the sphere on which distances are measured, in km.
RADIUS = EARTH_RADIUS / 1000
_BLOCK_ENTRIES = 2**20


def positions(lat: Array, lon: Array, height_km: Array | float = 0.0) -> Array:
    """Cartesian points in km, on the sphere or above it, between which chords are measured."""
    return np.asarray(unit_vectors(lat, lon) * (RADIUS + np.reshape(height_km, (-1, 1))))


def heights_km(points: Array) -> Array:
    """How far `positions` are above the sphere."""
    return np.asarray(np.linalg.norm(points, axis=1) - RADIUS)


class Covariance(ABC):
    """A covariance function, or a sum of them as ``a + b`` gives."""

    @property
    @abstractmethod
    def terms(self) -> "tuple[Term, ...]":
        """The functions that this one is the sum of."""

    def __add__(self, other: "Covariance") -> "Covariance":
        if not isinstance(other, Covariance):
            return NotImplemented
        return Sum(self.terms + other.terms)

    def __call__(self, distance: ArrayLike) -> Array:
        """The covariance at chord distances in km.

        >>> float(Hirvonen(variance=4.0, length=10.0)(10.0).round(12))
        2.0
        """
        distances = finite_array("distance", distance)
        along_x = np.zeros((distances.size, 3))
        along_x[:, 0] = distances.ravel()
        return between(self, np.zeros((1, 3)), along_x, threads=1).reshape(distances.shape)

    def matrix(
        self,
        *,
        lat: ArrayLike,
        lon: ArrayLike,
        other_lat: ArrayLike | None = None,
        other_lon: ArrayLike | None = None,
        threads: int | None = None,
    ) -> Array:
        """Covariances among points, or between them (rows) and other points (columns).

        Positions are in degrees, on a sphere of radius 6371 km.
        """
        if (other_lat is None) != (other_lon is None):
            raise InputError("give both other_lat and other_lon, or neither")
        rows = columns = positions(*coordinates(lat, lon))
        if other_lat is not None and other_lon is not None:
            columns = positions(*coordinates(other_lat, other_lon))
        check_memory(f"a matrix of {len(rows):,} × {len(columns):,}", len(rows) * len(columns))
        return between(self, rows, columns, threads=threads)


@dataclass(frozen=True)
class Term(Covariance):
    """One function, with its variance C0 and its length L in km."""

    variance: float
    length: float
    _family: ClassVar[int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", positive_number("variance", self.variance))
        object.__setattr__(self, "length", positive_number("length", self.length))

    @property
    def terms(self) -> "tuple[Term, ...]":
        return (self,)

    def variances(self, points: Array) -> Array:
        """At these `positions`."""
        return np.full(len(points), self.variance)


class Exponential(Term):
    """C0 exp(−d/L), for a `variance` C0 and a `length` L in km."""

    _family = kernels.Family.EXPONENTIAL


class Markov2(Term):
    """C0 (1 + d/L) exp(−d/L), for a `variance` C0 and a `length` L in km."""

    _family = kernels.Family.MARKOV2


class Markov3(Term):
    """C0 (1 + d/L + d²/3L²) exp(−d/L), for a `variance` C0 and a `length` L in km."""

    _family = kernels.Family.MARKOV3


class Gaussian(Term):
    """C0 exp(−(d/L)²), for a `variance` C0 and a `length` L in km."""

    _family = kernels.Family.GAUSSIAN


class Hirvonen(Term):
    """C0 / (1 + (d/L)²), for a `variance` C0 and a `length` L in km."""

    _family = kernels.Family.HIRVONEN


class Harmonic(Term):
    """The covariance of gravity at any two heights z and z' above the sphere.

    It is Poisson's kernel, that of uncorrelated masses at half the depth D, which is the `length`.
    At a horizontal distance l,

        C = C0 D² a / (l² + a²)^(3/2),   with a = D + z + z'.

    Its spectrum is exp(−k a), so it obeys Laplace's equation in each point's tangent plane.
    """

    _family = kernels.Family.HARMONIC

    def __call__(self, distance: ArrayLike) -> Array:
        """On the sphere itself."""
        ratio = finite_array("distance", distance) / self.length
        return np.asarray(self.variance / (1 + ratio**2) ** 1.5)

    def variances(self, points: Array) -> Array:
        return self.variance / (1 + 2 * heights_km(points) / self.length) ** 2

    def raised(self, height_km: float) -> "Harmonic":
        """The same field, with heights counted from so far above the sphere."""
        depth = self.length + 2 * height_km
        return Harmonic(self.variance * (self.length / depth) ** 2, depth)


FUNCTIONS: dict[str, type[Term]] = {
    function.__name__: function for function in (Exponential, Markov2, Markov3, Gaussian, Hirvonen)
}


@dataclass(frozen=True, repr=False)
class Sum(Covariance):
    """The covariance of independent signals added together."""

    parts: tuple[Term, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.parts

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self.parts)


def describe(covariance: Covariance) -> list[dict[str, str | float]]:
    """The ``function``, ``variance`` and ``length`` of each term, as plain data."""
    return [{"function": type(term).__name__, **asdict(term)} for term in covariance.terms]


def packed(terms: Sequence[Term]) -> tuple[NDArray[np.intc], Array, Array]:
    """The terms' families, variances and lengths, as the kernels take them."""
    return (
        np.array([term._family for term in terms], dtype=np.intc),
        np.array([term.variance for term in terms]),
        np.array([term.length for term in terms]),
    )


def between(
    covariance: Covariance,
    rows: Array,
    columns: Array,
    *,
    threads: int | None,
    slope: bool = False,
) -> Array:
    """The matrix between two sets of `positions`, filled block by block.

    With `slope`, it holds the derivative by the logarithm of the length instead. A set
    against itself gives an exactly symmetric matrix; computing both triangles is
    cheaper than copying one across.
    """
    result = np.empty((len(rows), len(columns)))
    terms = packed(covariance.terms)
    run_blocks(
        lambda block: kernels.covariance_rows(rows[block], columns, *terms, slope, result[block]),
        slices(len(rows), max(16, _BLOCK_ENTRIES // max(len(columns), 1))),
        threads=threads,
        label="Covariances",
    )
    return result
