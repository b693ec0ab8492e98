"""Everything that defines an adjustment. Solving it, or storing it, needs nothing else."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glgcore.adjust.components import SIGNAL, Component
from glgcore.adjust.marks import GeoidSource
from glgcore.adjust.surfaces import Surface
from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.errors import NotEstimableError
from glgcore.stochastic import parts
from glgcore.stochastic.functions import Covariance, Sum, between, positions
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.solvers import Solver, factorize


@dataclass(frozen=True, eq=False)
class Model:
    #: id, lat, lon and misclosure of the marks in use.
    marks: pd.DataFrame
    #: The same for the marks left out, with a reason.
    rejected: pd.DataFrame
    geoid: GeoidSource
    surface: Surface
    components: tuple[Component, ...]
    #: The signal's mean, which counts as known: a surface and its coefficients.
    trend: tuple[Surface, Array] | None = None
    #: The functions that the rank-one components of the signal are named after.
    signal_basis: Surface | None = None
    #: Whether covariances were estimated from these same marks.
    estimated: bool = False
    #: The tables that choices were made from, by name.
    evidence: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def points(self) -> Array:
        return positions(*tables.lat_lon(self.marks))

    @cached_property
    def basis(self) -> Basis:
        design = self.surface.design(*tables.lat_lon(self.marks))
        return Basis(design, f"the surface {self.surface.name!r}")

    @cached_property
    def observations(self) -> Array:
        """The misclosures less the trend."""
        return tables.column(self.marks, "misclosure") - self.trend_at(*tables.lat_lon(self.marks))

    @property
    def noise_stated(self) -> bool:
        return any(component.kind != SIGNAL for component in self.components)

    def solver(self, threads: int | None) -> Solver:
        return factorize([component.part for component in self.components], self.points, threads)

    def regression(self, threads: int | None) -> Regression:
        return Regression(self.solver(threads), self.basis, self.observations)

    def adding(self, components: Iterable[Component]) -> "Model":
        return replace(self, components=(*self.components, *components))

    def scaled(self, factors: Mapping[str, float]) -> "Model":
        """With the named components multiplied by factors; one of zero removes its component."""
        components = tuple(
            Component(old.name, parts.scaled(old.part, factors.get(old.name, 1.0)))
            for old in self.components
            if factors.get(old.name) != 0
        )
        return replace(self, components=components)

    def without(self, reasons: NDArray[np.object_]) -> "Model":
        """Without the marks for which a reason is given."""
        kept = reasons == ""
        if not kept.any():
            raise NotEstimableError("every mark is left out")
        leaving = self.marks.assign(reason=reasons)[~kept]
        return replace(
            self,
            marks=self.marks[kept],
            rejected=pd.concat([self.rejected, leaving]) if len(self.rejected) else leaving,
            components=tuple(
                Component(old.name, parts.subset(old.part, kept)) for old in self.components
            ),
        )

    def of_kind(self, *kinds: str) -> list[Component]:
        return [component for component in self.components if component.kind in kinds]

    def function(self, *kinds: str) -> Covariance | None:
        """The sum of those components of these kinds that are covariance functions."""
        chosen = [component.part for component in self.of_kind(*kinds)]
        terms = [term for part in chosen if isinstance(part, Covariance) for term in part.terms]
        if len(terms) < 2:
            return terms[0] if terms else None
        return Sum(tuple(terms))

    def typical_variance(self, kind: str) -> float:
        """The median at the marks, but for basis functions, which are known everywhere."""
        count = len(self.marks)
        chosen = [c.part for c in self.of_kind(kind) if not isinstance(c.part, parts.RankOne)]
        return float(np.median(sum((parts.diagonal(p, count) for p in chosen), np.zeros(count))))

    def trend_at(self, lat: Array, lon: Array) -> Array:
        if self.trend is None:
            return np.zeros(lat.size)
        return self.trend[0].design(lat, lon) @ self.trend[1]

    def basis_functions(self, lat: Array, lon: Array) -> Array:
        """The signal's basis functions ``[point, term]``, each times its sigma."""
        columns = self.signal_basis.columns(lat, lon) if self.signal_basis else {}
        weighted = [
            np.sqrt(component.part.variance) * columns[component.label]
            for component in self.components
            if isinstance(component.part, parts.RankOne)
        ]
        return np.array(weighted).reshape(len(weighted), lat.size).T

    def signal_cross(self, lat: Array, lon: Array, threads: int | None = 1) -> Array | None:
        """The signal's covariance ``[point, mark]``; None if there is no signal."""
        function = self.function(SIGNAL)
        if function is not None:
            return between(function, positions(lat, lon), self.points, threads=threads)
        if self.signal_basis is None:
            return None
        return self.basis_functions(lat, lon) @ self.basis_functions(*tables.lat_lon(self.marks)).T
