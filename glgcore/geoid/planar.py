"""Isotropic filters on a grid, taken as locally plane."""

from collections.abc import Callable

import numpy as np

from glgcore.base.arrays import Array
from glgcore.base.fft import transform_plane
from glgcore.base.grids import Lattice
from glgcore.geoid.topography import cell_sides

# The filter is applied for cell widths this far apart in logarithm, and interpolated between.
_WIDTH_STEP = 0.15
_NARROWEST = 0.05


def filtered(lattice: Lattice, values: Array, response: Callable[[Array], Array]) -> Array:
    """Multiply the spectrum by a function of the wavenumber in rad/m. The edges are mirrored."""
    rows, columns = lattice.shape
    widths, heights = cell_sides(lattice, lattice.latitudes)
    log_widths = np.log(np.maximum(widths, _NARROWEST * widths.max()))
    count = 2 + int(np.ptp(log_widths) / _WIDTH_STEP)
    references = np.linspace(log_widths.min(), log_widths.max() + 1e-9, count)

    spectrum = transform_plane("cosine-forward", values / (4 * values.size), lattice.shape)
    north = np.pi * np.arange(rows)[:, None] / (rows * heights.mean())
    result = np.zeros(lattice.shape)
    for reference, hat in zip(references, np.eye(count), strict=True):
        east = np.pi * np.arange(columns) / (columns * np.exp(reference))
        product = spectrum * response(np.hypot(north, east))
        weights = np.interp(log_widths, references, hat)[:, None]
        result += weights * transform_plane("cosine-backward", product, lattice.shape)
    return result
