"""Normalized associated Legendre functions."""

import numpy as np

from glgcore._ext import kernels
from glgcore.base.arrays import Array, coordinates, sin_cos, whole_number
from glgcore.base.errors import InputError

#: The degree up to which the recursions' scaling is safe.
MAX_DEGREE = 21_600


def legendre(max_degree: int, *, lat: float) -> Array:
    """Legendre functions ``[n, m]`` of the sine of one geocentric latitude in degrees.

    They are 4π-normalized and have no Condon-Shortley phase. Entries with m > n, and
    values too small for a double, are zero.

    >>> legendre(2, lat=30.0).round(4)
    array([[ 1.    ,  0.    ,  0.    ],
           [ 0.866 ,  1.5   ,  0.    ],
           [-0.2795,  1.6771,  1.4524]])
    """
    size = whole_number("max_degree", max_degree, 0, MAX_DEGREE) + 1
    latitude, _ = coordinates(lat, 0.0)
    if latitude.ndim:
        raise InputError(f"legendre takes one latitude, not an array of shape {latitude.shape}")
    sin_lat, cos_lat = sin_cos(np.abs(latitude))
    table = np.zeros((size, size))
    kernels.legendre_table(float(sin_lat), float(cos_lat), table)
    if latitude < 0:
        table[::2, 1::2] *= -1
        table[1::2, ::2] *= -1
    return table
