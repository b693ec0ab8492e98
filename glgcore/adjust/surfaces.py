"""Parametric corrector surfaces: the columns of A."""

import re
from dataclasses import dataclass

import numpy as np

from glgcore.base.arrays import Array, sin_cos, wrap_longitude
from glgcore.base.ellipsoids import as_ellipsoid, unit_vectors
from glgcore.base.errors import check_choice

NAMES = (
    "none",
    "bias",
    "plane",
    "bilinear",
    "4-parameter",
    "5-parameter",
    "7-parameter",
    "polynomial-K",
)
_POLYNOMIAL = re.compile(r"polynomial-(\d\d?)")


@dataclass(frozen=True)
class Surface:
    """A named surface, placed at the marks' centre and scaled to their reach, all in degrees."""

    name: str
    lat: float
    lon: float
    reach: float

    @classmethod
    def around(cls, name: str, lat: Array, lon: Array) -> "Surface":
        if not _POLYNOMIAL.fullmatch(str(name)):
            check_choice("surface", str(name).replace("-K", "-?"), NAMES)
        x, y, _ = unit_vectors(lat, lon).mean(axis=0)
        centred = cls(name, float(lat.mean()), float(np.degrees(np.arctan2(y, x))), 1.0)
        reach = float(np.abs(centred._offsets(lat, lon)).max())
        return cls(name, centred.lat, centred.lon, reach or 1.0)

    def design(self, lat: Array, lon: Array) -> Array:
        """A, with a row for each point."""
        columns = self.columns(lat, lon)
        return np.array(list(columns.values())).reshape(len(columns), lat.size).T

    def columns(self, lat: Array, lon: Array) -> dict[str, Array]:
        """The columns of A by the names of their parameters."""
        north, east = self._offsets(lat, lon)
        if match := _POLYNOMIAL.fullmatch(self.name):
            north, east = north / self.reach, east / self.reach
            return {
                f"north^{degree - k} east^{k}": north ** (degree - k) * east**k
                for degree in range(int(match[1]) + 1)
                for k in range(degree + 1)
            }
        if self.name.endswith("-parameter"):
            return _datum_shift(self.name, lat, lon)
        local = {
            "bias": np.ones_like(lat),
            "north": north,
            "east": east,
            "north east": north * east,
        }
        size = {"none": 0, "bias": 1, "plane": 3, "bilinear": 4}[self.name]
        return dict(list(local.items())[:size])

    def _offsets(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        return lat - self.lat, wrap_longitude(lon - self.lon, -180.0) * sin_cos(lat)[1]


def _datum_shift(name: str, lat: Array, lon: Array) -> dict[str, Array]:
    x, y, z = unit_vectors(lat, lon).T
    shift = {"dx": x, "dy": y, "dz": z}
    if name == "7-parameter":
        ellipsoid = as_ellipsoid("GRS80")
        w = np.sqrt(1 - ellipsoid.first_eccentricity**2 * z**2)
        scale = (1 - ellipsoid.flattening**2 * z**2) / w
        return shift | {"rx": z * y / w, "ry": z * x / w, "scale": scale, "flattening": z**2 / w}
    flattening = {"flattening": z**2} if name == "5-parameter" else {}
    return {"bias": np.ones_like(x)} | shift | flattening
