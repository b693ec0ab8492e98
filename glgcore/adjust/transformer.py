"""From GNSS heights to levelled ones, for a table that may come in batches."""

import numpy as np
import pandas as pd

from glgcore.adjust.components import UNSPLIT
from glgcore.adjust.corrector import Corrector
from glgcore.adjust.model import Model
from glgcore.adjust.new_noise import NewNoise
from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.errors import Tally, warn


class Transformer:
    """A row's result depends on that row alone. The doubts about them all are given together."""

    def __init__(self, model: Model, corrector: Corrector, threads: int | None) -> None:
        self._model, self._corrector, self._threads = model, corrector, threads
        self._rows, self._missing, self._zero = 0, Tally(), Tally()

    def __call__(self, points: pd.DataFrame) -> pd.DataFrame:
        """`Solution.transform`, but for its warnings."""
        gnss = tables.column(points, "h")
        heights = gnss - self._model.geoid.at(points)
        correction, sigma = self.with_own_noise(points, ("h", "N"))
        missing = np.isnan(heights)
        self._rows += len(points)
        self._missing.add(list(tables.names(points[missing])))
        self._zero.add(list(tables.names(points[gnss == 0])))
        return tables.with_results(
            points, H=heights - correction, sigma_H=np.where(missing, np.nan, sigma)
        )

    def warn(self) -> None:
        if self._missing.count:
            warn(f"a height is missing, so H is too, at {self._missing}")
        if 0 < self._zero.count < self._rows:
            warn(f"h is exactly zero, which may stand for a missing one, at {self._zero}")

    def with_own_noise(self, table: pd.DataFrame, kinds: tuple[str, ...]) -> tuple[Array, Array]:
        """The correction at a table's points, and its sigma with their noise of these kinds."""
        lat, lon = tables.lat_lon(table)
        sigmas = np.array([tables.sigma_column(table, f"sigma_{kind}") for kind in kinds])
        correction, variance = np.empty((2, lat.size))
        # The rows that state the same kinds go together.
        patterns = 2 ** np.arange(len(kinds)) @ np.isnan(sigmas)
        for pattern in np.unique(patterns):
            rows = patterns == pattern
            unstated = [kind for bit, kind in enumerate(kinds) if pattern >> bit & 1]
            if set(kinds) - set(unstated) <= {"N"}:
                unstated.append(UNSPLIT)
            fields = [NewNoise(self._model, kind) for kind in unstated]
            correction[rows], variance[rows] = self._corrector.at(
                lat[rows], lon[rows], fields, self._threads
            )
        return correction, np.sqrt(variance + np.nansum(sigmas**2, axis=0))
