"""What gravity says about whether a basin holds water."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from glgcore.base.arrays import Array, Indices, wrap_longitude
from glgcore.base.ellipsoids import MGAL, unit_vectors
from glgcore.base.fft import transform_plane
from glgcore.field.model import GravityModel
from glgcore.geoid import topography
from glgcore.geoid.basins import Basins

if TYPE_CHECKING:
    from boule import Ellipsoid

# In mGal a metre: normal gravity's fall with height, a plate of rock, and one of rock less water.
_FREE_AIR_GRADIENT = 0.3086
_ROCK = 2 * np.pi * topography.attraction(topography.CRUSTAL_DENSITY) / MGAL
_ROCK_LESS_WATER = _ROCK * (1 - topography.SEA_WATER_DENSITY / topography.CRUSTAL_DENSITY)
# Geology makes neighbours err alike, so a basin's points count as no more than this many.
_INDEPENDENT_POINTS = 25
# In mGal: how far a basin's mean anomaly lies from the expected, with a model and without.
_OFFSET_WITH_MODEL, _OFFSET_ALONE, _NOISE = 10.0, 30.0, 2.0
# The log of the odds that count as an answer.
_DECISIVE = 2.0
_SAMPLE, _PATCH_NODES, _NEIGHBOURS = 400, 128, 3
# With no model, the terrain is taken as compensated at wavelengths above 200 km.
_COMPENSATED_DEGREE = 200


class Verdict(Enum):
    WATER = "water"
    LAND = "land"


@dataclass(frozen=True, eq=False)
class Gravity:
    """Free-air anomalies in mGal at points within the DEM, and the model to hold them against."""

    lat: Array
    lon: Array
    anomaly: Array
    model: GravityModel | None
    max_degree: int | None
    ellipsoid: "Ellipsoid"

    @property
    def degree(self) -> int:
        if self.model is None:
            return _COMPENSATED_DEGREE
        return max(self.model._degree(self.max_degree), 1)

    def modelled(self, lat: Array, lon: Array) -> Array:
        """The model's anomalies, or zeros if there is none."""
        if self.model is None:
            return np.zeros(lat.shape)
        return self.model.at(
            "gravity_anomaly",
            lat=lat,
            lon=lon,
            max_degree=self.max_degree,
            ellipsoid=self.ellipsoid,
        )


@dataclass(frozen=True, eq=False)
class Relief:
    """The heights above zero and those below it at some points, in metres."""

    land: Array
    basin: Array

    def __sub__(self, other: "Relief") -> "Relief":
        return Relief(self.land - other.land, self.basin - other.basin)

    @classmethod
    def of(cls, heights: Array) -> "Relief":
        return cls(np.maximum(heights, 0), np.minimum(heights, 0))


