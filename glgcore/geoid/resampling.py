"""Bringing a grid onto the nodes of the geoid."""

import numpy as np
from scipy import ndimage, sparse

from glgcore.base.arrays import Array, wrap_longitude
from glgcore.base.errors import InputError
from glgcore.base.grids import Axis, Lattice

# Overlaps below this part of a cell are rounding in the coordinates.
_SLIVER = 1e-3


class Averaging:
    """Averages a finer grid over each target cell, or interpolates a coarser one linearly.

    Every target node must lie in a source cell.
    """

    def __init__(self, source: Lattice, target: Lattice, what: str) -> None:
        if min(source.shape) < 2:
            raise InputError(f"{what} needs at least 2 × 2 nodes")
        lon = wrap_longitude(target.lon.nodes, source.lon.first - source.lon.step * (0.5 + _SLIVER))
        along_lat = _weights(source.lat, target.lat.nodes, target.lat.step, None)
        along_lon = _weights(source.lon, lon, target.lon.step, source.lon.period)
        if along_lat is None or along_lon is None:
            raise InputError(f"{what} covers {source}, but the gravity grid needs {target}")
        self._along_lat, self._along_lon = along_lat, along_lon

    def __call__(self, values: Array) -> Array:
        return np.ascontiguousarray(self._along_lat @ values @ self._along_lon.T)


def cell_means(
    source: Lattice, values: Array, target: Lattice, what: str, gaps: bool = False
) -> Array:
    """`Averaging` of a grid that may have gaps.

    They are left out of a mean, but a target cell that is mostly gaps is an error or, with
    `gaps`, a gap.
    """
    average = Averaging(source, target, what)
    known = np.isfinite(values)
    total, share = average(np.where(known, values, 0.0)), average(known.astype(np.float64))
    if (share < 0.5).any() and not gaps:
        row, column = np.argwhere(share < 0.5)[0]
        raise InputError(
            f"{what} has gaps at {np.sum(share < 0.5)} nodes of the gravity grid, the first at "
            f"lat {target.latitudes[row]:g}, lon {target.lon.nodes[column]:g}"
        )
    return np.asarray(total / np.where(share < 0.5, np.nan, share))


def cell_positions(lattice: Lattice, lat: Array, lon: Array) -> tuple[Array, Array]:
    """Points as fractional rows and columns, their longitudes taken nearest to the grid."""
    middle = (lattice.lon.first + lattice.lon.last) / 2
    east = wrap_longitude(lon, middle - 180.0) - lattice.lon.first
    return (lat - lattice.lat.first) / lattice.lat.step, east / lattice.lon.step


def interpolated(lattice: Lattice, values: Array, lat: Array, lon: Array, order: int = 3) -> Array:
    """A spline through the nodes, cubic by default, and mirrored at the edges of their cells."""
    places = np.broadcast_arrays(*cell_positions(lattice, lat, lon))
    found = ndimage.map_coordinates(values, places, np.float64, order=order, mode="reflect")
    return np.asarray(found)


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
