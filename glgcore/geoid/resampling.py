"""Bringing a grid onto the nodes of the geoid."""

import numpy as np
from scipy import sparse

from glgcore.base.arrays import Array, wrap_longitude
from glgcore.base.errors import InputError
from glgcore.base.grids import Axis, Lattice

# Overlaps below this part of a cell are rounding in the coordinates.
_SLIVER = 1e-3


def cell_means(
    source: Lattice, values: Array, target: Lattice, what: str, gaps: bool = False
) -> Array:
    """Average a finer grid over each target cell, or interpolate a coarser one linearly.

    Every target node must lie in a source cell. Gaps are left out of a mean, but a
    target cell that is mostly gaps is an error or, with `gaps`, a gap.
    """
    if min(source.shape) < 2:
        raise InputError(f"{what} needs at least 2 × 2 nodes")
    lon = wrap_longitude(target.lon.nodes, source.lon.first - source.lon.step * (0.5 + _SLIVER))
    along_lat = _weights(source.lat, target.lat.nodes, target.lat.step, None)
    along_lon = _weights(source.lon, lon, target.lon.step, source.lon.period)
    if along_lat is None or along_lon is None:
        raise InputError(f"{what} covers {source}, but the gravity grid needs {target}")

    known = np.isfinite(values)
    total = along_lat @ np.where(known, values, 0.0) @ along_lon.T
    share = along_lat @ known.astype(np.float64) @ along_lon.T
    if (share < 0.5).any() and not gaps:
        row, column = np.argwhere(share < 0.5)[0]
        raise InputError(
            f"{what} has gaps at {np.sum(share < 0.5)} nodes of the gravity grid, the first at "
            f"lat {target.latitudes[row]:g}, lon {target.lon.nodes[column]:g}"
        )
    return np.asarray(total / np.where(share < 0.5, np.nan, share))


def _weights(
    source: Axis, nodes: Array, step: float, period: int | None
) -> sparse.csr_array | None:
    """Each node's window's overlap with the source cells; None if a node is outside them.

    A window one source cell wide is linear interpolation.
    """
    centres = (nodes[:, None] - source.first) / source.step
    if (
        period is None
        and (np.abs(centres - (source.count - 1) / 2) > source.count / 2 + _SLIVER).any()
    ):
        return None
    half = max(step / source.step, 1.0) / 2
    cells = np.floor(centres - half).astype(np.intp) + np.arange(int(2 * half) + 3)
    overlap = np.minimum(cells + 0.5, centres + half) - np.maximum(cells - 0.5, centres - half)
    overlap[overlap < _SLIVER] = 0.0
    if period is None:
        overlap[(cells < 0) | (cells >= source.count)] = 0.0
    overlap /= overlap.sum(axis=1, keepdims=True)
    rows = np.broadcast_to(np.arange(nodes.size)[:, None], cells.shape)
    return sparse.csr_array(
        (overlap.ravel(), (rows.ravel(), cells.ravel() % (period or source.count))),
        shape=(nodes.size, source.count),
    )
