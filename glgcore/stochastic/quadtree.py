"""Nested cells on the sphere: the six faces of a cube, each cut in four again and again.

A cell's key is its parent's with two more bits, so sorting by key keeps neighbours together.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from glgcore.base.arrays import Array, Indices

Keys = NDArray[np.int64]

#: The finest cells are under a metre wide.
DEPTH = 24
_BITS = np.arange(DEPTH)
_FARTHEST, _CANDIDATES = 2048, 8192


def cell_keys(points: Array) -> Keys:
    """The finest cell of each of these `positions`."""
    axis, each = np.abs(points).argmax(axis=1), np.arange(len(points))
    normal = points[each, axis]
    keys: Keys = (2 * axis + (normal < 0)).astype(np.int64) << 2 * DEPTH
    for turn in (0, 1):
        tangent = points[each, (axis + turn + 1) % 3] / np.abs(normal)
        steps = np.minimum((tangent + 1) * 2 ** (DEPTH - 1), 2**DEPTH - 1).astype(np.int64)
        keys |= _spread(steps) << turn
    return keys


def cell_outlines(keys: Keys, level: int) -> Array:
    """Unit vectors ``[cell, place]`` to the centre and the four corners of cells of one level."""
    face, each = keys >> 2 * level, np.arange(keys.size)
    places = np.array([[0.5, 0, 0, 1, 1], [0.5, 0, 1, 0, 1]])
    vectors = np.empty((keys.size, 5, 3))
    vectors[each, :, face // 2] = 1 - 2 * (face[:, None] % 2)
    for turn in (0, 1):
        steps = ((keys[:, None] >> 2 * _BITS[:level] + turn & 1) << _BITS[:level]).sum(axis=1)
        tangent = (steps[:, None] + places[turn]) * 2.0 ** (1 - level) - 1
        vectors[each, :, (face // 2 + turn + 1) % 3] = tangent
    return np.asarray(vectors / np.linalg.norm(vectors, axis=2, keepdims=True))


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


def _spread(steps: Keys) -> Keys:
    """Put a zero between each two bits."""
    for shift, mask in (
        (16, 0x0000FFFF0000FFFF),
        (8, 0x00FF00FF00FF00FF),
        (4, 0x0F0F0F0F0F0F0F0F),
        (2, 0x3333333333333333),
        (1, 0x5555555555555555),
    ):
        steps = (steps | steps << shift) & mask
    return steps
