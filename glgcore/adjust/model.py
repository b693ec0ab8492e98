"""Everything that defines an adjustment. Solving it, or storing it, needs nothing else."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glgcore.adjust.components import SIGNAL, Component
from glgcore.adjust.marks import GeoidSource
from glgcore.adjust.surfaces import Surface, Trend
from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.errors import NotEstimableError
from glgcore.stochastic.functions import Covariance, Sum
from glgcore.stochastic.parts import Part, RankOne, diagonal, scaled, subset
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.sites import Sites
from glgcore.stochastic.solvers import Solver, factorize


@dataclass(frozen=True, eq=False)
class Model:
    #: id, lat, lon and misclosure of the marks in use.
    marks: pd.DataFrame
    #: Their positions, and the choice of solver.
    sites: Sites
    #: The same columns for the marks left out, with a reason.
    rejected: pd.DataFrame
    geoid: GeoidSource
    surface: Surface
    components: tuple[Component, ...]
    #: The signal's mean, which counts as known.
    trend: Trend | None = None
    #: The functions that the rank-one components of the signal are named after.
    signal_basis: Surface | None = None
    #: Whether covariances were estimated from these same marks.
    estimated: bool = False
    #: The tables that choices were made from, by name.
    evidence: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def basis(self) -> Basis:
        design = self.surface.design(*tables.lat_lon(self.marks))
        return Basis(design, f"the surface {self.surface.name!r}")

    @cached_property
    def observations(self) -> Array:
        """The misclosures less the trend."""
        trend = 0.0 if self.trend is None else self.trend(*tables.lat_lon(self.marks))
        return tables.column(self.marks, "misclosure") - trend

    @property
    def noise_stated(self) -> bool:
        return any(component.kind != SIGNAL for component in self.components)

    @property
    def parts(self) -> list[Part]:
        return [component.part for component in self.components]

    def solver(self, threads: int | None) -> Solver:
        return factorize(self.parts, self.sites, threads)

    def regression(self, threads: int | None) -> Regression:
        return Regression(self.solver(threads), self.basis, self.observations)

    def adding(self, components: Iterable[Component]) -> "Model":
        return replace(self, components=(*self.components, *components))

    def scaled(self, factors: Mapping[str, float]) -> "Model":
        """With the named components multiplied by factors; one of zero removes its component."""
        components = tuple(
            Component(old.name, scaled(old.part, factors.get(old.name, 1.0)))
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
            sites=self.sites[kept],
            rejected=pd.concat([self.rejected, leaving]) if len(self.rejected) else leaving,
            components=tuple(
                Component(old.name, subset(old.part, kept)) for old in self.components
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
        chosen = [c.part for c in self.of_kind(kind) if not isinstance(c.part, RankOne)]
        return float(np.median(sum((diagonal(p, count) for p in chosen), np.zeros(count))))
