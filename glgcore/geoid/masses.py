"""The masses that a DEM shows: rock of a known density, and the water on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from glgcore.base.arrays import Array
from glgcore.base.ellipsoids import EARTH_RADIUS, MGAL
from glgcore.base.errors import InputError, warn
from glgcore.base.extent import covering
from glgcore.base.grids import Lattice
from glgcore.geoid import layout
from glgcore.geoid.checks import plausible_grid
from glgcore.geoid.prisms import Prisms, Viewpoints
from glgcore.geoid.resampling import Averaging, cell_positions, interpolated
from glgcore.geoid.settings import Settings
from glgcore.geoid.topography import (
    GRAVITATIONAL_CONSTANT,
    SEA_WATER_DENSITY,
    Topography,
    cell_sides,
)

# Sheets are so many metres apart, unless the relief would need more of them than this.
_SHEET_STEP, _MOST_SHEETS, _MOST_UNDER_WATER = 100.0, 28, 12


@dataclass(frozen=True, eq=False)
class Masses:
    """Rock up to the `floor`, and water from there to the `surface`, on a DEM's nodes.

    Beyond the DEM they go on as its mirror image, so that its edge is no cliff.
    """

    lattice: Lattice
    surface: Array
    floor: Array
    #: The rock's usual density in kg/m³.
    density: float
    #: What a density grid adds to that, above sea level.
    excess: Array | None
    #: How far prisms are summed, in metres.
    reach: float
    threads: int | None

    @classmethod
    def around(cls, nodes: Lattice, topography: Topography, settings: Settings) -> "Masses":
        """Those that matter to a result on these nodes."""
        reach = 1000 * settings.terrain_radius
        margin = max(np.degrees(reach / EARTH_RADIUS), 1.0)
        lattice, rows, runs = covering(topography.lattice, layout.widened(nodes.region, margin))
        surface, floor = (
            np.hstack([heights[rows, run] for run in runs])
            for heights in (topography.heights, topography.floor)
        )
        density, excess = settings.density, None
        if isinstance(density, xr.DataArray):
            density, excess = _densities(density, lattice, floor > 0, nodes)
        # One ring of mirror images must reach as far.
        width, length = cell_sides(lattice, np.array(lattice.latitudes.mean()))
        reach = min(reach, float(width) * lattice.lon.count, float(length) * lattice.lat.count)
        return cls(lattice, surface, floor, density, excess, reach, settings.threads)

    @property
    def bottom(self) -> float:
        """The level in metres from which the rock is counted."""
        return min(float(self.floor.min()), 0.0)

    @property
    def slab(self) -> float:
        """2πGρ in mGal/m."""
        return 2 * np.pi * GRAVITATIONAL_CONSTANT * self.density / MGAL

    def viewpoints(self, lat: Array, lon: Array, height: Array) -> Viewpoints:
        row, column = cell_positions(self.lattice, lat, lon)
        return Viewpoints(lat, column, row, height)

    def terrain_correction(self, points: Viewpoints, bend: bool) -> Array:
        """The classical c in mGal, which takes water for rock and ends at the DEM's edge."""
        return self._in_mgal(self._land.integrals(points, self.reach, bend, self.threads))

    def further_correction(self, points: Viewpoints) -> Array:
        """What the water and the mirror images add to c."""
        total = self._land.mirrored_integrals(points, self.reach, self.threads)
        for sign, prisms in self._water:
            total += sign * prisms.integrals(points, self.reach, False, self.threads)
            total += sign * prisms.mirrored_integrals(points, self.reach, self.threads)
        return self._in_mgal(total)

    def levels(self) -> Array:
        """The heights of the `sheets`, from the bottom up. Sea level is one of them."""

        def between(low: float, high: float, most: int) -> Array:
            return np.linspace(low, high, 1 + min(int(np.ceil((high - low) / _SHEET_STEP)), most))

        lowest, highest = min(self.surface.min(), 0.0), max(self.surface.max(), 0.0)
        under_water = between(self.bottom, lowest, _MOST_UNDER_WATER)
        return np.unique(
            np.r_[under_water, between(lowest, 0.0, 5), between(0.0, highest, _MOST_SHEETS)]
        )

    def sheets(self, average: Averaging) -> Iterator[Array]:
        """The masses condensed onto the `levels`, in kg/m², as the means of coarser cells.

        Mass between two levels is shared by both, so that its centre stays where it is.
        """
        levels, wet = self.levels(), bool(self._water)

        def mass(rock: Array, with_water: Array | None, at_sea_level: float) -> Array:
            """From thicknesses up to the floor, the surface and sea level."""
            total = self.density * rock
            if with_water is not None:
                total += self._water_density * (with_water - rock)
            if self.excess is not None:
                total += self.excess * (rock - at_sea_level)
            return average(total)

        def above(top: Array, low: float, high: float) -> Array:
            part = np.clip(top - low, 0.0, high - low)
            return np.asarray(part**2 / (2 * (high - low)) + np.maximum(top - high, 0.0))

        left = mass(self.floor - levels[0], self.surface - levels[0] if wet else None, -levels[0])
        for low, high in pairwise(levels):
            higher = mass(
                above(self.floor, low, high),
                above(self.surface, low, high) if wet and low < self._highest_water else None,
                float(above(np.zeros(()), low, high)),
            )
            yield left - higher
            left = higher
        yield left

    def _in_mgal(self, integrals: Array) -> Array:
        return self.slab / (2 * np.pi) * integrals

    @property
    def _water_density(self) -> float:
        return min(SEA_WATER_DENSITY, self.density)

    @cached_property
    def _highest_water(self) -> float:
        return float(self.surface.max(where=self.floor < self.surface, initial=-np.inf))

    @cached_property
    def _land(self) -> Prisms:
        weights = None if self.excess is None else 1 + self.excess / self.density
        return Prisms(self.lattice, self.surface, weights)

    @cached_property
    def _water(self) -> list[tuple[int, Prisms]]:
        """Water is rock that lacks some of its density, between the floor and the surface."""
        deep = self.floor < self.surface
        if not deep.any():
            return []
        lack = np.where(deep, 1 - self._water_density / self.density, 0.0)
        return [
            (1, Prisms(self.lattice, self.floor, lack)),
            (-1, Prisms(self.lattice, self.surface, lack)),
        ]


def _densities(
    grid: xr.DataArray, dem: Lattice, land: NDArray[np.bool_], nodes: Lattice
) -> tuple[float, Array]:
    """A grid's median on land, and its excess over that on the DEM's nodes."""
    lattice, values = plausible_grid(grid, "the density grid")
    if min(lattice.shape) < 2:
        raise InputError("the density grid needs at least 2 × 2 nodes")
    lat, lon = dem.latitudes[:, None], dem.lon.nodes
    known = interpolated(lattice, np.isfinite(values) * 1.0, lat, lon, order=1)
    known *= layout.in_cells(lattice, lat, lon)
    found = known > 0.5
    if not found.any():
        raise InputError(f"the density grid, which covers {lattice}, has no value on the DEM")
    total = interpolated(lattice, np.nan_to_num(values), lat, lon, order=1)
    densities = total / np.where(found, known, np.nan)
    usual = float(np.median(densities[found & land if (found & land).any() else found]))
    if (land & ~found & layout.in_cells(nodes, lat, lon)).any():
        warn(f"the density grid leaves out some land, which takes its median of {usual:.0f} kg/m³")
    return usual, np.where(found & land, densities - usual, 0.0)
