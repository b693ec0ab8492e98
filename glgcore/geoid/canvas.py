"""The whole chain in miniature: a coarse plane grid on which residual fields can be simulated.

Its cells follow from the data alone, so nothing found on it depends on the result's spacing.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from glgcore.base.arrays import Array, Indices
from glgcore.base.ellipsoids import EARTH_RADIUS, MGAL
from glgcore.base.fft import fast_length, transform_plane, transform_rows
from glgcore.base.grids import Axis, Lattice, Region
from glgcore.geoid import gaps, layout
from glgcore.geoid.layout import Layout
from glgcore.geoid.model_spectrum import DEGREES
from glgcore.geoid.planar import ramp
from glgcore.geoid.resampling import cell_positions
from glgcore.geoid.residuals import Samples, signal_variance
from glgcore.geoid.settings import Settings
from glgcore.stochastic.collocation import Collocation
from glgcore.stochastic.functions import positions
from glgcore.stochastic.parts import Field
from glgcore.stochastic.places import Places
from glgcore.stochastic.reml import Fit
from glgcore.stochastic.sites import Sites

Complex = NDArray[np.complex128]

GRAVITY = 9.8
#: From each degree of the anomalies in mGal to the geoid in metres.
TO_METRES = EARTH_RADIUS * MGAL / GRAVITY / (DEGREES - 1).clip(1.0)
_MOST_CELLS, _FEWEST_CELLS = 160, 24
# Stations in so many parts of a cell's side sample its finer waves apart.
_PARTS = 6
# A cell whose noise has less than this share of the signal's variance keeps its own value.
_CLEAN = 0.02
_BATCH = 8


@dataclass(frozen=True, eq=False)
class Draw:
    """Two simulated fields at once, as real and imaginary parts."""

    #: The true field's, on the whole domain.
    spectrum: Complex
    #: What gridding makes of its samples, on the canvas.
    gridded: Complex


@dataclass(frozen=True, eq=False)
class Canvas:
    """Nearly square cells over the computation, and the data's means in those that have any."""

    lattice: Lattice
    observed: NDArray[np.bool_]
    #: For each observed cell: the mean in mGal, and the variance of its error.
    values: Array
    noise: Array
    covariance: Fit
    #: The cells within the nodes of the computation. Beyond them the residuals count as zero.
    integrated: NDArray[np.bool_]
    #: That of the wave which fits once along the diagonal of the data.
    longest_degree: float

    @classmethod
    def of(
        cls, samples: Samples, covariance: Fit, laid_out: Layout, settings: Settings
    ) -> "Canvas":
        area = layout.widened(laid_out.extent, layout.margin_for(settings.max_degree))
        lattice = _lattice(samples, layout.union(area, settings.region or area))
        row, column = cell_positions(lattice, samples.lat, samples.lon)

        def keys(parts: int) -> Indices:
            rows, columns = (
                np.clip((place + 0.5) * parts, 0, count * parts - 1).astype(np.intp)
                for place, count in zip((row, column), lattice.shape, strict=True)
            )
            cell = rows // parts * lattice.lon.count + columns // parts
            return np.asarray((cell * parts + rows % parts) * parts + columns % parts)

        cell, size = keys(1), math.prod(lattice.shape)
        # What the cells are too coarse for counts as noise, unless the data fill them.
        finer = 0.0 if samples.cell else fine_variance(covariance, 180 / lattice.lat.step)
        weights = 1 / (samples.noise + finer + 1e-12)
        total = np.bincount(cell, weights, size)
        observed = total > 0
        values = np.bincount(cell, weights * samples.values, size)[observed] / total[observed]
        noise = np.bincount(cell, weights**2 * samples.noise, size)[observed] / total[observed] ** 2
        if finer:
            spread = np.bincount(np.unique(keys(_PARTS)) // _PARTS**2, None, size)[observed]
            noise += finer * (1 / spread - 1 / _PARTS**2)
        observed = observed.reshape(lattice.shape)
        integrated = observed | layout.in_cells(laid_out.lattice, *lattice.mesh())
        longest = 360 / math.hypot(*layout.sides(laid_out.extent))
        return cls(lattice, observed, values, noise, covariance, integrated, longest)

    @cached_property
    def domain(self) -> tuple[int, int]:
        """The shape of the periodic plane, which has the canvas in its corner."""
        rows, columns = (fast_length(round(1.8 * count)) for count in self.lattice.shape)
        return rows, columns

    @cached_property
    def steps(self) -> tuple[float, float]:
        """A cell's length and width in radians."""
        width, length = layout.sides(self.lattice.region)
        rows, columns = self.lattice.shape
        return math.radians(length) / (rows - 1), math.radians(width) / (columns - 1)

    @cached_property
    def degrees(self) -> Array:
        """The degree of each wave on the domain."""
        north, east = (
            2 * np.pi * np.fft.fftfreq(count, step)
            for count, step in zip(self.domain, self.steps, strict=True)
        )
        degrees = np.hypot(north[:, None], east)
        # The mean stands for all the waves that are longer than the domain.
        degrees[0, 0] = math.sqrt(north[1] * east[1]) / 3.5
        return np.asarray(degrees)

    @property
    def finest_degree(self) -> float:
        """The degree up to which the domain has as many waves as the sphere."""
        return 2 * math.sqrt(math.pi / math.prod(self.steps))

    @cached_property
    def covered(self) -> NDArray[np.bool_]:
        """The cells among the data, as opposed to those in gaps and outside."""
        distance = ndimage.distance_transform_edt(~self.observed)
        near = distance <= 2 * math.sqrt(self.observed.size / self.observed.sum())
        return np.asarray(distance <= max(2 * float(np.median(distance[near])), 1.0))

    @cached_property
    def window(self) -> Array:
        """One deep inside the data, and falling smoothly to zero at their edge."""
        blur = math.sqrt(self.covered.sum()) / 10
        blurred = ndimage.gaussian_filter(self.covered * 1.0, blur, mode="constant")
        return ramp(blurred / blurred.max(), 0.3, 1.0)

    def by_wave(self, by_degree: Array) -> Array:
        """Interpolated from a value for each of the `DEGREES`."""
        below, fraction = self._between_degrees
        return np.asarray(by_degree[below] + fraction * np.diff(by_degree)[below])

    @cached_property
    def _between_degrees(self) -> tuple[Indices, Array]:
        below = np.minimum(self.degrees, DEGREES[-2]).astype(np.intp)
        return below, np.minimum(self.degrees - below, 1.0)

    def powers(self, degree_variances: Array) -> Array:
        """The variance of each wave, for a field with these degree variances."""
        area = math.prod(self.domain) * math.prod(self.steps)
        return np.asarray(2 * np.pi / area * self.by_wave(degree_variances) / self.degrees)

    def spectrum(self, values: NDArray[np.inexact]) -> Complex:
        """Of values on the canvas, with zeros on the rest of the domain."""
        return np.asarray(transform_plane("forward", values, self.domain) / math.prod(self.domain))

    def field(self, spectrum: "Array | Complex") -> Complex:
        rows, columns = self.lattice.shape
        along_rows = transform_rows("backward", spectrum, self.domain[1])[:, :columns]
        return transform_rows("backward", along_rows.T, self.domain[0]).T[:rows]

    def gridded(self, values: Array) -> Array:
        """Grids ``[row, column, …]`` from the observed cells' values ``[cell, …]``."""
        return np.asarray(self._gridding @ values).reshape(*self.lattice.shape, *values.shape[1:])

    def draws(self, degree_variances: Array, count: int) -> Iterator[Draw]:
        """Random fields with these degree variances, observed and gridded as the data were."""
        random, amplitudes = np.random.default_rng(count), np.sqrt(self.powers(degree_variances))

        def normal(*shape: int) -> Complex:
            return random.standard_normal((*shape, 2)).view(np.complex128)[..., 0]

        for _ in range(count // _BATCH):
            spectra = amplitudes * normal(_BATCH, *self.domain)
            seen = np.column_stack([self.field(each)[self.observed] for each in spectra])
            seen += np.sqrt(self.noise)[:, None] * normal(*seen.shape)
            grids = self.gridded(seen.view(np.float64)).view(np.complex128)
            yield from map(Draw, spectra, np.moveaxis(grids, -1, 0))

    @cached_property
    def _gridding(self) -> sparse.csr_array:
        """The matrix from the observed cells to all of them."""
        observed, covariance = self.observed.ravel(), self.covariance
        clean = observed.copy()
        clean[observed] = self.noise <= _CLEAN * signal_variance(covariance)
        every = sparse.eye_array(observed.size, format="csr")
        matrix = sparse.diags_array(clean * 1.0) @ every[:, observed]
        wanted = self.integrated.ravel() & ~clean
        if not wanted.any() or not covariance.layers:
            return sparse.csr_array(matrix)
        rim = gaps.around(wanted.reshape(self.lattice.shape), self.observed).ravel()
        points = positions(*self.lattice.mesh())
        sites = Sites(points[rim], "sparse")
        wanted[wanted] = gaps.within_reach(covariance, sites, points[wanted]) > 0
        system = gaps.solved(covariance, sites, np.zeros(len(sites)), self.noise[rim[observed]], 1)
        weights = Collocation(system).operator(
            Field(covariance.layers), sites, Places(points[wanted])
        )
        return sparse.csr_array(matrix + every[:, wanted] @ weights @ every[rim][:, observed])


def markov_spectrum(covariance: Fit) -> Array:
    """The degree variances of a sum of second-order Markov functions."""
    total = np.zeros(DEGREES.size)
    for layer in covariance.layers:
        x = 1000 * layer.term.length / EARTH_RADIUS
        total += 3 * layer.term.variance * x**2 * DEGREES / (1 + (DEGREES * x) ** 2) ** 2.5
    return total


def fine_variance(covariance: Fit, degree: float) -> float:
    """Their sum beyond a degree."""
    terms = (layer.term for layer in covariance.layers)
    return sum(
        term.variance / (1 + (degree * 1000 * term.length / EARTH_RADIUS) ** 2) ** 1.5
        for term in terms
    )


def _lattice(samples: Samples, area: Region) -> Lattice:
    west, east, south, _ = area
    width, length = layout.sides(area)
    # A grid's cells must each have a node. Between stations, gridding is simulated.
    step = 1.02 * samples.cell or min(
        math.sqrt(width * length / samples.lat.size) / 3, min(width, length) / _FEWEST_CELLS
    )
    step = max(
        step, math.sqrt(width * length) / _MOST_CELLS, max(width, length) / (3 * _MOST_CELLS)
    )
    rows, columns = (max(int(side / step), 2) for side in (length, width))
    dlat, dlon = length / rows, (east - west) / columns
    return Lattice(Axis(south + dlat / 2, dlat, rows), Axis(west + dlon / 2, dlon, columns))
