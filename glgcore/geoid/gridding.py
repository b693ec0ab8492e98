"""From scattered stations to a grid of Faye anomalies.

Free-air anomalies follow the terrain, and would alias. So what is gridded is the Bouguer
anomaly less the model, with the smooth terrain that the model holds put back. The slab of
each cell's mean height is then restored.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.ellipsoids import EARTH_RADIUS, MGAL
from glgcore.base.errors import InputError, some_of, warn
from glgcore.base.grids import Lattice
from glgcore.base.sampling import sample
from glgcore.geoid.planar import filtered
from glgcore.geoid.settings import Settings
from glgcore.geoid.topography import attraction
from glgcore.stochastic.collocation import Collocation
from glgcore.stochastic.factorize import factorize
from glgcore.stochastic.functions import positions
from glgcore.stochastic.parts import Field
from glgcore.stochastic.places import Targets
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.reml import Fit, Likelihood
from glgcore.stochastic.sites import Sites, representative
from glgcore.stochastic.snooping import Criterion, rejections

#: With fewer stations, no covariance can be fitted.
LEAST_STATIONS = 20
# A bad station misses its neighbours by both so many sigmas and so many mGal. The second
# spares stations in mountains, where the field is rougher than its one covariance says.
_BAD_SIGMAS, _BAD_MGAL = 5.0, 10.0
# A node is thinly covered if the stations explain less than half of the residuals' variance.
_THIN = 0.5


@dataclass(frozen=True, eq=False)
class Gridded:
    faye: Array
    residual: Array
    error: Array
    thin: NDArray[np.bool_]
    #: The stations, with their ``less_model``, ``residual`` and ``rejected``.
    stations: pd.DataFrame
    solver: str


def grid_stations(
    stations: pd.DataFrame, lattice: Lattice, height: Array, settings: Settings
) -> Gridded:
    """`stations` are reduced, and `height` has the cells' means."""
    slab, threads = 2 * np.pi * attraction(settings.density), settings.threads
    cutoff = max(settings.max_degree, 1) / EARTH_RADIUS
    smooth = filtered(lattice, height, lambda k: np.clip((1.1 - k / cutoff) / 0.2, 0.0, 1.0))

    def reference(lat: Array, lon: Array, level: Array) -> tuple[Array, Array]:
        """The model's free-air and Bouguer anomalies on the smooth terrain."""
        anomaly = settings.model.at(
            "gravity_anomaly", lat=lat, lon=lon, height=level,
            max_degree=settings.max_degree, ellipsoid=settings.ellipsoid, threads=threads,
        )  # fmt: skip
        return anomaly, anomaly - slab * level / MGAL

    lat, lon = tables.lat_lon(stations)
    level = sample(lattice.grid(smooth), lat=lat, lon=lon, missing="nan")
    # A station in the outer half cell takes its own height.
    level = np.where(np.isnan(level), stations["H"], level)
    free_air, bouguer = reference(lat, lon, level)
    residuals = tables.column(stations, "bouguer") - bouguer

    sites, biases = Sites(positions(lat, lon), settings.solver), np.zeros(lat.size)
    fit, solved = _solve(sites, residuals, threads)
    for failed in rejections(solved, Criterion(2 * ndtr(-_BAD_SIGMAS), least_bias=_BAD_MGAL)):
        biases[failed.indices] = failed.biases
    bad = biases != 0
    if bad.any():
        named = zip(tables.names(stations)[bad], biases[bad], strict=True)
        listed = some_of([f"{name} ({bias:+.0f} mGal)" for name, bias in named])
        warn(f"{bad.sum()} stations miss their neighbours and are left out: {listed}")
        del solved
        sites = sites[~bad]
        fit, solved = _solve(sites, residuals[~bad], threads)

    nodes_lat, nodes_lon = lattice.mesh()
    residual, variance, prior = np.zeros(lattice.shape), np.full(lattice.shape, fit.nugget), np.inf
    if fit.layers:
        residual, variance = Collocation(solved).field(
            Field(fit.layers), sites, Targets(nodes_lat, nodes_lon), threads
        )
        prior = sum(layer.term.variance for layer in fit.layers)
    return Gridded(
        faye=residual + reference(nodes_lat, nodes_lon, smooth)[1] + slab * height / MGAL,
        residual=residual,
        error=np.sqrt(variance),
        thin=variance > _THIN * prior,
        stations=stations.assign(
            less_model=stations["free_air"] - free_air, residual=residuals, rejected=bad
        ),
        solver=solved.solver.name,
    )


def _solve(sites: Sites, values: Array, threads: int | None) -> tuple[Fit, Regression]:
    """Fit the covariance of a field with no mean, and solve with it."""

    def no_surface(count: int) -> Basis:
        return Basis(np.empty((count, 0)), "no surface")

    chosen = representative(sites)
    sample, sampled = sites if chosen.all() else sites[chosen], values[chosen]
    fit = Likelihood(sample, no_surface(len(sample)), sampled, [], threads).fitted(scales=2)
    return fit, Regression(factorize(fit.parts, sites, threads), no_surface(len(sites)), values)


def usable_stations(stations: pd.DataFrame) -> pd.DataFrame:
    """Those with a height and a value, each once."""
    value = "free_air" if "free_air" in stations else "gravity"
    if value not in stations:
        raise InputError("the stations need a column 'gravity' or 'free_air'")
    rows = pd.DataFrame(
        [*tables.lat_lon(stations), tables.column(stations, "H"), tables.column(stations, value)]
    ).T
    for flags, fault in (
        (rows.isna().any(axis=1), "lack a value"),
        (rows.duplicated(), "are repeats"),
    ):
        if flags.any():
            names = list(tables.names(stations)[flags])
            warn(f"{len(names)} stations {fault} and are left out: {some_of(names)}")
    kept = stations[(rows.notna().all(axis=1) & ~rows.duplicated()).to_numpy()]
    if len(kept) < LEAST_STATIONS:
        raise InputError(f"gridding needs at least {LEAST_STATIONS} stations, not {len(kept)}")
    return kept
