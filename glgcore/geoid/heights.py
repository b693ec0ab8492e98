"""Heights from geopotential numbers."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from glgcore.base.arrays import Array, coordinates, finite_array
from glgcore.base.ellipsoids import MGAL, as_ellipsoid, normal_gravity
from glgcore.base.errors import InputError

if TYPE_CHECKING:
    from boule import Ellipsoid

# Half the Poincaré-Prey gradient inside rock of 2670 kg/m³, in mGal/m.
_HELMERT_GRADIENT = 0.0424


def helmert_height(geopotential_number: ArrayLike, *, gravity: ArrayLike) -> Array:
    """Helmert's orthometric height, H = C / (g + 0.0424 H), in metres.

    C is in m²/s², which is ten times its value in geopotential units, and the surface
    gravity g in mGal.

    >>> float(helmert_height(9800.424, gravity=980_000.0).round(6))
    1000.0
    """
    number, surface = (
        finite_array("geopotential_number", geopotential_number),
        finite_array("gravity", gravity),
    )
    if ((surface < 970_000) | (surface > 990_000)).any():
        raise InputError("gravity must be the surface gravity in mGal, which is near 980,000")
    scaled = number / MGAL
    return np.asarray(2 * scaled / (surface + np.sqrt(surface**2 + 4 * _HELMERT_GRADIENT * scaled)))


def normal_height(
    geopotential_number: ArrayLike, *, lat: ArrayLike, ellipsoid: "str | Ellipsoid" = "GRS80"
) -> Array:
    """Molodensky's normal height in metres: C in m²/s² over the mean normal gravity below it."""
    lat, _, number = coordinates(lat, 0.0, geopotential_number=geopotential_number)
    reference = as_ellipsoid(ellipsoid)
    height = number / normal_gravity(reference, lat)
    # Each pass gains three digits. Two Gauss points average a gravity that is all but cubic.
    for _ in range(4):
        levels = (height * (0.5 + side / np.sqrt(12)) for side in (-1, 1))
        height = 2 * number / sum(normal_gravity(reference, lat, level) for level in levels)
    return np.asarray(height)
