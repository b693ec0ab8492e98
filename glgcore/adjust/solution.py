"""A solved adjustment, and the heights that it gives."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from glgcore.adjust.components import SIGNAL, SIGNS, UNSPLIT, Component
from glgcore.adjust.differences import height_differences
from glgcore.adjust.marks import misclosures
from glgcore.adjust.model import Model
from glgcore.adjust.new_noise import NewNoise
from glgcore.adjust.screening import screen
from glgcore.base import tables
from glgcore.base.arrays import Array, coordinates
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.display import Displayed
from glgcore.base.errors import InputError, check_choice, some_of, warn
from glgcore.base.extent import bounding_region, crop, nodes_within, round_nodes
from glgcore.base.grids import Lattice, Region, Spacing, unpack
from glgcore.base.sampling import sample
from glgcore.stochastic.functions import Covariance, describe, positions
from glgcore.stochastic.parts import as_matrix, diagonal, multiply

_BLOCK_ENTRIES = 2**23
_TILE_SIDES = 32, 48


class Solution(Displayed):
    """What `Adjustment.solve` and `load_solution` return. Heights and sigmas are in metres.

    The corrector is A x + trend + s. It holds none of the noise, and its sigma includes the
    uncertainty of x.
    """

    def __init__(self, model: Model, threads: int | None = None) -> None:
        self._model, self._threads = model, threads
        self._fit = model.regression(threads)

    def _summary(self) -> tuple[str, dict[str, pd.DataFrame]]:
        parameters = {
            "value": self.parameters,
            "sigma": np.sqrt(np.diag(self.parameter_covariance)),
        }
        return f"Solution for {len(self._model.marks):,} marks, surface {self.surface}", {
            "Parameters": pd.DataFrame(parameters).rename_axis("name").reset_index(),
            "Components, m": self.sigmas.rename_axis("component").reset_index(name="sigma"),
            "Signal, m² and km": pd.DataFrame(describe(self.signal) if self.signal else []),
            "Left out": self.rejected[["id", "reason"]],
        }

    @property
    def surface(self) -> str:
        """The surface's name, as stated or as chosen."""
        return self._model.surface.name

    @property
    def surface_comparison(self) -> pd.DataFrame | None:
        """The table that ``surface="auto"`` chose from."""
        return self._model.evidence.get("surface_comparison")

    @property
    def empirical_covariance(self) -> pd.DataFrame | None:
        """The two-step route's covariances by distance in km, and the function fitted to them."""
        return self._model.evidence.get("empirical_covariance")

    @property
    def parameters(self) -> pd.Series:
        """The surface's parameters x, by name."""
        return pd.Series(self._fit.parameters()[0], index=self._model.surface.parameter_names())

    @property
    def parameter_covariance(self) -> pd.DataFrame:
        names = self.parameters.index
        return pd.DataFrame(self._fit.parameters()[1], index=names, columns=names)

    @property
    def parameter_correlation(self) -> pd.DataFrame:
        sigmas = np.sqrt(np.diag(self.parameter_covariance))
        return self.parameter_covariance / np.outer(sigmas, sigmas)

    def cross_covariance(
        self, kind: str, factors: Mapping[str, float] | None = None
    ) -> pd.DataFrame:
        """The covariance ``[parameter, mark]`` of x with the residuals of h, H, N or signal.

        It is zero if the stated covariances are right. `factors` says by what the true ones
        differ, component by component.
        """
        model = self._model
        check_choice("kind", kind, [*SIGNS, SIGNAL])
        for name in dict(factors if factors is not None else {}):
            check_choice("component", name, [component.name for component in model.components])
        estimator = self._fit.estimator().T
        spread = np.zeros_like(estimator)
        for component in model.components:
            factor = 1.0 if factors is None else factors.get(component.name, 1.0)
            spread += factor * self._multiply([component], estimator)
        cross = SIGNS.get(kind, 1.0) * self._multiply(
            model.of_kind(kind), self._fit.project(spread)
        )
        return pd.DataFrame(cross.T, index=self.parameters.index, columns=model.marks.index)

    @property
    def signal(self) -> Covariance | None:
        """The signal's covariance function, as stated or as fitted."""
        return self._model.function(SIGNAL)

    @property
    def sigmas(self) -> pd.Series:
        """The root mean variance at the marks of each component of noise and signal."""
        count = len(self._model.marks)
        return pd.Series(
            {
                each.name: np.sqrt(diagonal(each.part, count).mean())
                for each in self._model.components
            }
        )

    @property
    def rejected(self) -> pd.DataFrame:
        """The marks that were left out, each with its ``reason``."""
        return self._model.rejected.copy()

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """For each mark, ``total`` = l − A x − trend = ``signal`` + ``h`` − ``H`` − ``N``.

        Where one white noise stands for all three height types, their columns are NaN.
        """
        model = self._model
        split = {
            kind: SIGNS.get(kind, 1.0) * self._multiply(model.of_kind(kind), self._fit.weights)
            for kind in (*SIGNS, SIGNAL)
        }
        if model.of_kind(UNSPLIT):
            for kind in SIGNS:
                split[kind][:] = np.nan
        return model.marks.assign(total=self._fit.residuals, **split)

    def predict(self, *, lat: ArrayLike, lon: ArrayLike) -> pd.DataFrame:
        """The ``correction`` to the geoid and its ``sigma``, a row for each point."""
        lat, lon = coordinates(lat, lon)
        correction, variance = self._corrector(lat.ravel(), lon.ravel())
        return pd.DataFrame({"correction": correction, "sigma": np.sqrt(variance)})

    def transform(self, points: pd.DataFrame) -> pd.DataFrame:
        """Add ``H`` = h − N − correction and ``sigma_H`` to a table of GNSS heights ``h``.

        ``sigma_H`` holds the errors of the corrector, of N and of the point's own h. For
        that, give a ``sigma_h`` column; a point without is taken to be as noisy as a
        typical mark. An ``H`` or ``sigma_H`` already there is kept as ``H_input`` or
        ``sigma_H_input``.
        """
        heights = tables.column(points, "h") - self._model.geoid.at(points)
        correction, sigma = self._with_own_noise(points, ("h", "N"))
        missing = np.isnan(heights)
        if missing.any():
            names = list(tables.names(points)[missing])
            warn(f"a height is missing, so H is too, at {some_of(names)}")
        if (zero := tables.column(points, "h") == 0).any() and not zero.all():
            names = list(tables.names(points)[zero])
            warn(f"h is exactly zero, which may stand for a missing one, at {some_of(names)}")
        return tables.with_results(
            points, H=heights - correction, sigma_H=np.where(missing, np.nan, sigma)
        )

    def validate(self, marks: pd.DataFrame) -> pd.DataFrame:
        """At other marks, the ``difference`` l − correction and its ``sigma``.

        The sigma includes those marks' own noise: their sigma columns, or else that of a
        typical adjusted mark. A mark that `Adjustment` would leave out gets NaN.
        """
        misclosure = misclosures(marks, self._model.geoid)
        correction, sigma = self._with_own_noise(marks, tuple(SIGNS))
        where = marks[[name for name in ("id", "lat", "lon") if name in marks]]
        usable = screen(marks, misclosure - correction, self._model.geoid.known) == ""
        return where.assign(
            difference=np.where(usable, misclosure - correction, np.nan), sigma=sigma
        )

    def leave_one_out(self) -> pd.DataFrame:
        """`validate` at each adjusted mark as if it were withheld, with the covariances fixed."""
        difference, sigma = self._fit.leave_one_out()
        return self._model.marks[["id", "lat", "lon"]].assign(difference=difference, sigma=sigma)

    def height_difference(
        self,
        start: pd.DataFrame,
        end: pd.DataFrame,
        *,
        sigma_dh: ArrayLike | None = None,
        sigma_dN: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The levelled difference ``dH`` from each point of `start` to that of `end`.

        ``sigma_dH`` is the root of the squares of ``sigma_dh``, ``sigma_dN``,
        ``sigma_surface`` and ``sigma_signal``. The first two may be given; otherwise they
        follow from the ends' noise, as in `transform`. Without ``h``, only the sigmas come out.
        """
        stated = {"h": sigma_dh, "N": sigma_dN}
        return height_differences(self._model, self._fit, start, end, stated)

    def grid(self, *, region: Region | None = None, spacing: Spacing | None = None) -> xr.Dataset:
        """Grids of the ``correction``, its ``sigma``, and the ``hybrid`` geoid N + correction.

        By default they lie around the marks, on the geoid's nodes or, for a small network,
        on a subdivision of them. ``hybrid`` is NaN where
        the geoid has no value, and absent if N came from a column.
        """
        geoid = self._model.geoid.grid
        lattice = self._lattice(region, spacing)
        lat, lon = lattice.mesh()
        correction, variance = self._corrector(lat, lon)
        layers = {"correction": correction, "sigma": np.sqrt(variance)}
        if geoid is not None:
            layers["hybrid"] = correction + sample(geoid, lat=lat, lon=lon, missing="nan").ravel()
            if np.isnan(layers["hybrid"]).all():
                raise InputError(f"the region, {lattice}, is outside the geoid")
        elif not self._model.geoid.from_column:
            layers["hybrid"] = correction.copy()
        frame = (
            {}
            if geoid is None
            else {key: geoid.attrs.get(key) for key in ("ellipsoid", "tide_system")}
        )
        return xr.Dataset(
            {
                name: lattice.grid(values.reshape(lattice.shape), units="m", **frame)
                for name, values in layers.items()
            }
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Store the solution as netCDF, with the geoid around the marks."""
        # The one import down the layers: the method is here for the caller's convenience.
        from glgcore.io.solution import write_solution

        write_solution(self._model, path)

    def _lattice(self, region: Region | None, spacing: Spacing | None) -> Lattice:
        around = bounding_region(*tables.lat_lon(self._model.marks), share=0.05, least=0.001)
        if self._model.geoid.grid is None:
            around, step = round_nodes(around)
            nodes = Lattice.over(around, step)
        else:
            nodes = nodes_within(unpack(crop(self._model.geoid.grid, around))[0], around)
        return Lattice.over(
            nodes.region if region is None else region,
            nodes.spacing if spacing is None else spacing,
        )

    def _multiply(self, components: list[Component], vectors: Array) -> Array:
        """The sum of some components' covariance matrices, times vectors."""
        matrices = (as_matrix(each.part, self._model.points, self._threads) for each in components)
        return sum((multiply(matrix, vectors) for matrix in matrices), np.zeros_like(vectors))

    def _with_own_noise(self, table: pd.DataFrame, kinds: tuple[str, ...]) -> tuple[Array, Array]:
        """The correction at a table's points, and its sigma with their noise of these kinds."""
        own, stated = np.zeros(len(table)), np.zeros(len(table), dtype=bool)
        fields = []
        for kind in kinds:
            sigmas = tables.sigma_column(table, f"sigma_{kind}")
            if np.isnan(sigmas).all():
                fields.append(NewNoise(self._model, kind))
                continue
            own += np.where(np.isnan(sigmas), self._model.typical_variance(kind), sigmas**2)
            stated |= ~np.isnan(sigmas) & (kind != "N")
        own += np.where(stated, 0.0, self._model.typical_variance(UNSPLIT))
        lat, lon = tables.lat_lon(table)
        correction, variance = self._corrector(lat, lon, own, fields)
        return correction, np.sqrt(variance)

    def _corrector(
        self, lat: Array, lon: Array, own: Array | float = 0.0, fields: Sequence[NewNoise] = ()
    ) -> tuple[Array, Array]:
        """The correction and its error's variance, against a value with `own` noise variance.

        `fields` add the noise that the points do not state. Positions with two
        dimensions are a grid's nodes. The results are flat.
        """
        model = self._model
        result = np.empty((*lat.shape, 2))

        def work(block: tuple[slice, ...]) -> Array:
            place, shape = (lat[block].ravel(), lon[block].ravel()), lat[block].shape
            noises = [field.at(positions(*place)) for field in fields]
            shared = [cross for _, cross in noises if cross is not None]
            noise_cross = sum(shared[1:], shared[0]) if shared else None
            terms_of_noise = [variance for variance, _ in noises]
            value, *terms = self._fit.predict(
                model.surface.design(*place),
                model.signal_cross(*place),
                noise_cross,
                shape if len(shape) == 2 else None,
            )
            prior = np.sum(model.basis_functions(*place) ** 2, axis=1)
            return np.column_stack(
                [value + model.trend_at(*place), sum(terms + terms_of_noise, prior)]
            ).reshape(*shape, 2)

        width = (
            len(model.points)
            if model.of_kind(SIGNAL) or any(field.correlated for field in fields)
            else 0
        )
        size = _BLOCK_ENTRIES // max(width, 128)
        if lat.ndim == 2:
            size = (
                min(max(math.isqrt(size), _TILE_SIDES[0]), _TILE_SIDES[1])
                if width
                else math.isqrt(size)
            )
        even = (
            slices(count, math.ceil(count / math.ceil(count / size)) if count else 1)
            for count in lat.shape
        )
        blocks = list(itertools.product(*even))
        # BLAS does the heavy part, on threads of its own.
        run_blocks(work, blocks, result.__setitem__, threads=1, label="Predicting")
        variance = self._model.typical_variance(SIGNAL) + own + result[..., 1].ravel()
        return result[..., 0].ravel(), np.maximum(variance, 0.0)
