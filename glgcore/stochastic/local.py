"""A covariance among the observations that needs no matrix: functions and white variances.

It is the form in which the sparse solver takes a covariance, and every solver its derivatives.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from glgcore.base.arrays import Array
from glgcore.stochastic.functions import Sum, Term, between
from glgcore.stochastic.places import Some


@dataclass(frozen=True, eq=False)
class Piece:
    """left(P) C(d) right(Q), where None stands for a factor of one.

    With `slope`, C is the term's derivative by the logarithm of its length. With `groups`, a
    number for each observation, it is zero between those of different groups.
    """

    term: Term
    left: Array | None = None
    right: Array | None = None
    slope: bool = False
    groups: Array | None = None

    @property
    def plain(self) -> bool:
        """Whether it is the term and no more."""
        return all(each is None for each in (self.left, self.right, self.groups)) and not self.slope

    def __getitem__(self, some: Some) -> "Piece":
        left, right, groups = (
            None if each is None else each[some] for each in (self.left, self.right, self.groups)
        )
        return Piece(self.term, left, right, self.slope, groups)

    def matrix(self, rows: Array, columns: Array, threads: int | None) -> Array:
        values = between(self.term, rows, columns, slope=self.slope, threads=threads)
        return self.applied(values)

    def applied(self, values: Array) -> Array:
        """The piece's matrix, made in place from its term's."""
        if self.groups is not None:
            values *= self.groups[:, None] == self.groups
        if self.left is not None:
            values *= self.left[:, None]
        if self.right is not None:
            values *= self.right
        return values


@dataclass(frozen=True, eq=False)
class Local:
    """The sum of some pieces, which is symmetric, and of a white variance for each observation."""

    pieces: tuple[Piece, ...]
    white: Array

    @classmethod
    def total(cls, terms: Iterable["Local"], count: int) -> "Local":
        terms = list(terms)
        pieces = tuple(piece for term in terms for piece in term.pieces)
        return cls(pieces, sum((term.white for term in terms), np.zeros(count)))

    def matrix(self, points: Array, threads: int | None) -> Array:
        total = sum_of_pieces(self.pieces, points, points, threads)
        total[np.diag_indices(len(points))] += self.white
        return total


def sum_of_pieces(
    pieces: Sequence[Piece], rows: Array, columns: Array, threads: int | None
) -> Array:
    """Their matrix between two sets of `positions`. The plain ones take one pass together."""
    plain = [p for p in pieces if p.plain]
    others = (p.matrix(rows, columns, threads) for p in pieces if p not in plain)
    total = None if plain else next(others, None)
    if total is None:
        total = between(Sum(tuple(p.term for p in plain)), rows, columns, threads=threads)
    for matrix in others:
        total += matrix
    return total
