"""The sparse solver: M⁻¹ ≈ WᵀW, where a row of W conditions an observation on its neighbours.

This is Vecchia's (1988) approximation. Time and memory grow in proportion to the count.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glgcore._ext import kernels
from glgcore.base.arrays import Array, Indices
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.errors import NotEstimableError
from glgcore.stochastic.functions import Covariance, Term, packed
from glgcore.stochastic.parts import SINGULAR
from glgcore.stochastic.sites import Sites

_BLOCK_ROWS = 2048
# An observation with this many times the usual variance counts for nothing.
_IGNORED = 1e30


@dataclass(frozen=True)
class Slope:
    """A term's derivative by the logarithm of its length."""

    term: Term


#: A way in which M may change: by a function, by a term's length, or by white variances.
Direction = Covariance | Slope | Array


class SparseSolver:
    """A covariance `function` and `white` variances."""

    name = "sparse"

    def __init__(
        self, sites: Sites, function: Covariance, white: Array, threads: int | None
    ) -> None:
        self.sites, self.function, self.white, self._threads = sites, function, white, threads
        self._members = sites.members(threads)
        self._rows = np.empty(self._members.shape)
        self._fill(np.arange(len(sites)))

    @property
    def root(self) -> sparse.csr_array:
        """W, which shares this object's memory."""
        count, width = self._members.shape
        starts = np.arange(0, count * width + 1, width, dtype=np.min_scalar_type(-count * width))
        return sparse.csr_array(
            (self._rows.ravel(), self._members.ravel(), starts), shape=(count, count)
        )

    @property
    def log_determinant(self) -> float:
        return float(-2 * np.log(self._rows[:, -1]).sum())

    def whiten(self, values: Array, transposed: bool = False) -> Array:
        """W or Wᵀ times `values`."""
        return np.asarray((self.root.T if transposed else self.root) @ values)

    def inverse_diagonal(self) -> Array:
        diagonal = np.zeros(len(self.sites))
        for block in slices(diagonal.size, _BLOCK_ROWS):
            np.add.at(diagonal, self._members[block].ravel(), self._rows[block].ravel() ** 2)
        return diagonal

    def ignoring(self, indices: Indices) -> "SparseSolver":
        """The same with no weight on some observations. Only the rows that hold them are redone."""
        other = copy.copy(self)
        other.white, other._rows = self.white.copy(), self._rows.copy()
        other.white[indices] = _IGNORED * (self.function(0.0) + self.white.min())
        other._fill(np.flatnonzero((other.white != self.white)[self._members].any(axis=1)))
        return other

    def derivatives(
        self, directions: Sequence[Direction], values: Array
    ) -> tuple[Array, Array, Array]:
        """tr(M⁻¹Q), tr(M⁻¹Q M⁻¹Q') and VᵀM⁻¹Q M⁻¹V, for each direction Q and these columns V.

        Each is that of the approximation, so together they give its likelihood's exact slope.
        """
        terms: list[Term] = []
        slopes, whites, owners = [], [], []
        for index, direction in enumerate(directions):
            if isinstance(direction, np.ndarray):
                whites.append(direction)
                owners.append(index)
                continue
            for term in (direction.term,) if isinstance(direction, Slope) else direction.terms:
                owners.insert(len(terms), index)
                terms.append(term)
                slopes.append(isinstance(direction, Slope))
        arguments = (
            *packed(terms),
            np.array(slopes, dtype=np.intc),
            np.array(whites).reshape(-1, len(values)),
            np.ascontiguousarray(values),
        )
        sums: list[tuple[Array, Array, Array]] = []
        run_blocks(
            lambda rows: self._conditionals(rows).derivatives(*arguments),
            self._blocks(np.arange(len(values))),
            lambda _, done: sums.append(done),
            threads=self._threads,
            label="Derivatives",
        )
        traces, products, halves = (np.sum(part, axis=0) for part in zip(*sums, strict=True))
        owned = np.equal.outer(np.arange(len(directions)), owners).astype(np.float64)
        forms = np.tensordot(owned, halves + halves.transpose(0, 2, 1), axes=1)
        return owned @ traces, owned @ products @ owned.T, forms

    def _fill(self, rows: Indices) -> None:
        run_blocks(
            lambda block: self._conditionals(block).inverse_rows(),
            self._blocks(rows),
            self._rows.__setitem__,
            threads=self._threads,
            label="Factorizing",
        )
        if np.isnan(self._rows[:, -1]).any():
            raise NotEstimableError(SINGULAR)

    def _blocks(self, rows: Indices) -> list[Indices]:
        return [rows[block] for block in slices(rows.size, _BLOCK_ROWS)]

    def _conditionals(self, rows: Indices) -> kernels.Conditionals:
        return kernels.Conditionals(
            self.sites.points, self.white, *packed(self.function.terms), self._members[rows]
        )
