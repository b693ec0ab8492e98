"""The field of the terrain that a global model does not resolve.

A model holds the long waves of the masses' outer field, continued down through them. What it
lacks is the masses' whole field less those waves. With the masses as sheets σ_j at heights z_j,
a wave of wavenumber k has the potential

    V(z) = 2πG/k Σ σ_j (exp(−k |z − z_j|) − W(k) exp(−k (z − z_j))),

where W is one for the model's waves and zero for the others. This holds inside the masses as it
does above them, so it needs no harmonic correction and gives N − ζ rigorously.

On a sphere the same holds for k = (n + ½)/R, and the gravity anomaly is −∂V/∂z − 3V/2R.

Gravity at a station needs the DEM's finest detail, so there the first term is summed over prisms.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, special

from glgcore.base.arrays import Array
from glgcore.base.blocks import track
from glgcore.base.ellipsoids import EARTH_RADIUS, MGAL
from glgcore.base.grids import Axis, Lattice
from glgcore.geoid.height_levels import Levels
from glgcore.geoid.masses import Masses
from glgcore.geoid.planar import Strip, ramp, strips
from glgcore.geoid.resampling import Averaging, interpolated
from glgcore.geoid.topography import GRAVITATIONAL_CONSTANT

#: Airy's roots balance the terrain at this depth, in metres.
COMPENSATION_DEPTH = 30_000.0
# W falls over this share of the model's last degree on either side, and rings for so many waves.
_TAPER, _RINGING_WAVES = 0.08, 6
# The model's shortest wave gets so many nodes, or at least the second number if the grid is huge.
_NODES_PER_WAVE, _FEWEST_PER_WAVE, _MOST_NODES = 6, 4, 2**24
# Waves up to this degree are restored through Stokes's integral, if they have so many cells.
_FAR_REACHING, _CELLS_PER_WAVE = 960, 8
_TWO_PI_G = 2 * np.pi * GRAVITATIONAL_CONSTANT


@dataclass(frozen=True, eq=False)
class TerrainField:
    """That field on a lattice as fine as the DEM, the result and the model call for.

    Its longest waves reach far, where the plane and the mirror images are not true. They are
    kept apart as `long_anomaly`, for Stokes's integral to restore on the sphere.
    """

    lattice: Lattice
    #: The cells' mean heights.
    surface: Array
    #: V in m²/s² on that surface and at sea level, with its long waves.
    on_surface: Array
    at_sea_level: Array
    #: The long waves at sea level, in m²/s² and in mGal.
    long_potential: Array
    long_anomaly: Array
    #: On each of the `levels`, the attraction in mGal less 2πGρz − c.
    smooth: Array
    levels: Levels

    @classmethod
    def of(cls, masses: Masses, max_degree: int, result: Lattice) -> "TerrainField":
        lattice = merged_lattice(masses.lattice, max_degree, (result.lat.step, result.lon.step))
        average = Averaging(masses.lattice, lattice, "the DEM")
        cutoff = (max_degree + 1) / EARTH_RADIUS
        levels = Levels.spanning(
            masses.surface.min() - 100.0, masses.surface.max() + 500.0, (1 + _TAPER) * cutoff,
            least=3 if masses.excess is None else 8,
        )  # fmt: skip
        field = cls(
            lattice=lattice,
            surface=average(masses.surface),
            on_surface=np.zeros(lattice.shape),
            at_sea_level=np.zeros(lattice.shape),
            long_potential=np.zeros(lattice.shape),
            long_anomaly=np.zeros(lattice.shape),
            smooth=np.zeros((levels.heights.size, *lattice.shape), np.float32),
            levels=levels,
        )
        longest = min(_FAR_REACHING, 360 / (_CELLS_PER_WAVE * max(result.lat.step, 1e-9)))
        with track("Terrain's potential", None) as advance:
            excess = None if masses.excess is None else average(masses.excess)
            for waves in Waves.by_strip(masses, lattice, average, max_degree, longest):
                waves.add_potentials(field)
                waves.add_anomalies(field, excess)
                advance()
        return field

    def beyond_prisms(self, lat: Array, lon: Array, height: Array) -> Array:
        """The gravity anomaly in mGal at points on the ground, less 2πGρH − c."""
        on_levels = (self.at(values, lat, lon) for values in self.smooth)
        curvature = -1.5 * self.at(self.on_surface, lat, lon) / (EARTH_RADIUS * MGAL)
        return self.levels.blend(on_levels, height) + curvature

    def at(self, values: Array, lat: Array, lon: Array) -> Array:
        """One of its grids at points."""
        return interpolated(self.lattice, values, lat, lon)


class Waves:
    """The spectra of the masses in one strip."""

    def __init__(
        self,
        masses: Masses,
        lattice: Lattice,
        strip: Strip,
        sheets: list[NDArray[np.float32]],
        cutoff: float,
        long_cutoff: float,
    ) -> None:
        self.masses, self.strip, self.heights = masses, strip, masses.levels()
        # The mean is the limit of a very long wave.
        self.k = k = np.maximum(strip.wavenumber, 1e-4 * min(cutoff, 1e-6))
        self.unresolved = ramp(k, (1 - _TAPER) * cutoff, (1 + _TAPER) * cutoff)
        self.long = self.unresolved * (1 - ramp(k, long_cutoff / 2, long_cutoff))
        #: Only long waves are continued down; for the others the exponential could overflow.
        self.long_k = np.minimum(k, max((1 + _TAPER) * cutoff, long_cutoff))
        self.sharpening = 1 / (
            _damping(strip.north, lattice.lat, masses.lattice.lat)
            * _damping(strip.east, lattice.lon, masses.lattice.lon)
        )
        self.sheets = [self.sharpening * strip.spectrum(sheet) for sheet in sheets]
        self.load: Array = sum(self.sheets, np.zeros(k.shape))
        #: The one sheet at sea level that has the same outer field.
        self.outer: Array = sum(
            (sheet * np.exp(self.long_k * z) for sheet, z in self._stack()), np.zeros(k.shape)
        )
        self.roots = -self.load * np.exp(-k * COMPENSATION_DEPTH)

    @classmethod
    def by_strip(
        cls, masses: Masses, lattice: Lattice, average: Averaging, max_degree: int, longest: float
    ) -> "Iterator[Waves]":
        """The waves up to the degree `longest` count as the long ones."""
        cutoff = (max_degree + 1) / EARTH_RADIUS
        sheets = [sheet.astype(np.float32) for sheet in masses.sheets(average)]
        for strip in strips(lattice, _RINGING_WAVES * 2 * np.pi / min(cutoff, 1e-4)):
            yield cls(masses, lattice, strip, sheets, cutoff, max(longest, 1.0) / EARTH_RADIUS)

    def anomaly_in_the_air(self, z: float) -> Array:
        """The strip's share of the gravity anomaly in mGal at a height, where that is aloft."""
        attraction = potential = self._harmonic(z)
        for sheet, level in self._stack():
            faded = sheet * np.exp(-self.k * abs(z - level))
            # A point on a sheet's own level is above the rock that the sheet stands for.
            attraction, potential = (
                attraction + faded * (1 if z >= level else -1),
                potential + faded,
            )
        spectrum = attraction - 1.5 * potential / np.maximum(self.k * EARTH_RADIUS, 1.5)
        return self.strip.values(_TWO_PI_G * spectrum) / MGAL

    def add_potentials(self, field: TerrainField) -> None:
        """Level by level. The sheets below are carried up, and those above down."""
        k, rows, steps = self.k, self.strip.rows, np.diff(self.heights)
        above = [np.zeros(k.shape)]
        for sheet, step in zip(self.sheets[:0:-1], steps[::-1], strict=True):
            above.append((above[-1] + sheet) * np.exp(-k * step))
        below = np.zeros(k.shape)
        for (sheet, z), step, hat in zip(
            self._stack(), np.r_[0.0, steps], np.eye(self.heights.size), strict=True
        ):
            below = below * np.exp(-k * step) + sheet
            whole = below + above.pop()
            shares = np.interp(field.surface[rows], self.heights, hat)
            if z == 0 or shares.any():
                potential = self.strip.values(_TWO_PI_G / k * (whole + self._harmonic(z)))
                field.on_surface[rows] += shares * potential
                field.at_sea_level[rows] += potential * (z == 0)

    def add_anomalies(self, field: TerrainField, excess: Array | None) -> None:
        k, strip, masses = self.k, self.strip, self.masses
        long = _TWO_PI_G * self.long * (self.outer + self.roots)
        field.long_potential[strip.rows] += strip.values(long / k)
        field.long_anomaly[strip.rows] += strip.values(long * (1 - 1.5 / (k * EARTH_RADIUS))) / MGAL

        far = _far_kernel(k, masses.reach) / (2 * np.pi)
        moment = sum((sheet * z for sheet, z in self._stack()), np.zeros(k.shape))
        varying = 0.0 if excess is None else self.sharpening * strip.spectrum(excess)
        for z, grid in zip(field.levels.heights, field.smooth, strict=True):
            # The prisms lack the far zone's part of c, and the slab's varying density.
            sheet = self._harmonic(z) - far * (moment - z * self.load + varying * z**2 / 2)
            sheet -= varying * np.sign(z) * np.expm1(-k * abs(z)) / k
            sheet[0, 0] -= masses.density * (
                masses.bottom + far[0, 0] * (z - masses.bottom) ** 2 / 2
            )
            grid[strip.rows] += strip.values(_TWO_PI_G * sheet) / MGAL

    def _harmonic(self, z: float) -> Array:
        """The roots that the model lacks, less the terrain that it has, as a sheet at height z."""
        roots = self.unresolved * self.roots * np.exp(-np.minimum(self.k, 1e-3) * z)
        return np.asarray(roots - (1 - self.unresolved) * self.outer * np.exp(-self.long_k * z))

    def _stack(self) -> "zip[tuple[Array, float]]":
        return zip(self.sheets, self.heights.tolist(), strict=True)


