"""The solution as grids, and how far interpolation in them departs from the solution itself."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from glgcore.adjust.corrector import Corrector
from glgcore.adjust.model import Model
from glgcore.base.arrays import Array, sin_cos, wrap_longitude
from glgcore.base.errors import InputError, warn
from glgcore.base.extent import bounding_region, crop, nodes_within, round_nodes
from glgcore.base.grids import MAX_NODES, Axis, Lattice, Region, Spacing, check_units, unpack
from glgcore.base.sampling import sample

#: A grid may depart from the solution by so many metres, or by this share of its sigma if more.
TOLERANCE, SIGMA_SHARE = 0.005, 0.25
# The probes may miss the very worst place, so a spacing is chosen with this much to spare.
_SAFETY = 0.85
# The default grid is made finer only if it then has no more nodes than this.
_MOST_NODES = 4_000_000
# So many marks are probed at first, and the worst of them at each finer spacing.
_PROBED, _PROBED_AGAIN, _SCATTERED = 2500, 200, 200
_MOST_TRIALS = 12
# A cell's middle and those of its sides, where bilinear interpolation errs most.
_IN_CELL = np.array([[0.5, 0.5, 0.5, 0.0, 1.0], [0.5, 0.0, 1.0, 0.5, 0.5]])
_ROUND_SECONDS = (
    600,
    300,
    150,
    120,
    60,
    30,
    20,
    15,
    10,
    5,
    3,
    2,
    1,
    0.5,
    0.2,
    0.1,
    0.05,
    0.02,
    0.01,
)


@dataclass(frozen=True, eq=False)
class Departure:
    """How far a grid is from the solution around some places, which come worst first."""

    #: The most, in metres and as a multiple of what is tolerated.
    metres: float
    excess: float
    lat: Array
    lon: Array


class HybridGrids:
    """Makes the grids of one solution. A height term takes its heights from the `dem`."""

    def __init__(
        self,
        model: Model,
        corrector: Corrector,
        weights: Array,
        dem: xr.DataArray | None,
        threads: int | None,
    ) -> None:
        """The corrector bends most at the marks with the largest `weights` R l."""
        if model.design.height_term and dem is None:
            raise InputError("with a height term, the grids need a DEM: give dem= or --dem")
        if dem is not None:
            if not model.design.height_term:
                raise InputError("a DEM serves the height term, and this solution has none")
            unpack(dem, "the DEM")
            check_units(dem, "m", "the DEM")
        self._model, self._corrector, self._dem, self._threads = model, corrector, dem, threads
        self._marks = model.targets[np.argsort(-np.abs(weights))]

    def lattice(self, region: Region | None, spacing: Spacing | None) -> Lattice:
        """The nodes asked for, or else ones fine enough. Too coarse ones get a warning."""
        around = bounding_region(self._marks.lat, self._marks.lon, share=0.05, least=0.001)
        if self._model.geoid.grid is None:
            nodes = Lattice.over(*round_nodes(around))
        else:
            nodes = nodes_within(unpack(crop(self._model.geoid.grid, around))[0], around)
        nodes = Lattice.over(
            nodes.region if region is None else region,
            nodes.spacing if spacing is None else spacing,
        )
        found = self.departure(nodes)
        if found.excess <= (_SAFETY if spacing is None else 1.0):
            return nodes
        if spacing is None and (finer := self._subdivided(nodes, found)) is not None:
            return finer
        if found.excess > 1:
            warn(
                f"the grid departs from transform by up to {1000 * found.metres:.0f} mm, as it is "
                f"too coarse for the solution; {self._advice(nodes, found)}"
            )
        return nodes

    def on(self, lattice: Lattice) -> xr.Dataset:
        """``correction``, ``sigma`` and, unless N came from a column, ``hybrid``."""
        source, (lat, lon) = self._model.geoid, lattice.mesh()
        correction, sigma = self._correction(lat, lon)
        layers = {"correction": correction, "sigma": sigma}
        if np.isnan(correction).all():
            raise InputError(f"the region, {lattice}, is outside the DEM")
        if np.isnan(correction).any():
            warn(f"the DEM has no height at {np.isnan(correction).sum():,} nodes, which are gaps")
        if not source.from_column:
            layers["hybrid"] = correction + self._geoid(lat, lon)
            if np.isnan(layers["hybrid"]).all():
                raise InputError(f"the region, {lattice}, is outside the geoid")
        attrs = {} if source.grid is None else source.grid.attrs
        frame = {key: attrs.get(key) for key in ("ellipsoid", "tide_system")}
        return xr.Dataset(
            {name: lattice.grid(values, units="m", **frame) for name, values in layers.items()}
        )

    def departure(self, nodes: Lattice, before: Departure | None = None) -> Departure:
        """That of a grid on these nodes, which need not exist: only some of its cells are made."""
        if min(nodes.shape) < 2:
            return Departure(0.0, 0.0, np.empty(0), np.empty(0))
        lat, lon = self._probes(nodes) if before is None else (before.lat, before.lon)
        cells, shares = [], []
        for axis, place, fixed in zip((nodes.lat, nodes.lon), (lat, lon), _IN_CELL, strict=True):
            steps = (place - axis.first) / axis.step
            cells.append(np.floor(steps).clip(0, axis.count - 2)[:, None])
            # For each place: its cell's four corners, the fixed probes, and itself.
            corners = [0, 0, 1, 1] if axis is nodes.lat else [0, 1, 0, 1]
            own = np.tile([*corners, *fixed], (place.size, 1))
            shares.append(np.column_stack([own, steps - cells[-1][:, 0]]))
        at_lat = (nodes.lat.first + nodes.lat.step * (cells[0] + shares[0])).clip(-90, 90)
        at_lon = nodes.lon.first + nodes.lon.step * (cells[1] + shares[1])
        distinct, which = np.unique(at_lat + 1j * at_lon, return_inverse=True)
        correction, sigma = self._correction(distinct.real.copy(), distinct.imag.copy())
        hybrid = (correction + self._geoid(distinct.real, distinct.imag))[which].reshape(
            at_lat.shape
        )

        north, east = shares
        weights = [(1 - north) * (1 - east), (1 - north) * east, north * (1 - east), north * east]
        error = np.nan_to_num(np.abs(np.einsum("cpk,pc->pk", weights, hybrid[:, :4]) - hybrid))
        excess = error / np.fmax(TOLERANCE, SIGMA_SHARE * sigma[which].reshape(error.shape))
        worst = np.argsort(-excess.max(axis=1))[:_PROBED_AGAIN]
        return Departure(float(error.max()), float(excess.max()), lat[worst], lon[worst])

    def _probes(self, nodes: Lattice) -> tuple[Array, Array]:
        """The marks among the nodes, and places strewn evenly over them."""
        west, east, south, north = nodes.region
        lat, lon = self._marks.lat, wrap_longitude(self._marks.lon, west)
        inside = np.flatnonzero((lat >= south) & (lat <= north) & (lon <= east))[:_PROBED]
        up, right = np.outer(np.sqrt([2, 3]), np.arange(1, _SCATTERED + 1)) % 1
        return (
            np.append(lat[inside], south + up * (north - south)),
            np.append(lon[inside], west + right * (east - west)),
        )

    def _subdivided(self, nodes: Lattice, found: Departure) -> Lattice | None:
        """The same nodes with enough between them; None if those would be too many."""
        widths = np.array([nodes.lat.step, nodes.lon.step * sin_cos(found.lat[:10])[1].max()])
        parts = np.ones(2, dtype=int)
        for _ in range(_MOST_TRIALS):
            # The error falls as the square of the cells' width, or more slowly.
            width = np.max(widths / parts) * min(math.sqrt(_SAFETY / found.excess), 0.95)
            parts = np.maximum(np.ceil(widths / width - 0.04), 1).astype(int)
            if np.prod(parts * nodes.shape, dtype=float) > _MOST_NODES:
                break
            finer = Lattice(*map(_in_parts, (nodes.lat, nodes.lon), parts.tolist()))
            found = self.departure(finer, found)
            if found.excess <= _SAFETY:
                return finer
        return None

    def _advice(self, nodes: Lattice, found: Departure) -> str:
        """Name the coarsest round spacing that would do."""
        step = max(nodes.lat.step, nodes.lon.step)
        for seconds in _ROUND_SECONDS:
            if seconds / 3600 > step * math.sqrt(1.5 / max(found.excess, 1.6)):
                continue
            step = seconds / 3600
            counts = [
                math.ceil((a.last - a.first) / step - 1e-6) + 1 for a in (nodes.lat, nodes.lon)
            ]
            if math.prod(counts) > MAX_NODES or nodes.lat.first + step * (counts[0] - 1) > 90:
                return f"use transform, or a smaller region with a spacing of {seconds:g}s or less"
            finer = Lattice(
                Axis(nodes.lat.first, step, counts[0]), Axis(nodes.lon.first, step, counts[1])
            )
            found = self.departure(finer, found)
            if found.excess <= _SAFETY:
                return (
                    f"a spacing of {seconds:g}s ({step:.6g} degrees) would do, with "
                    f"{math.prod(counts):,} nodes"
                )
        return "use transform, as no spacing would do"

    def _correction(self, lat: Array, lon: Array) -> tuple[Array, Array]:
        """With its sigma. Both are NaN where the DEM has no height."""
        height = np.zeros(lat.shape)
        if self._dem is not None:
            # A receiver over the sea is at its surface, not on its floor.
            lowest = min(float(self._model.marks["height"].min()), 0.0)
            height = np.maximum(sample(self._dem, lat=lat, lon=lon, missing="nan"), lowest)
        targets = self._model.targets_at(lat, lon, np.nan_to_num(height))
        correction, variance = self._corrector.at(targets, (), self._threads)
        return correction + 0 * height, np.sqrt(variance) + 0 * height

    def _geoid(self, lat: Array, lon: Array) -> Array | float:
        grid = self._model.geoid.grid
        return 0.0 if grid is None else sample(grid, lat=lat, lon=lon, missing="nan")


def _in_parts(axis: Axis, parts: int) -> Axis:
    return Axis(axis.first, axis.step / parts, (axis.count - 1) * parts + 1)
