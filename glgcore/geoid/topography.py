"""A DEM made ready for use: its sea flattened and its voids filled."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from glgcore.base.arrays import Array, positive_number, sin_cos, wrap_longitude
from glgcore.base.ellipsoids import as_ellipsoid
from glgcore.base.errors import InputError, warn
from glgcore.base.grids import Lattice
from glgcore.geoid.checks import plausible_grid

GRAVITATIONAL_CONSTANT = 6.6743e-11
CRUSTAL_DENSITY = 2670.0
# In metres.
_BELOW_STATIONS = 20.0


def attraction(density: float) -> float:
    """Gρ in 1/s², for a density in kg/m³."""
    if not 500 < positive_number("density", density) < 6000:
        raise InputError(f"a density of {density:g} kg/m³ is not that of ice or rock")
    return GRAVITATIONAL_CONSTANT * density


def cell_sides(lattice: Lattice, lat: Array) -> tuple[Array, Array]:
    """The east and north sides in metres of a lattice's cells at these latitudes."""
    ellipsoid, (sin_lat, cos_lat) = as_ellipsoid("GRS80"), sin_cos(lat)
    prime_vertical = ellipsoid.prime_vertical_radius(sin_lat)
    meridian = (
        prime_vertical**3 * (1 - ellipsoid.first_eccentricity**2) / ellipsoid.semimajor_axis**2
    )
    east = prime_vertical * np.maximum(cos_lat, 1e-6) * np.radians(lattice.lon.step)
    return east, meridian * np.radians(lattice.lat.step)


@dataclass(frozen=True, eq=False)
class Topography:
    lattice: Lattice
    heights: Array
    sea_cells: int
    void_cells: int

    @classmethod
    def of(
        cls, dem: xr.DataArray, depressions: tuple[Array, Array, Array] | None = None
    ) -> "Topography":
        """Cells below zero are sea if they connect to the DEM's edge, and otherwise land.

        `depressions` has lat, lon and H of the stations below sea level. Their basins are land
        too, but only to a little below the lowest of them: a quay must not drain the ocean.
        """
        lattice, heights = plausible_grid(dem, "the DEM")
        voids = np.isnan(heights)
        if min(lattice.shape) < 2 or voids.mean() > 0.5:
            raise InputError("the DEM needs at least 2 × 2 nodes, and heights at half of them")
        if voids.any():
            warn(f"{voids.sum():,} voids in the DEM take the nearest height; set sea to zero")
            nearest = ndimage.distance_transform_edt(
                voids, return_distances=False, return_indices=True
            )
            heights = heights[tuple(nearest)]

        basins, count = ndimage.label(heights < 0, structure=np.ones((3, 3)))
        is_sea = np.zeros(count + 1, dtype=bool)
        is_sea[basins[[0, -1]]] = is_sea[basins[:, [0, -1]]] = True
        is_sea[0] = False
        shore = np.zeros(count + 1)
        if depressions is not None:
            x, y = _cells(lattice, *depressions[:2])
            rows, columns = (
                np.rint(k).astype(int).clip(0, n - 1)
                for k, n in zip((y, x), lattice.shape, strict=True)
            )
            np.minimum.at(shore, basins[rows, columns], depressions[2] - _BELOW_STATIONS)
        sea = is_sea[basins] & (heights < shore[basins])
        flattened = np.ascontiguousarray(np.where(sea, 0.0, heights))
        return cls(lattice, flattened, int(sea.sum()), int(voids.sum()))

    def cells(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """Positions as columns and rows, which must lie in the DEM's cells."""
        x, y = _cells(self.lattice, lat, lon)
        rows, columns = self.lattice.shape
        outside = np.flatnonzero(
            (x > columns - 0.499) | (np.abs(y - (rows - 1) / 2) > rows / 2 + 1e-3)
        )
        if outside.size:
            raise InputError(
                f"{outside.size:,} points are outside the DEM, which covers {self.lattice}; "
                f"the first is at lat {lat[outside[0]]:g}, lon {lon[outside[0]]:g}"
            )
        return x, y


def _cells(lattice: Lattice, lat: Array, lon: Array) -> tuple[Array, Array]:
    east = wrap_longitude(lon - lattice.lon.first, -0.501 * lattice.lon.step)
    return east / lattice.lon.step, (lat - lattice.lat.first) / lattice.lat.step
