"""Stokes's integral by the one-dimensional spherical FFT (Haagmans and others, 1993)."""

import math

import numpy as np
import xarray as xr

from glgcore._ext import kernels
from glgcore.base.arrays import Array, positive_number, sin_cos
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.ellipsoids import EARTH_RADIUS, MGAL, as_ellipsoid, normal_gravity
from glgcore.base.errors import InputError
from glgcore.base.fft import borrow_plan, fast_length, transform_rows
from glgcore.base.grids import Lattice, check_units, unpack
from glgcore.geoid.kernels import WongGore, tabulate_removed_part

_TILE_PARALLELS = 32


def stokes(
    residuals: xr.DataArray,
    *,
    kernel: WongGore | None = None,
    cap: float | None = None,
    threads: int | None = None,
) -> xr.DataArray:
    """Turn a grid of gravity anomalies in mGal into geoid heights in metres.

    N = R/(4πγ) ∬ Δg S(ψ) dσ over the grid's cells, with R = 6371 km and γ the normal
    gravity of GRS80 at each parallel. The result equals the direct sum to rounding.
    The singular cell and its neighbours are integrated over their true shapes.

    Parameters
    ----------
    residuals
        Anomalies with no gaps. Outside the grid they count as zero.
    kernel
        A modification; by default Stokes's own kernel is used.
    cap
        A spherical distance in degrees. Cells with their node beyond it are left out.
    """
    lattice, values = unpack(residuals, "the anomaly grid")
    check_units(residuals, "mGal", "the anomaly grid")
    if min(lattice.shape) < 2:
        raise InputError("Stokes's integral needs at least 2 × 2 nodes")
    if not np.isfinite(values).all():
        raise InputError(
            f"the anomaly grid has no value at {np.sum(~np.isfinite(values))} nodes; "
            "fill the gaps, with zero if it holds residuals"
        )
    if kernel is not None and not isinstance(kernel, WongGore):
        raise InputError(f"kernel must be a WongGore or None, not {kernel!r}")
    radius = 180.0 if cap is None else min(positive_number("cap", cap), 180.0)

    integral = _Integral(lattice, kernel, radius)(values, threads)
    gamma = normal_gravity(as_ellipsoid("GRS80"), lattice.latitudes)
    integral *= (EARTH_RADIUS * MGAL / (4 * np.pi * gamma))[:, None]
    labels = {key: residuals.attrs.get(key) for key in ("ellipsoid", "tide_system")}
    return lattice.grid(integral, "geoid", units="m", **labels)


class _Integral:
    """∬ f S(ψ) dσ on the unit sphere, for the nodes of one lattice."""

    def __init__(self, lattice: Lattice, kernel: WongGore | None, cap: float) -> None:
        self.shape = lattice.shape
        self.lat, self.cos_lat = np.radians(lattice.latitudes), sin_cos(lattice.latitudes)[1]
        self.dlat, self.dlon = math.radians(lattice.lat.step), math.radians(lattice.lon.step)

        # The near zone reaches across the seam if the data (nearly) circle the globe.
        turn, columns = lattice.lon.nodes_per_turn(), lattice.lon.count
        self.circle = 2 * columns
        if turn is not None and turn < 2 * columns:
            self.circle, self.dlon = turn, 2 * math.pi / turn
        elif columns * lattice.lon.step > 360:
            raise InputError("the grid overlaps itself, and its step does not divide 360 degrees")
        self.distinct = min(columns, self.circle)
        self.lon_term = np.sin(np.arange(self.distinct) * self.dlon / 2) ** 2
        self.length = fast_length(self.distinct)
        self.twist = np.exp(0.5j * np.pi * np.arange(self.length) / self.length)

        self.cap = math.radians(cap)
        # A node right on the cap's edge is inside, whichever way its distance rounds.
        self.cap_term = math.sin(self.cap / 2) ** 2 * (1 + 1e-10)
        widest = min(self.lat[-1] - self.lat[0] + self.distinct * self.dlon, self.cap)
        self.pieces, self.pieces_per_unit = tabulate_removed_part(kernel, widest)

    def __call__(self, values: Array, threads: int | None) -> Array:
        rows, columns = self.shape
        distinct, twist = self.distinct, self.twist[: self.distinct]
        edges = np.clip([self.lat - self.dlat / 2, self.lat + self.dlat / 2], -np.pi / 2, np.pi / 2)
        areas = self.dlon * (np.sin(edges[1]) - np.sin(edges[0]))
        bands = slices(rows, _TILE_PARALLELS)
        circles = np.zeros((rows, self.circle))
        circles[:, :distinct] = values[:, :distinct]
        spectra = np.empty((rows, 2, self.length))
        totals = np.zeros_like(spectra)
        result = np.empty(self.shape)

        def forward(band: slice) -> Array:
            weighted = values[band, :distinct] * (areas[band, None] / self.length) * twist
            spectrum = transform_rows("forward", weighted, self.length)
            return np.stack([spectrum.real, spectrum.imag], axis=1)

        def add(tile: tuple[slice, slice], sums: Array) -> None:
            first, second = tile
            totals[first] += sums[: first.stop - first.start]
            if second != first:
                totals[second] += sums[first.stop - first.start :]

        def backward(band: slice) -> Array:
            spectrum = totals[band, 0] + 1j * totals[band, 1]
            far = (transform_rows("backward", spectrum, self.length)[:, :distinct] / twist).real
            near = kernels.near_zone(
                circles, self.lat, self.dlat, self.dlon, self.cap_term,
                band.start, band.stop, distinct,
            )  # fmt: skip
            return np.take(far + near, np.arange(columns), axis=1, mode="wrap")

        tiles = [
            (first, second)
            for index, first in enumerate(bands)
            for second in bands[index:]
            if self.lat[second.start] - self.lat[first.stop - 1] <= self.cap + self.dlat
        ]
        run_blocks(forward, bands, spectra.__setitem__, threads=threads, label="Stokes: spectra")
        run_blocks(
            lambda tile: self._tile(*tile, spectra), tiles, add, threads=threads, label="Stokes"
        )
        run_blocks(backward, bands, result.__setitem__, threads=threads, label="Stokes: near zone")
        return result

    def _tile(self, first: slice, second: slice, spectra: Array) -> Array:
        """What two bands of parallels give each other: the kernel is symmetric in them."""
        if first == second:
            rows = np.r_[first]
            pairs = np.column_stack(np.triu_indices(rows.size))
        else:
            rows, split = np.r_[first, second], first.stop - first.start
            pairs = np.mgrid[:split, split : rows.size].reshape(2, -1).T
        # Small squares of pairs share their parallels' spectra while these are in the cache.
        pairs = np.ascontiguousarray(pairs[np.lexsort((pairs // 4).T)], dtype=np.intp)
        kernel_rows = kernels.KernelRows(
            self.lat[rows], self.cos_lat[rows], self.lon_term, self.twist,
            self.pieces, self.pieces_per_unit, self.cap_term,
        )  # fmt: skip
        # Rows a power of two apart would all compete for the same few cache lines.
        data, sums = kernels.aligned_zeros(2, rows.size, 2, self.length + 72)
        data[..., : self.length] = spectra[rows]
        with borrow_plan("forward", self.length) as plan:
            twisted, transformed = plan.input.view(np.float64), plan.output.view(np.float64)
            for batch in slices(len(pairs), 2 * len(twisted)):
                kernel_rows.fill(pairs[batch], twisted)
                plan.execute()
                kernels.add_products(transformed, pairs[batch], data, sums)
        return np.asarray(sums[..., : self.length])
