"""Values of a grid between its nodes."""

from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from glgcore.base.arrays import Array, coordinates, wrap_longitude
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.errors import InputError, check_choice
from glgcore.base.grids import Axis, Lattice, unpack

_STENCIL_WIDTHS = {"bilinear": 2, "bicubic": 4}
# A point this near a node, in steps, is on it: rounding must not push it off the grid.
_ON_NODE = 1e-7
_BLOCK_POINTS = 2**15


def sample(
    grid: xr.DataArray,
    *,
    lat: ArrayLike,
    lon: ArrayLike,
    method: Literal["bilinear", "bicubic"] = "bilinear",
    missing: Literal["raise", "nan"] = "raise",
    threads: int | None = None,
) -> Array:
    """Interpolate a grid at points given in degrees, in either longitude convention.

    ``"bilinear"`` is what PROJ does. ``"bicubic"`` passes a cubic through the nearest
    4 × 4 nodes. A point outside the grid, or one that would take weight from a gap,
    raises `InputError`, unless ``missing="nan"``.

    >>> grid = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], coords={"lat": [50, 51], "lon": [-1, 0]})
    >>> sample(grid, lat=50.5, lon=[359.5, 0.0])
    array([2.5, 3. ])
    """
    check_choice("method", method, _STENCIL_WIDTHS)
    check_choice("value of missing", missing, ["raise", "nan"])
    lattice, values = unpack(grid)
    lat, lon = coordinates(lat, lon)
    flat_lat, flat_lon = lat.ravel(), lon.ravel()
    result = np.empty(lat.size)
    run_blocks(
        lambda block: _interpolate(
            lattice, values, flat_lat[block], flat_lon[block], _STENCIL_WIDTHS[method]
        ),
        slices(lat.size, _BLOCK_POINTS),
        result.__setitem__,
        threads=threads,
        label="Sampling",
    )
    failed = np.flatnonzero(np.isnan(result))
    if failed.size and missing == "raise":
        reason = why_missing(lattice, flat_lat[failed[0]], flat_lon[failed[0]], "the grid")
        others = f" ({failed.size - 1} more points have no value)" if failed.size > 1 else ""
        raise InputError(f"the point {reason}{others}")
    return result.reshape(lat.shape)


def why_missing(lattice: Lattice, lat: float, lon: float, what: str) -> str:
    """Finish a sentence about a point at which a grid has no value."""

    def inside(lat: float, lon: float) -> bool:
        ones = np.broadcast_to(1.0, lattice.shape)
        return bool(np.isfinite(_interpolate(lattice, ones, np.array([lat]), np.array([lon]), 2)))

    place = f"at lat {lat:.6g}, lon {lon:.6g}"
    if inside(lat, lon):
        return f"{place} is in a gap of {what}"
    hint = "; are lat and lon swapped?" if inside(lon, lat) else ""
    return f"{place} is outside {what}, which covers {lattice}{hint}"


def bilinear_weights(
    lattice: Lattice, lat: Array, lon: Array
) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """The rows, columns and weights ``[corner, point]`` with which `sample` interpolates."""
    rows, row_weights = _stencil(lattice.lat, lat, 2, None)
    columns, column_weights = _stencil(lattice.lon, _wrapped(lattice, lon), 2, lattice.lon.period)
    north, east = [0, 0, 1, 1], [0, 1, 0, 1]
    return rows[north], columns[east], row_weights[north] * column_weights[east]


def _wrapped(lattice: Lattice, lon: Array) -> Array:
    return wrap_longitude(lon, lattice.lon.first - _ON_NODE * (lattice.lon.step or 1.0))


def _interpolate(lattice: Lattice, values: Array, lat: Array, lon: Array, width: int) -> Array:
    lon = _wrapped(lattice, lon)
    rows, row_weights = _stencil(lattice.lat, lat, width, None)
    columns, column_weights = _stencil(lattice.lon, lon, width, lattice.lon.period)
    total = np.zeros(lat.size)
    for row, row_weight in zip(rows, row_weights, strict=True):
        for column, column_weight in zip(columns, column_weights, strict=True):
            weight = row_weight * column_weight
            total += weight * np.where(weight == 0, 0.0, values[row, column])
    return np.where(np.isfinite(total), total, np.nan)


def _stencil(
    axis: Axis, positions: Array, width: int, period: int | None
) -> tuple[NDArray[np.intp], Array]:
    """Indices and Lagrange weights, [node, point]. A point off the axis gets NaN weights."""
    width = min(width, axis.count)
    index = (positions - axis.first) / (axis.step or 1.0)
    nearest = np.rint(index)
    index = np.where(np.abs(index - nearest) <= 2 * _ON_NODE, nearest, index)
    start = np.floor(index).astype(np.intp) - (width - 1) // 2
    if period is None:
        start = start.clip(0, axis.count - width)
        index[(index < 0) | (index > axis.count - 1)] = np.nan
    offset = index - start
    weights = np.where(np.isnan(offset), np.nan, np.ones((width, 1)))
    for node in range(width):
        for other in range(width):
            if other != node:
                weights[node] *= (offset - other) / (node - other)
    return (start + np.arange(width)[:, None]) % (period or axis.count), weights
