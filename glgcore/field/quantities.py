"""How each quantity follows from a model's series: the physics, apart from the summation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from glgcore.base.arrays import Array, positive_number, sin_cos
from glgcore.base.ellipsoids import (
    EARTH_RADIUS,
    MGAL,
    NORMAL_FIELD_DEGREE,
    meridian_plane,
    normal_gravity,
    normal_zonals,
)
from glgcore.base.errors import InputError, check_choice
from glgcore.field.synthesis import Series

if TYPE_CHECKING:
    from boule import Ellipsoid

UNITS = {
    "potential": "m2/s2",
    "disturbing_potential": "m2/s2",
    "height_anomaly": "m",
    "gravity_anomaly": "mGal",
    "gravity_disturbance": "mGal",
    "deflection_north": "arcsecond",
    "deflection_east": "arcsecond",
    "geoid": "m",
}
_ARCSECOND = np.radians(1 / 3600)
# Below the deepest trench the series has no meaning, and soon diverges.
_LOWEST_HEIGHT = -12_000.0


@dataclass(frozen=True)
class Quantity:
    """One quantity of a model with this GM and radius, in a band of degrees."""

    name: str
    gm: float
    radius: float
    ellipsoid: "Ellipsoid"
    degrees: range
    spherical: bool = False
    w0: float | None = None

    def __post_init__(self) -> None:
        check_choice("quantity", self.name, UNITS)
        if (
            self.name != "potential"
            and abs(self.gm / self.ellipsoid.geocentric_grav_const - 1) > 0.01
        ):
            raise InputError(
                f"the model has GM = {self.gm:g} m³/s², so it is not a model "
                f"of the body that {self.ellipsoid.name} describes"
            )
        if self.w0 is not None:
            if self.name != "height_anomaly":
                raise InputError(f"w0 applies to height_anomaly, not to {self.name}")
            if abs(positive_number("w0", self.w0) - self._normal_potential) > 1000:
                raise InputError(
                    f"w0 is in m²/s², near {self._normal_potential:.0f}, not {self.w0}"
                )

    @property
    def weights(self) -> Array:
        """The factor on each degree from 0."""
        n = np.arange(self.degrees.stop, dtype=np.float64)
        factors = {"gravity_anomaly": n - 1, "gravity_disturbance": n + 1}.get(self.name, 1.0)
        return np.where(n >= self.degrees.start, factors, 0.0)

    def series(self, c: Array, s: Array) -> Series:
        """From coefficients ``[n, m]``."""
        c, s = c.T, s.T
        if len(c) <= NORMAL_FIELD_DEGREE:
            c, s = (np.pad(part, (0, NORMAL_FIELD_DEGREE + 1 - len(part))) for part in (c, s))
        zonal = c[0].copy()
        if self.name != "potential":
            zonal[: NORMAL_FIELD_DEGREE + 1] -= normal_zonals(self.ellipsoid, self.gm, self.radius)
        direction = self.name.removeprefix("deflection_") if "deflection" in self.name else None
        return Series(c, s, zonal, self.weights, self.series_radius, direction)

    @property
    def series_radius(self) -> float:
        return EARTH_RADIUS if self.spherical else self.radius

    def position(self, lat: Array, height: Array) -> tuple[Array, Array]:
        """Metres from the axis and from the equator's plane."""
        if not self.spherical:
            return meridian_plane(self.ellipsoid, lat, height)
        sin_lat, cos_lat = sin_cos(lat)
        return (EARTH_RADIUS + height) * cos_lat, (EARTH_RADIUS + height) * sin_lat

    def geometry(self, lat: Array, height: Array) -> tuple[Array, Array, Array, Array | float]:
        """Positions in the meridian plane, and the factor and offset that finish the series."""
        if height.size and height.min() < _LOWEST_HEIGHT:
            raise InputError(f"a height of {height.min():g} m is deep inside the Earth")
        p, z = self.position(lat, height)
        r = np.hypot(p, z)
        scale, units = self.gm / r, UNITS[self.name]
        if units in ("m2/s2", "mGal"):
            return p, z, scale / (r * MGAL) if units == "mGal" else scale, 0.0
        gamma = normal_gravity(self.ellipsoid, lat, height)
        if units == "arcsecond":
            return p, z, -scale / (gamma * r * _ARCSECOND), 0.0
        offset = 0.0 if self.w0 is None else (self._normal_potential - self.w0) / gamma
        return p, z, scale / gamma, offset

    @property
    def _normal_potential(self) -> float:
        return float(self.ellipsoid.reference_normal_gravity_potential)
