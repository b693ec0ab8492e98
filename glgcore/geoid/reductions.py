"""From gravity at stations to anomalies."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.blocks import running_on
from glgcore.base.ellipsoids import MGAL, as_ellipsoid, normal_gravity
from glgcore.base.errors import InputError, warn
from glgcore.base.sampling import sample
from glgcore.geoid import terrain
from glgcore.geoid.topography import CRUSTAL_DENSITY, Topography, attraction

if TYPE_CHECKING:
    from boule import Ellipsoid
    from distributed import Client

# In metres. A coarse DEM of high mountains can miss its valleys by the first.
_DOUBTFUL_MISFIT, _ABSURD_MISFIT = 100.0, 500.0


def reduce_gravity(
    stations: pd.DataFrame,
    *,
    dem: xr.DataArray | None = None,
    density: float = CRUSTAL_DENSITY,
    radius: float = terrain.TERRAIN_RADIUS,
    ellipsoid: "str | Ellipsoid" = "GRS80",
    threads: int | None = None,
    cluster: "Client | None" = None,
) -> pd.DataFrame:
    """Add anomalies in mGal to a table of ``lat``, ``lon``, ``H``, and ``gravity`` or ``free_air``.

    ====================== =====================================================
    ``free_air``           Gravity less normal gravity at H, plus the atmosphere
    ``simple_bouguer``     That less 2πGρH
    ``terrain_correction`` With a `dem`: c, to `radius` km
    ``bouguer``, ``faye``  With a `dem`: the two anomalies above, each plus c
    ====================== =====================================================

    A ``free_air`` column is taken as it is. Rows with a missing value get NaN.
    """
    topography = None if dem is None else topography_for(stations, dem)
    with running_on(cluster):
        return reduced(stations, topography, density, radius, as_ellipsoid(ellipsoid), threads)


def topography_for(stations: pd.DataFrame, dem: xr.DataArray) -> Topography:
    height = tables.column(stations, "H")
    lat, lon = tables.lat_lon(stations)
    topography = Topography.of(dem, (lat[height < 0], lon[height < 0], height[height < 0]))
    ground = sample(topography.lattice.grid(topography.heights), lat=lat, lon=lon, missing="nan")
    misfit = float(pd.Series(np.abs(height - ground)).median())
    if misfit > _DOUBTFUL_MISFIT:
        message = f"the stations' H is typically {misfit:.0f} m off the DEM; are both in metres?"
        if misfit > _ABSURD_MISFIT:
            raise InputError(message)
        warn(message)
    return topography


def reduced(
    stations: pd.DataFrame,
    topography: Topography | None,
    density: float,
    radius: float,
    ellipsoid: "Ellipsoid",
    threads: int | None,
) -> pd.DataFrame:
    lat, lon = tables.lat_lon(stations)
    height = tables.column(stations, "H")
    tables.refuse_rows(stations, (height < -500) | (height > 9000), "H is not a height in metres")
    results: dict[str, Array] = {}
    if "free_air" in stations:
        free_air = tables.column(stations, "free_air")
    else:
        atmosphere = 0.874 - 9.9e-5 * height + 3.56e-9 * height**2
        normal = normal_gravity(ellipsoid, lat, np.nan_to_num(height)) / MGAL
        free_air = results["free_air"] = _observed(stations) - normal + atmosphere
    results["simple_bouguer"] = free_air - 2 * np.pi * attraction(density) * height / MGAL
    if topography is not None:
        places = lat, lon, np.nan_to_num(height)
        correction = terrain.at_points(topography, *places, radius, density, True, threads)
        results["terrain_correction"] = correction = np.where(np.isnan(height), np.nan, correction)
        results |= {
            "bouguer": results["simple_bouguer"] + correction,
            "faye": free_air + correction,
        }
    return tables.with_results(stations, **results)


def _observed(stations: pd.DataFrame) -> Array:
    if "gravity" not in stations:
        raise InputError("the stations need a column 'gravity' or 'free_air'")
    gravity = tables.column(stations, "gravity")
    typical = float(pd.Series(gravity).median())
    if not 970_000 < typical < 990_000:
        hints = {"in m/s²": 9.7 < typical < 9.9, "in Gal": 970 < typical < 990}
        hint = next((text for text, fits in hints.items() if fits), "an anomaly, or relative")
        raise InputError(f"gravity is about {typical:g}, not 980,000 mGal; is it {hint}?")
    return gravity
