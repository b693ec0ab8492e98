"""Nested cells on the sphere: the six faces of a cube, each cut in four again and again.

A cell's key is its parent's with two more bits, so sorting by key keeps neighbours together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from glgcore._ext import kernels
from glgcore.base.arrays import Array, Indices

Keys = NDArray[np.int64]

#: The finest cells are under a metre wide.
DEPTH = 24
_FARTHEST, _CANDIDATES = 2048, 8192


def cell_keys(points: Array) -> Keys:
    """The finest cell of each of these `positions`."""
    return kernels.cell_keys(np.ascontiguousarray(points), DEPTH)


@dataclass(frozen=True)
class Cell:
    """A square on a face of the cube, seen from the centre. Its places (u, v) go from −1 to 1."""

    face: int
    level: int = 0
    #: Its column and row among the cells of its level, and those with their bits interleaved.
    steps: tuple[int, int] = (0, 0)
    path: int = 0

    def parts(self) -> list["Cell"]:
        """The four cells of the next level, in the order of their keys."""
        (column, row), level = self.steps, self.level + 1
        return [
            Cell(self.face, level, (2 * column + k % 2, 2 * row + k // 2), 4 * self.path + k)
            for k in range(4)
        ]

    @property
    def span(self) -> tuple[int, int]:
        """The key of its first finest cell, and that after its last."""
        key, shift = self.face << 2 * self.level | self.path, 2 * (DEPTH - self.level)
        return key << shift, key + 1 << shift

    def within(self, keys: Keys) -> slice:
        """Which of some sorted keys it holds."""
        return slice(*keys.searchsorted(self.span).tolist())

    def count(self, keys: Keys) -> int:
        """How many of some sorted keys it holds."""
        own = self.within(keys)
        return int(own.stop - own.start)

    @cached_property
    def frame(self) -> Array:
        """The matrix that turns x, y, z into u w, v w and w."""
        axis, sign, cells = self.face // 2, 1 - 2 * (self.face % 2), 2**self.level
        frame = np.zeros((3, 3))
        frame[2, axis] = sign
        for turn, step in enumerate(self.steps):
            frame[turn, (axis + turn + 1) % 3] = cells
            frame[turn, axis] = sign * (cells - 1 - 2 * step)
        return frame

    def directions(self, places: Array) -> Array:
        """The unit vectors to rows of (u, v)."""
        axis, vectors = self.face // 2, np.empty((len(places), 3))
        vectors[:, axis] = 1 - 2 * (self.face % 2)
        for turn, step in enumerate(self.steps):
            tangent = (2 * step + 1 + places[:, turn]) / 2**self.level - 1
            vectors[:, (axis + turn + 1) % 3] = tangent
        return np.asarray(vectors / np.sqrt(np.einsum("pk,pk->p", vectors, vectors))[:, None])

    def places(self, points: Array) -> Array:
        """The rows of (u, v) for `positions`. Those outside it are moved onto its edge."""
        placed = points @ self.frame.T
        return np.asarray(np.clip(placed[:, :2] / np.maximum(placed[:, 2:], 1e-9), -1.0, 1.0))


FACES = tuple(Cell(face) for face in range(6))


def coarse_to_fine(points: Array) -> Indices:
    """An order in which the points so far are always spread evenly over the area of them all.

    One point of every cell comes before a second point of any. The first ones matter most, and
    each of these is the farthest from all before it.
    """
    keys = cell_keys(points)
    along = np.argsort(keys, kind="stable")
    # The first point of a large cell differs from the one before it in a high bit.
    size = np.frexp(keys[along] ^ np.append(2**52, keys[along[:-1]]))[1]
    shuffle = np.arange(keys.size) * ((np.sqrt(5) - 1) / 2) % 1
    order = along[np.lexsort((shuffle, -size))]
    head = order[:_CANDIDATES]
    order[:_CANDIDATES] = head[_farthest_first(points[head])]
    return order


def _farthest_first(points: Array) -> Indices:
    gaps, turns = np.full(len(points), np.inf), np.full(len(points), _FARTHEST)
    for turn in range(min(_FARTHEST, len(points))):
        chosen = gaps.argmax()
        np.minimum(gaps, cdist(points[chosen, None], points)[0], out=gaps)
        gaps[chosen], turns[chosen] = -1.0, turn
    return np.argsort(turns, kind="stable")
