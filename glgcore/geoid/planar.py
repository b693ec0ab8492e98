"""Isotropic filters on a grid, taken as locally plane."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from glgcore.base.arrays import Array
from glgcore.base.fft import transform_plane
from glgcore.base.grids import Lattice
from glgcore.geoid.topography import cell_sides

# A filter is applied for cell widths this far apart in logarithm, and interpolated between.
_WIDTH_STEP, _SAME_WIDTH = 0.15, 0.01
_NARROWEST = 0.05


@dataclass(frozen=True, eq=False)
class Strip:
    """Some rows of a grid, taken as a plane with cells of one width and with mirrored edges."""

    rows: slice
    #: In rad/m, for each term of the spectrum.
    north: Array
    east: Array
    #: The strip's share in each of its rows. Over all strips they add up to one.
    shares: Array

    @property
    def wavenumber(self) -> Array:
        return np.hypot(self.north, self.east)

    def spectrum(self, grid: NDArray[np.floating]) -> Array:
        """The cosine transform of its rows of the whole grid."""
        values = grid[self.rows]
        return np.asarray(
            transform_plane("cosine-forward", values, values.shape) / (4 * values.size)
        )

    def values(self, spectrum: Array) -> Array:
        """Its share of the values that have this spectrum."""
        return np.asarray(
            self.shares * transform_plane("cosine-backward", spectrum, spectrum.shape)
        )


def strips(lattice: Lattice, reach: float) -> Iterator[Strip]:
    """Overlapping strips, for filters that reach so many metres."""
    rows, columns = lattice.shape
    widths, lengths = cell_sides(lattice, lattice.latitudes)
    log_widths = np.log(np.maximum(widths, _NARROWEST * widths.max()))
    references = np.linspace(
        log_widths.min(), log_widths.max(), 2 + int(np.ptp(log_widths) / _WIDTH_STEP)
    )
    if np.ptp(log_widths) < _SAME_WIDTH:
        references = np.array([log_widths.mean()])
    margin = math.ceil(min(reach / lengths.mean(), rows))
    for reference, hat in zip(references, np.eye(references.size), strict=True):
        shares = np.interp(log_widths, references, hat)
        if shares.any():
            first, last = np.flatnonzero(shares)[[0, -1]].tolist()
            own = slice(max(first - margin, 0), min(last + 1 + margin, rows))
            count = own.stop - own.start
            north = np.pi * np.arange(count)[:, None] / (count * lengths[own].mean())
            east = np.pi * np.arange(columns) / (columns * np.exp(reference))
            yield Strip(own, north, east, shares[own, None])


def filtered(
    lattice: Lattice, values: Array, response: Callable[[Array], Array], reach: float = math.inf
) -> Array:
    """Multiply the spectrum by a function of the wavenumber in rad/m."""
    result = np.zeros(lattice.shape)
    for strip in strips(lattice, reach):
        result[strip.rows] += strip.values(strip.spectrum(values) * response(strip.wavenumber))
    return result


def ramp(x: Array, start: float, end: float) -> Array:
    """A smooth step, from zero at `start` to one at `end`."""
    return np.asarray(np.sin(np.pi / 2 * np.clip((x - start) / (end - start), 0.0, 1.0)) ** 2)
