"""Bringing Faye anomalies into the terms of a global model.

A model describes the outer field continued down through the topography. Faye anomalies
describe an Earth whose topography is condensed. To first order, with L = −∂/∂z,

    Δg_continued = Δg_Faye + L[πGρH²] + H L[Δg_Bouguer],    N_continued = N + 2πGρH²/γ.

If Stokes's integral saw every wavelength, L[πGρH²] would give back one πGρH²/γ, and only
the indirect effect would remain. But the long ones come from the model, which needs both.
"""

import numpy as np

from glgcore.base.arrays import Array
from glgcore.base.ellipsoids import EARTH_RADIUS, MGAL
from glgcore.base.grids import Lattice
from glgcore.geoid.planar import filtered

# Waves of fewer cells than this are integrated poorly, and L would amplify their noise.
_SHORTEST_WAVE = 8


def continuation_terms(
    lattice: Lattice, height: Array, potential: Array, bouguer: Array, max_degree: int
) -> tuple[Array, Array]:
    """What to add to the anomalies in mGal, and to the potential beyond the indirect effect.

    `potential` is πGρH². Only the waves that the model has pass through the anomalies; for
    shorter ones, Stokes's integral undoes L exactly, so their effect is known without it.
    """
    shortest = _SHORTEST_WAVE * max(lattice.lat.step, lattice.lon.step)
    cutoff = min(max(max_degree, 1), 360 / shortest) / EARTH_RADIUS

    def long(wavenumber: Array) -> Array:
        return np.clip(2 - wavenumber / cutoff, 0.0, 1.0)

    def gradient(wavenumber: Array) -> Array:
        return wavenumber * long(wavenumber)

    anomaly = filtered(lattice, potential, gradient) / MGAL + height * filtered(
        lattice, bouguer, gradient
    )
    short_bouguer = (bouguer - filtered(lattice, bouguer, long)) * MGAL
    return anomaly, height * short_bouguer - filtered(lattice, potential, long)
