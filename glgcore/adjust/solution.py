"""A solved adjustment, and the heights that it gives."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from glgcore.adjust.components import SIGNAL, SIGNS, UNSPLIT, Component
from glgcore.adjust.corrector import Corrector
from glgcore.adjust.differences import height_differences
from glgcore.adjust.marks import misclosures
from glgcore.adjust.model import Model
from glgcore.adjust.screening import screen
from glgcore.adjust.transformer import Transformer
from glgcore.base import tables
from glgcore.base.arrays import Array, coordinates
from glgcore.base.blocks import running_on
from glgcore.base.display import Displayed
from glgcore.base.errors import InputError, check_choice
from glgcore.base.extent import bounding_region, crop, nodes_within, round_nodes
from glgcore.base.grids import Lattice, Region, Spacing, unpack
from glgcore.base.memory import check_memory
from glgcore.base.sampling import sample
from glgcore.stochastic.functions import Covariance, describe
from glgcore.stochastic.parts import as_matrix, diagonal, multiply
from glgcore.stochastic.sites import Sites
from glgcore.stochastic.solvers import MATRICES_HELD

if TYPE_CHECKING:
    from distributed import Client


class Solution(Displayed):
    """What `Adjustment.solve` and `load_solution` return. Heights and sigmas are in metres.

    The corrector is A x + trend + s. It holds none of the noise, and its sigma includes the
    uncertainty of x.
    """

    # Files are a layer below, so `glgcore.io.solution` supplies this.
    _write: ClassVar[Callable[["Solution", str | PathLike[str]], None]]

    def __init__(self, model: Model, threads: int | None = None) -> None:
        self._model, self._threads = model, threads
        self._fit = model.regression(threads)

    def _summary(self) -> tuple[str, dict[str, pd.DataFrame]]:
        parameters = {
            "value": self.parameters,
            "sigma": np.sqrt(np.diag(self.parameter_covariance)),
        }
        count = len(self._model.marks)
        return f"Solution for {count:,} marks, surface {self.surface}, {self.solver} solver", {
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
    def solver(self) -> str:
        """The one that ran: ``dense``, ``sparse``, or ``diagonal`` if nothing is correlated."""
        return self._fit.solver.name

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
        """That of x, with the parameters' names on both axes."""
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
        differ, component by component. This always takes the dense solver.
        """
        model = self._model
        check_choice("kind", kind, [*SIGNS, SIGNAL])
        for name in dict(factors if factors is not None else {}):
            check_choice("component", name, [component.name for component in model.components])
        fit = self._fit
        if self.solver == "sparse":
            check_memory(
                "the cross-covariance, which is dense,", MATRICES_HELD * len(model.marks) ** 2
            )
            fit = replace(model, sites=Sites(model.sites.points, "dense")).regression(self._threads)
        estimator = fit.estimator().T
        spread = np.zeros_like(estimator)
        for component in model.components:
            factor = 1.0 if factors is None else factors.get(component.name, 1.0)
            spread += factor * self._multiply([component], estimator)
        cross = SIGNS.get(kind, 1.0) * self._multiply(model.of_kind(kind), fit.project(spread))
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
        shares = self._shares()
        split = {
            kind: SIGNS.get(kind, 1.0)
            * sum((shares[each.name] for each in model.of_kind(kind)), np.zeros(len(model.marks)))
            for kind in (*SIGNS, SIGNAL)
        }
        if model.of_kind(UNSPLIT):
            for kind in SIGNS:
                split[kind][:] = np.nan
        return model.marks.assign(total=self._fit.residuals, **split)

    def predict(self, *, lat: ArrayLike, lon: ArrayLike) -> pd.DataFrame:
        """The ``correction`` to the geoid and its ``sigma``, a row for each point."""
        lat, lon = coordinates(lat, lon)
        correction, variance = self._corrector.at(lat.ravel(), lon.ravel(), (), self._threads)
        return pd.DataFrame({"correction": correction, "sigma": np.sqrt(variance)})

    def transform(self, points: pd.DataFrame) -> pd.DataFrame:
        """Add ``H`` = h − N − correction and ``sigma_H`` to a table of GNSS heights ``h``.

        ``sigma_H`` holds the errors of the corrector, of N and of the point's own h. For
        that, give a ``sigma_h`` column; a point without is taken to be as noisy as a
        typical mark. An ``H`` or ``sigma_H`` already there is kept as ``H_input`` or
        ``sigma_H_input``.
        """
        transformer = self._transformer()
        result = transformer(points)
        transformer.warn()
        return result

    def validate(self, marks: pd.DataFrame) -> pd.DataFrame:
        """At other marks, the ``difference`` l − correction and its ``sigma``.

        The sigma includes those marks' own noise: their sigma columns, or else that of a
        typical adjusted mark. A mark that `Adjustment` would leave out gets NaN.
        """
        misclosure = misclosures(marks, self._model.geoid)
        correction, sigma = self._transformer().with_own_noise(marks, tuple(SIGNS))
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
        return height_differences(
            self._model, self._corrector, start, end, stated, threads=self._threads
        )

    def grid(
        self,
        *,
        region: Region | None = None,
        spacing: Spacing | None = None,
        cluster: "Client | None" = None,
    ) -> xr.Dataset:
        """Grids of the ``correction``, its ``sigma``, and the ``hybrid`` geoid N + correction.

        By default they lie around the marks, on the geoid's nodes or, for a small network,
        on a subdivision of them. ``hybrid`` is NaN where the geoid has no value, and absent if
        N came from a column. `cluster` is a `dask.distributed.Client` to compute them on.
        """
        geoid = self._model.geoid.grid
        lattice = self._lattice(region, spacing)
        lat, lon = lattice.mesh()
        with running_on(cluster):
            correction, variance = self._corrector.at(lat, lon, (), self._threads)
        layers = {"correction": correction, "sigma": np.sqrt(variance)}
        if geoid is not None:
            layers["hybrid"] = correction + sample(geoid, lat=lat, lon=lon, missing="nan")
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
            {name: lattice.grid(values, units="m", **frame) for name, values in layers.items()}
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Store the solution as netCDF, with the geoid around the marks."""
        self._write(path)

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

    @cached_property
    def _corrector(self) -> Corrector:
        return Corrector(self._model, self._fit)

    def _transformer(self) -> Transformer:
        return Transformer(self._model, self._corrector, self._threads)

    def _shares(self) -> dict[str, Array]:
        """Q R l for each component. Together they make up the residuals."""
        model, fit = self._model, self._fit
        if self.solver != "sparse":
            return {each.name: self._multiply([each], fit.weights) for each in model.components}
        # An exact Q would magnify the errors of an approximate R l, so functions are predicted.
        field, places = self._corrector.collocation.field, tables.lat_lon(model.marks)
        shares, white = {}, {}
        for each in model.components:
            if isinstance(each.part, Covariance):
                shares[each.name] = field(each.part, model.sites.points, *places, self._threads)[0]
            else:
                white[each.name] = diagonal(each.part, len(model.marks))
        total = sum(white.values(), np.zeros(len(model.marks)))
        rest = (fit.residuals - sum(shares.values())) / np.where(total > 0, total, np.inf)
        return shares | {name: variances * rest for name, variances in white.items()}

    def _multiply(self, components: list[Component], vectors: Array) -> Array:
        """The sum of some components' covariance matrices, times vectors."""
        matrices = (
            as_matrix(each.part, self._model.sites.points, self._threads) for each in components
        )
        return sum((multiply(matrix, vectors) for matrix in matrices), np.zeros_like(vectors))
