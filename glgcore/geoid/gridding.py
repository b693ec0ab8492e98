"""From scattered stations to a grid of Faye anomalies.

Free-air anomalies follow the terrain, and would alias. So what is gridded is the Bouguer
anomaly less the model, with the smooth terrain that the model holds put back. The slab of
each cell's mean height is then restored.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.ellipsoids import EARTH_RADIUS, MGAL
from glgcore.base.errors import InputError, some_of, warn
from glgcore.base.grids import Lattice
from glgcore.base.sampling import sample
from glgcore.field.model import GravityModel
from glgcore.geoid.planar import filtered
from glgcore.stochastic.functions import positions
from glgcore.stochastic.local import LocalCollocation

if TYPE_CHECKING:
    from boule import Ellipsoid

#: With fewer stations, no covariance can be fitted.
LEAST_STATIONS = 20
# A bad station misses its neighbours by both so many sigmas and so many mGal. The second
# spares stations in mountains, where the field is rougher than its one covariance says.
_BAD_SIGMAS, _BAD_MGAL = 5.0, 10.0
# A node is thinly covered if the stations explain less than half of the residuals' variance.
_THIN = np.sqrt(0.5)


@dataclass(frozen=True, eq=False)
class Gridded:
    faye: Array
    residual: Array
    error: Array
    thin: NDArray[np.bool_]
    #: The stations, with their ``less_model``, ``residual`` and ``rejected``.
    stations: pd.DataFrame


def grid_stations(
    stations: pd.DataFrame,
    lattice: Lattice,
    height: Array,
    slab: float,
    model: GravityModel,
    max_degree: int,
    ellipsoid: "Ellipsoid",
    threads: int | None,
) -> Gridded:
    """`stations` are reduced, `height` has the cells' means, and `slab` is 2πGρ."""
    cutoff = max(max_degree, 1) / EARTH_RADIUS
    smooth = filtered(lattice, height, lambda k: np.clip((1.1 - k / cutoff) / 0.2, 0.0, 1.0))

    def reference(lat: Array, lon: Array, level: Array) -> tuple[Array, Array]:
        """The model's free-air and Bouguer anomalies on the smooth terrain."""
        anomaly = model.at(
            "gravity_anomaly", lat=lat, lon=lon, height=level,
            max_degree=max_degree, ellipsoid=ellipsoid, threads=threads,
        )  # fmt: skip
        return anomaly, anomaly - slab * level / MGAL

    lat, lon = tables.lat_lon(stations)
    level = sample(lattice.grid(smooth), lat=lat, lon=lon, missing="nan")
    # A station in the outer half cell takes its own height.
    level = np.where(np.isnan(level), stations["H"], level)
    free_air, bouguer = reference(lat, lon, level)
    residuals, points = tables.column(stations, "bouguer") - bouguer, positions(lat, lon)

    engine = LocalCollocation.of(points, residuals, threads)
    biases = engine.outliers(_BAD_SIGMAS)
    bad = np.abs(biases) > _BAD_MGAL
    if bad.any():
        named = zip(tables.names(stations)[bad], biases[bad], strict=True)
        listed = some_of([f"{name} ({bias:+.0f} mGal)" for name, bias in named])
        warn(f"{bad.sum()} stations miss their neighbours and are left out: {listed}")
        engine = LocalCollocation.of(points[~bad], residuals[~bad], threads)

    nodes_lat, nodes_lon = lattice.mesh()
    residual, error = (
        part.reshape(lattice.shape) for part in engine.predict(positions(nodes_lat, nodes_lon))
    )
    prior = np.sqrt(engine.fit.signal(0.0)) if engine.fit.signal else np.inf
    return Gridded(
        faye=residual + reference(nodes_lat, nodes_lon, smooth)[1] + slab * height / MGAL,
        residual=residual,
        error=error,
        thin=error > _THIN * prior,
        stations=stations.assign(
            less_model=stations["free_air"] - free_air, residual=residuals, rejected=bad
        ),
    )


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