def merged_lattice(dem: Lattice, max_degree: int, steps: tuple[float, float]) -> Lattice:
    """The DEM's cells, merged up to these steps, and as far as the model's shortest wave allows."""
    wave = 360 / max(max_degree, 1)
    affordable = math.sqrt(
        dem.lat.count * dem.lat.step * dem.lon.count * dem.lon.step / _MOST_NODES
    )
    axes = []
    for axis, wanted in zip((dem.lat, dem.lon), steps, strict=True):
        step = min(wanted, wave / _NODES_PER_WAVE)
        merged = max(
            math.floor(step / axis.step + 1e-6),
            math.ceil(min(affordable, wave / _FEWEST_PER_WAVE) / axis.step),
        )
        count = max(math.ceil(axis.count / merged), 2)
        step = axis.step * axis.count / count
        axes.append(Axis(axis.first + (step - axis.step) / 2, step, count))
    return Lattice(*axes)


def _damping(wavenumbers: Array, merged: Axis, fine: Axis) -> Array:
    """What merging the cells of an axis does to each wave."""
    cycles = np.arange(wavenumbers.size).reshape(wavenumbers.shape) / (2 * wavenumbers.size)
    return np.asarray(np.sinc(cycles) / np.sinc(cycles * fine.step / merged.step))


def _far_kernel(k: Array, reach: float) -> Array:
    """The spectrum of 1/l³ beyond `reach`: 2π/reach times x ∫ J0(t)/t² dt from x = k·reach on."""
    x = np.linspace(0.0, 200.0, 20_001)
    inner = integrate.cumulative_simpson(special.j0(x), x=x, initial=0.0)
    shape = special.j0(x) - x * (1 - inner + special.j1(x))
    return np.asarray(2 * np.pi / reach * np.interp(k * reach, x, shape, right=0.0))
