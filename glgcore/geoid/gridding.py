"""From residual anomalies at stations to a grid of them, by collocation.

Free-air anomalies follow the terrain, and would alias. What is left of them without the model
and the terrain is small and smooth, and is gridded as a random field with no mean.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from glgcore.base.errors import some_of, warn
from glgcore.base.extent import crop
from glgcore.base.grids import Region
from glgcore.geoid import gaps
from glgcore.geoid.layout import Layout
from glgcore.geoid.offsets import Surveys, common_offset
from glgcore.geoid.reference import Reference
from glgcore.geoid.residuals import Gridded, Parts, Samples, signal_variance
from glgcore.geoid.screening import Observations, screened
from glgcore.stochastic.functions import positions
from glgcore.stochastic.sites import Sites

#: With fewer stations, no covariance can be fitted.
LEAST_STATIONS = 20
MISSES = "misses its neighbours"
# A node is thinly covered if the stations explain less than half of the residuals' variance.
_THIN = 0.5
# It is worth a warning if this share of the area is thinly covered, with errors this large.
_THIN_SHARE, _THIN_MGAL = 0.1, 5.0


@dataclass(frozen=True, eq=False)
class StationResiduals:
    """The `Residuals` of stations. The `table` has a ``residual`` where it has no ``reason``."""

    table: pd.DataFrame
    surveys: Surveys
    layout: Layout
    reference: Reference

    def gridded(self) -> Gridded:
        table, settings, lattice = self.table.copy(), self.reference.settings, self.layout.lattice
        placed = (table["reason"] == "").to_numpy()
        everyone = Observations(
            Sites(positions(table["lat"].to_numpy(), table["lon"].to_numpy()), settings.solver),
            table["residual"].to_numpy(), table["sigma"].to_numpy() ** 2, self.surveys,
            settings.threads,
        )  # fmt: skip
        screen = screened(everyone, placed)
        self._warn_of_bad(screen.biases)
        table.loc[screen.biases != 0, "reason"] = MISSES
        used = (table["reason"] == "").to_numpy()
        kept, covariance = everyone[used], screen.covariance

        solver = kept.system(covariance).solver
        offsets = kept.surveys.offsets(solver, kept.values)
        levelled = kept.values - kept.surveys.at_stations(offsets.of_survey)
        where = table["lat"].to_numpy()[used], table["lon"].to_numpy()[used]
        common = common_offset(*where, levelled, self.reference.spectrum)
        values = levelled - common
        lat, lon = (each.ravel() for each in lattice.mesh())
        residual, variance = np.reshape(
            gaps.predicted(
                covariance,
                gaps.without_mean(solver, values),
                kept.sites,
                lat,
                lon,
                settings.threads,
            ),
            (2, *lattice.shape),
        )
        thin = variance >= _THIN * signal_variance(covariance)
        _warn_if_thin(
            lattice.grid(thin & (variance > _THIN_MGAL**2)), settings.region or self.layout.extent
        )

        surveys = pd.DataFrame(
            {
                "name": self.surveys.names,
                "stations": np.bincount(kept.surveys.index + 1, None, len(offsets.sigmas) + 1)[1:],
                "offset": common + offsets.of_survey,
                "sigma": offsets.sigmas,
            }
        )
        samples = Samples(*where, values, kept.stated + covariance.nugget)
        of_reference = self.reference.faye_anomaly(np.ones(lattice.shape, bool))
        faye = residual + common + of_reference.reshape(lattice.shape)
        parts: Parts = {"thinly_covered": (thin.astype(np.float64), "1")}
        return Gridded(
            residual, variance, covariance, samples, common, faye, np.zeros_like(thin), parts,
            table.assign(rejected=~used), surveys, solver.name,
        )  # fmt: skip

    def _warn_of_bad(self, biases: np.typing.NDArray[np.float64]) -> None:
        if (bad := biases != 0).any():
            named = zip(self.table["id"][bad], biases[bad], strict=True)
            listed = some_of([f"{name} ({bias:+.0f} mGal)" for name, bias in named])
            warn(f"{bad.sum()} stations miss their neighbours and are left out: {listed}")


def _warn_if_thin(thin: xr.DataArray, region: Region) -> None:
    inside = crop(thin, region)
    if float(inside.mean()) > _THIN_SHARE:
        blocks = inside.rolling(
            lat=max(inside.lat.size // 5, 1), lon=max(inside.lon.size // 5, 1), center=True
        ).mean()
        worst = inside[np.unravel_index(np.nanargmax(blocks.values), inside.shape)]
        warn(
            f"the stations are too thin at {float(inside.mean()):.0%} of the nodes, most of all "
            f"around lat {float(worst.lat):.2f}, lon {float(worst.lon):.2f};"
            " see the grid thinly_covered"
        )
