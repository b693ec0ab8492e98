"""Everything that defines an adjustment. Solving it, or storing it, needs nothing else."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from glgcore.adjust.components import Component
from glgcore.adjust.marks import GeoidSource
from glgcore.adjust.surfaces import Surface
from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.stochastic.functions import Covariance, Sum, positions
from glgcore.stochastic.regression import Basis


@dataclass(frozen=True, eq=False)
class Model:
    #: id, lat, lon and misclosure of the marks in use.
    marks: pd.DataFrame
    #: The same for the marks left out, with a reason.
    rejected: pd.DataFrame
    geoid: GeoidSource
    surface: Surface
    components: tuple[Component, ...]

    @cached_property
    def points(self) -> Array:
        return positions(*tables.lat_lon(self.marks))

    @cached_property
    def basis(self) -> Basis:
        design = self.surface.design(*tables.lat_lon(self.marks))
        return Basis(design, f"the surface {self.surface.name!r}")

    @property
    def misclosures(self) -> Array:
        return tables.column(self.marks, "misclosure")

    def adding(self, components: Iterable[Component]) -> "Model":
        return replace(self, components=(*self.components, *components))

    def of_kind(self, *kinds: str) -> list[Component]:
        return [component for component in self.components if component.kind in kinds]

    def function(self, *kinds: str) -> Covariance | None:
        """The sum of those components of these kinds that are covariance functions."""
        parts = [component.part for component in self.of_kind(*kinds)]
        terms = [term for part in parts if isinstance(part, Covariance) for term in part.terms]
        if len(terms) < 2:
            return terms[0] if terms else None
        return Sum(tuple(terms))
