"""Points on the sphere, with what else a covariance may depend on there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glgcore.base.arrays import Array, Indices
from glgcore.stochastic.functions import positions

#: Some of the points or of the observations.
Some = Indices | NDArray[np.bool_] | slice
#: The covariate of `Targets` that are above the sphere.
HEIGHT_KM = "height_km"


class Places:
    """A list of `positions`, and named `covariates` such as the terrain's roughness at each."""

    def __init__(self, points: Array, covariates: Mapping[str, Array] | None = None) -> None:
        self.points, self.covariates = points, dict(covariates or {})

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, some: Some) -> "Places":
        return Places(self.points[some], _picked(self.covariates, some))


@dataclass(frozen=True, eq=False)
class Targets:
    """Where predictions are wanted, in degrees. Arrays of two dimensions are a grid's nodes."""

    lat: Array
    lon: Array
    covariates: Mapping[str, Array] = field(default_factory=dict)

    def __getitem__(self, some: Some | tuple[Some, ...]) -> "Targets":
        return Targets(self.lat[some], self.lon[some], _picked(self.covariates, some))

    def flat(self) -> "Targets":
        covariates = {name: values.ravel() for name, values in self.covariates.items()}
        return Targets(self.lat.ravel(), self.lon.ravel(), covariates)

    def places(self) -> Places:
        flat = self.flat()
        height = flat.covariates.get(HEIGHT_KM, 0.0)
        return Places(positions(flat.lat, flat.lon, height), flat.covariates)


@dataclass(frozen=True)
class Amplitude:
    """A factor on a signal's sigma that varies from place to place: a covariate to a power."""

    covariate: str
    power: float = 1.0

    def at(self, places: Places) -> Array:
        return places.covariates[self.covariate] ** self.power


def _picked(covariates: Mapping[str, Array], some: Any) -> dict[str, Array]:
    return {name: values[some] for name, values in covariates.items()}
