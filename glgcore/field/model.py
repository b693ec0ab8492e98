"""A global gravity model, and the quantities that follow from it."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from glgcore.base.arrays import Array, coordinates, finite_array, positive_number, whole_number
from glgcore.base.ellipsoids import (
    MGAL,
    NORMAL_FIELD_DEGREE,
    as_ellipsoid,
    meridian_plane,
    normal_gravity,
    normal_zonals,
)
from glgcore.base.errors import InputError, check_choice
from glgcore.base.grids import Lattice, Region, Spacing
from glgcore.field.legendre import MAX_DEGREE
from glgcore.field.synthesis import Series

if TYPE_CHECKING:
    from boule import Ellipsoid

UNITS = {
    "potential": "m2/s2",
    "disturbing_potential": "m2/s2",
    "height_anomaly": "m",
    "gravity_anomaly": "mGal",
    "gravity_disturbance": "mGal",
}
TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide", "unknown")
# Below the deepest trench the series has no meaning, and soon diverges.
_LOWEST_HEIGHT = -12_000.0


@dataclass(frozen=True, eq=False, repr=False)
class GravityModel:
    """Spherical harmonic coefficients of the Earth's gravitational potential.

    V = GM/r Σ (a/r)ⁿ Σ (c[n, m] cos mλ + s[n, m] sin mλ) P̄nm(sin φ), at geocentric
    latitude φ and radius r. The disturbing potential T is V less the ellipsoid's.

    ======================== ====================== =====
    ``potential``            V, with no rotation    m²/s²
    ``disturbing_potential`` T                      m²/s²
    ``height_anomaly``       T/γ, both at the point m
    ``gravity_anomaly``      −∂T/∂r − 2T/r          mGal
    ``gravity_disturbance``  −∂T/∂r                 mGal
    ======================== ====================== =====

    Parameters
    ----------
    c, s
        Square arrays ``[n, m]``, 4π-normalized, with no Condon-Shortley phase. They are copied.
    gm, radius
        GM in m³/s² and the reference radius a in metres.
    tide_system
        ``tide_free``, ``zero_tide``, ``mean_tide`` or ``unknown``. It labels the results.

    Examples
    --------
    >>> point_mass = GravityModel([[1.0]], [[0.0]], gm=3.986e14, radius=6378137.0)
    >>> round(float(point_mass.at("potential", lat=0.0, lon=0.0)) * 6378137.0 / 3.986e14, 12)
    1.0
    """

    c: Array
    s: Array
    _: KW_ONLY
    gm: float
    radius: float
    name: str = "unnamed"
    tide_system: str = "unknown"

    def __post_init__(self) -> None:
        c, s = _coefficients("c", self.c), _coefficients("s", self.s)
        if c.shape != s.shape:
            raise InputError(f"c has the shape {c.shape}, but s has {s.shape}")
        check_choice("tide system", self.tide_system, TIDE_SYSTEMS)
        object.__setattr__(self, "c", c)
        object.__setattr__(self, "s", s)
        object.__setattr__(self, "gm", positive_number("gm", self.gm))
        object.__setattr__(self, "radius", positive_number("radius", self.radius))

    def __repr__(self) -> str:
        return f"<GravityModel {self.name}: degree {self.max_degree}, {self.tide_system}>"

    @property
    def max_degree(self) -> int:
        return len(self.c) - 1

    def truncated(self, max_degree: int) -> "GravityModel":
        """The model without its degrees above `max_degree`."""
        cut = slice(whole_number(f"max_degree of {self.name}", max_degree, 0, self.max_degree) + 1)
        return replace(self, c=self.c[cut, cut], s=self.s[cut, cut])

    def at(
        self,
        quantity: str,
        *,
        lat: ArrayLike,
        lon: ArrayLike,
        height: ArrayLike = 0.0,
        max_degree: int | None = None,
        ellipsoid: "str | Ellipsoid" = "GRS80",
        zero_degree: bool = True,
        threads: int | None = None,
    ) -> Array:
        """Compute a quantity at points.

        Parameters
        ----------
        lat, lon, height
            Geodetic degrees, and metres above the ellipsoid. They broadcast together.
        max_degree
            Where the series is cut off; by default it is not.
        ellipsoid
            ``"GRS80"``, ``"WGS84"`` or a `boule.Ellipsoid`, for positions and the normal field.
        zero_degree
            Whether to include degree 0, which in T is the difference of the two GM.
        """
        reference = as_ellipsoid(ellipsoid)
        series = self._series(quantity, max_degree, reference, zero_degree)
        lat, lon, height = coordinates(lat, lon, height=height)
        p, z, scale = self._geometry(quantity, reference, lat.ravel(), height.ravel())
        return (scale * series.at(p, z, lon.ravel(), threads)).reshape(lat.shape)

    def grid(
        self,
        quantity: str,
        *,
        region: Region,
        spacing: Spacing,
        height: float = 0.0,
        max_degree: int | None = None,
        ellipsoid: "str | Ellipsoid" = "GRS80",
        zero_degree: bool = True,
        threads: int | None = None,
    ) -> xr.DataArray:
        """Compute a quantity on a grid at one height, with the options of `at`.

        `region` is (west, east, south, north), outer nodes included. `spacing` is one
        step in degrees, or the steps in latitude and longitude.
        """
        reference = as_ellipsoid(ellipsoid)
        series = self._series(quantity, max_degree, reference, zero_degree)
        lattice = Lattice.over(region, spacing)
        level = finite_array("height", height)
        if level.ndim:
            raise InputError("a grid has one height; use `at` for a height at each point")
        p, z, scale = self._geometry(quantity, reference, lattice.latitudes, level)
        values = series.on_parallels(p, z, lattice.lon, threads)
        values *= scale[:, None]
        return lattice.grid(
            values,
            quantity,
            units=UNITS[quantity],
            ellipsoid=reference.name,
            tide_system=self.tide_system,
            model=self.name,
            max_degree=self.max_degree if max_degree is None else int(max_degree),
            height=float(level),
        )

    def _series(
        self, quantity: str, max_degree: int | None, ellipsoid: "Ellipsoid", zero_degree: bool
    ) -> Series:
        check_choice("quantity", quantity, UNITS)
        c, s = self.c.T, self.s.T
        if self.max_degree < NORMAL_FIELD_DEGREE:
            room = (0, NORMAL_FIELD_DEGREE - self.max_degree)
            c, s = np.pad(c, room), np.pad(s, room)
        if max_degree is None:
            degrees = np.arange(len(c), dtype=np.float64)
        else:
            what = f"max_degree of {self.name}"
            degrees = np.arange(whole_number(what, max_degree, 0, self.max_degree) + 1.0)

        zonal = c[0].copy()
        if quantity != "potential":
            if abs(self.gm / ellipsoid.geocentric_grav_const - 1) > 0.01:
                raise InputError(
                    f"{self.name} has GM = {self.gm:g} m³/s², so it is not a model "
                    f"of the body that {ellipsoid.name} describes"
                )
            zonal[: NORMAL_FIELD_DEGREE + 1] -= normal_zonals(ellipsoid, self.gm, self.radius)
        if not zero_degree:
            zonal[0] = 0.0
        by_degree = {"gravity_anomaly": degrees - 1, "gravity_disturbance": degrees + 1}
        return Series(c, s, zonal, by_degree.get(quantity, np.ones_like(degrees)), self.radius)

    def _geometry(
        self, quantity: str, ellipsoid: "Ellipsoid", lat: Array, height: Array
    ) -> tuple[Array, Array, Array]:
        """Positions in the meridian plane, and the factor that turns the series into `quantity`."""
        if height.size and height.min() < _LOWEST_HEIGHT:
            raise InputError(f"a height of {height.min():g} m is deep inside the Earth")
        p, z = meridian_plane(ellipsoid, lat, height)
        r = np.hypot(p, z)
        scale = self.gm / r
        if quantity == "height_anomaly":
            scale /= normal_gravity(ellipsoid, lat, height)
        elif UNITS[quantity] == "mGal":
            scale /= r * MGAL
        return p, z, scale


def _coefficients(name: str, values: ArrayLike) -> Array:
    """A read-only copy with each order contiguous, as the kernels read it."""
    array = finite_array(name, values)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InputError(f"{name} must be a square array [n, m], not of shape {array.shape}")
    whole_number("the model's degree", len(array) - 1, 0, MAX_DEGREE)
    array = np.array(array, order="F")
    if any(array[:m, m].any() for m in range(len(array))):
        raise InputError(f"{name}[n, m] has values where m > n; is it transposed?")
    array.flags.writeable = False
    return array
