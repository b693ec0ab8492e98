"""Offsets in gravity data: that of each survey, and the one that all the data share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from glgcore.base.arrays import Array, Indices
from glgcore.base.errors import warn
from glgcore.base.extent import bounding_region
from glgcore.geoid import layout
from glgcore.geoid.model_spectrum import MOST_DEGREE, ModelSpectrum
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.solver import Solver

# Surveys' offsets follow Student's t with this scale in mGal and so many degrees of freedom: most
# are tied to within a milligal, and an old datum is off by 14. A normal prior that allowed for the
# second would let surveys that only adjoin take the field itself for an offset.
_USUAL_OFFSET, _FREEDOM = 1.0, 2.0
_VAGUE_OFFSET, _REWEIGHTINGS = 15.0, 4
_MOST_SURVEYS = 300
# The field's own mean may be so many times its sigma.
_PLAUSIBLE = 3.0
# The data's box has so many blocks a side, and each of them so many cells a side.
_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Offsets:
    """In mGal: the mean of all the residuals, and what each survey has beyond it."""

    mean: float
    of_survey: Array
    sigmas: Array


@dataclass(frozen=True, eq=False)
class Surveys:
    """The surveys' names, and each station's index in them. That is −1 if it has no survey."""

    names: list[str]
    index: Indices

    @classmethod
    def of(cls, labels: "pd.Series[str] | None", count: int) -> "Surveys":
        if labels is None:
            return cls([], np.full(count, -1))
        labels = labels.astype("string").str.strip().replace("", pd.NA)
        sizes = labels.value_counts()
        if sizes.size > _MOST_SURVEYS:
            warn(f"of {sizes.size:,} surveys, only the {_MOST_SURVEYS} largest get an offset")
        names = sorted(sizes.index[:_MOST_SURVEYS])
        return cls(names, pd.Index(names).get_indexer(pd.Index(labels)).astype(np.intp))

    def __getitem__(self, some: "Indices | np.typing.NDArray[np.bool_]") -> "Surveys":
        return Surveys(self.names, self.index[some])

    def at_stations(self, of_survey: Array) -> Array:
        return np.append(of_survey, 0.0)[self.index]

    def basis(self, sigmas: Array | float = _VAGUE_OFFSET) -> Basis:
        """A free constant, and an offset for each survey with a prior of these sigmas."""
        size = len(self.names)
        design = np.column_stack([np.ones(self.index.size), self.index[:, None] == np.arange(size)])
        prior = np.eye(size + 1)[1:] / np.reshape(sigmas, (-1, 1))
        return Basis(design, "the surveys' offsets", "stations", prior)

    def offsets(self, solver: Solver, residuals: Array) -> Offsets:
        """By generalized least squares, each offset's prior following from its last estimate."""
        sigmas: Array | float = _VAGUE_OFFSET
        for _ in range(_REWEIGHTINGS if self.names else 1):
            values, covariance = Regression(solver, self.basis(sigmas), residuals).parameters()
            squares = values[1:] ** 2 + covariance.diagonal()[1:] * (np.ndim(sigmas) > 0)
            sigmas = np.sqrt((_FREEDOM * _USUAL_OFFSET**2 + squares) / (_FREEDOM + 1))
        return Offsets(float(values[0]), values[1:], np.sqrt(covariance.diagonal()[1:]))


def common_offset(lat: Array, lon: Array, residuals: Array, model: ModelSpectrum) -> float:
    """The part of the residuals' mean, in mGal, that cannot be the field's own.

    Over a small area or on a poor model, the field less the model has a mean, which must stay.
    Its variance follows from the model's errors, and from how the means of blocks scatter. Beyond
    three sigmas, the larger the mean, the more of it is the data's datum.
    """
    extent = bounding_region(lat, lon, 0.0, 0.0)
    west, east, south, north = extent
    fractions = (lat - south) / (north - south + 1e-9), (lon - west) % 360 / (east - west + 1e-9)
    cells = (
        pd.Series(residuals).groupby([(each * _BLOCKS**2).astype(int) for each in fractions]).mean()
    )
    # Crowded stations count as one cell, and a block by its cells.
    blocks = cells.groupby([cells.index.get_level_values(axis) // _BLOCKS for axis in (0, 1)])
    mean, shares = float(cells.mean()), blocks.size() / cells.size
    scatter = float(((shares * (blocks.mean() - mean)) ** 2).sum())

    radius = max(np.radians(np.sqrt(np.prod(layout.sides(extent)) / np.pi)), 1e-9)
    x = np.arange(1, MOST_DEGREE + 1) * radius
    variance = scatter + float(model.expected_residual[1:] @ (2 * special.j1(x) / x) ** 2)
    return mean * (1 - min(1.0, _PLAUSIBLE**2 * variance / max(mean**2, 1e-30)))