@dataclass(frozen=True, eq=False)
class Site:
    """One basin with its surroundings, and the gravity there."""

    basins: Basins
    basin: int
    gravity: Gravity

    def by_observed_gravity(self, low: Indices, sure: Indices, height: Array) -> Verdict | None:
        """Whether the stations `low` were at their negative `height`, or afloat above it.

        The two readings differ by 0.27 mGal a metre. Each is held against the model plus the
        terrain that it does not resolve, and against the nearest of the `sure` stations.
        """
        gravity, valued = self.gravity, ~np.isnan(self.gravity.anomaly)
        low, sure = _some(low[valued[low]], _SAMPLE // 2), sure[valued[sure]]
        if not low.size:
            return None
        if sure.size:
            tree = KDTree(unit_vectors(gravity.lat[sure], gravity.lon[sure]))
            nearest = tree.query(unit_vectors(gravity.lat[low], gravity.lon[low]), _NEIGHBOURS)[1]
            sure = sure[np.unique(nearest[nearest < sure.size])]
        both = np.concatenate([low, sure])
        lat, lon = gravity.lat[both], gravity.lon[both]
        ground = np.where(height[both] == 0, self._ground(lat, lon), height[both])
        unresolved = Relief.of(ground) - self._resolved(lat, lon)
        residual = gravity.anomaly[both] - gravity.modelled(lat, lon) - _ROCK * unresolved.land
        offset = _OFFSET_ALONE if gravity.model is None else _OFFSET_WITH_MODEL
        count = min(low.size, _INDEPENDENT_POINTS)

        def misfit(residual: Array) -> float:
            """Minus the log likelihood of the low stations' scatter and mean."""
            own, others = np.split(residual, [low.size])
            mean = own.mean() - (np.median(others) if others.size else 0.0)
            variance = own.var() + _NOISE**2
            return float((count - 1) * np.log(variance) + mean**2 / (offset**2 + variance)) / 2

        lifted = -_FREE_AIR_GRADIENT * np.minimum(height[both], 0)
        odds = misfit(residual - _ROCK * unresolved.basin) - misfit(
            residual + lifted - _ROCK_LESS_WATER * unresolved.basin
        )
        return None if abs(odds) < _DECISIVE else Verdict.WATER if odds > 0 else Verdict.LAND

    def by_anomalies(self) -> Verdict | None:
        """Whether the anomalies follow the basin's floor as under air, or as under water.

        This is Nettleton's method: they fall by 0.112 mGal a metre in a dry basin, and by 0.069
        in a sea. The model may hold the basin or lack it, so the fit is tried each way.
        """
        gravity, (south, north, west, east) = self.gravity, self._box(0.25, 0.0)
        lon = wrap_longitude(gravity.lon, west)
        inside = (south <= gravity.lat) & (gravity.lat <= north) & (lon <= east)
        chosen = _some(np.flatnonzero(inside & ~np.isnan(gravity.anomaly)), _SAMPLE)
        lat, lon, anomaly = gravity.lat[chosen], lon[chosen], gravity.anomaly[chosen]
        fits = []
        if chosen.size >= _INDEPENDENT_POINTS:
            relief = Relief.of(self._ground(lat, lon))
            residual = anomaly - gravity.modelled(lat, lon)
            fits = [
                _fit(lat, lon, anomaly, relief),
                _fit(lat, lon, residual, relief),
                _fit(lat, lon, residual, relief - self._resolved(lat, lon)),
            ]
        area = (north - south) * (east - west) * np.cos(np.radians((north + south) / 2))
        if gravity.model is not None and area * (gravity.degree / 180) ** 2 >= _INDEPENDENT_POINTS:
            lat, lon = (nodes.ravel() for nodes in np.mgrid[south:north:15j, west:east:15j])
            fits.append(_fit(lat, lon, gravity.modelled(lat, lon), self._resolved(lat, lon)))
        return min(filter(None, fits), key=lambda fit: fit[0], default=(0.0, None))[1]

    @cached_property
    def _extent(self) -> tuple[Array, Array]:
        """The basin's outermost latitudes and longitudes."""
        lattice, inside = self.basins.lattice, self.basins.labels == self.basin
        lat, lon = lattice.latitudes[inside.any(axis=1)], lattice.lon.nodes[inside.any(axis=0)]
        if lattice.lon.period:
            lon = wrap_longitude(lon, lon[(np.diff(lon, prepend=lon[-1] - 360)).argmax()])
        return lat[[0, -1]], np.array([lon.min(), lon.max()])

    def _box(self, share: float, degrees: float) -> tuple[float, float, float, float]:
        """South, north, west and east of the basin, widened by a share of it and by an arc."""
        lattice, (lat, lon) = self.basins.lattice, self._extent
        outward, cos_lat = np.array([-1, 1]), max(np.cos(np.radians(lat.mean())), 0.01)
        lat = lat + outward * (share * np.ptp(lat) + degrees + lattice.lat.step)
        lon = lon + outward * (share * np.ptp(lon) + degrees / cos_lat + lattice.lon.step)
        west, east, south, north = lattice.region
        lat, lon = lat.clip(south, north), lon if lattice.lon.period else lon.clip(west, east)
        return lat[0], lat[1], lon[0], lon[1]

    def _ground(self, lat: Array, lon: Array) -> Array:
        return self.basins.floor[topography.nearest_nodes(self.basins.lattice, lat, lon)]

    def _resolved(self, lat: Array, lon: Array) -> Relief:
        """The relief without the waves that are shorter than the model's."""
        degree, last = self.gravity.degree, _PATCH_NODES - 1
        south, north, west, east = self._box(0.25, min(720 / degree, 10.0))
        rows, columns = np.linspace(south, north, last + 1), np.linspace(west, east, last + 1)
        patch = Relief.of(self._ground(rows[:, None], columns))
        # Mirrored, the patch is periodic; one transform carries both of its parts.
        mirrored = np.pad(patch.land + 1j * patch.basin, (0, last - 1), "reflect")
        cycles = np.abs(np.fft.fftfreq(2 * last, 1 / (2 * last)))
        width = (east - west) * max(np.cos(np.radians(rows.mean())), 0.01)
        kept = 180 * np.hypot(cycles[:, None] / (north - south), cycles / width) <= degree
        spectrum = transform_plane("forward", mirrored, kept.shape) * kept / kept.size
        smooth = transform_plane("backward", spectrum, kept.shape)[: last + 1, : last + 1]
        east_of_middle = wrap_longitude(lon - columns.mean(), -180.0)
        places = last * np.array(
            [(lat - south) / (north - south), east_of_middle / (east - west) + 0.5]
        )
        values = ndimage.map_coordinates(smooth, places, order=1, mode="nearest")
        return Relief(values.real, values.imag)


def _fit(lat: Array, lon: Array, anomaly: Array, relief: Relief) -> tuple[float, Verdict] | None:
    """The scatter about a plane plus the relief, and the verdict of a clear slope with depth."""
    others = np.column_stack([np.ones(lat.size), lat - lat.mean(), lon - lon.mean(), relief.land])
    both = np.column_stack([anomaly, relief.basin])
    anomaly, depth = (both - others @ np.linalg.lstsq(others, both, rcond=None)[0]).T
    if depth.std() < 1.0:
        return None
    slope = anomaly @ depth / (depth @ depth)
    scatter, contrast = float(np.std(anomaly - slope * depth)), _ROCK - _ROCK_LESS_WATER
    if scatter / depth.std() / np.sqrt(_INDEPENDENT_POINTS) < contrast / 4:
        for verdict, expected in (Verdict.LAND, _ROCK), (Verdict.WATER, _ROCK_LESS_WATER):
            if abs(slope - expected) < contrast / 2:
                return scatter, verdict
    return None


def _some(indices: Indices, count: int) -> Indices:
    """At most `count` of them, in a choice that repeats but follows no rows of a grid."""
    return np.random.default_rng(0).choice(indices, min(count, indices.size), replace=False)
