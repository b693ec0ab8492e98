"""Gravity stations, from the user's table to their residuals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, some_of, warn
from glgcore.base.extent import bounding_region
from glgcore.geoid import layout
from glgcore.geoid.checks import check_against_model
from glgcore.geoid.free_air import free_air_anomalies
from glgcore.geoid.gridding import LEAST_STATIONS, StationResiduals
from glgcore.geoid.layout import Layout
from glgcore.geoid.offsets import Surveys
from glgcore.geoid.placement import place_stations
from glgcore.geoid.reference import Reference
from glgcore.geoid.settings import Settings
from glgcore.geoid.topography import Topography

OUTSIDE, OFF_GROUND = "outside the DEM", "H is far from the DEM's"
# No gravimeter's anomaly is worse, in mGal.
_LARGEST_SIGMA = 100.0


@dataclass(frozen=True, eq=False)
class Stations:
    """The `Source` of anomalies at scattered points."""

    layout: Layout
    topography: Topography
    #: With ``id``, ``lat``, ``lon``, the meter's ``H``, ``free_air``, ``sigma``, ``afloat``,
    #: and the ``reason`` for which a station is left out, which is empty for the others.
    table: pd.DataFrame
    surveys: Surveys

    @classmethod
    def of(cls, given: pd.DataFrame, dem: xr.DataArray, settings: Settings) -> "Stations":
        given = _usable(given)
        placed = place_stations(
            given, dem, sea=settings.sea, model=settings.model,
            max_degree=settings.max_degree, ellipsoid=settings.ellipsoid,
        )  # fmt: skip
        lat, lon = tables.lat_lon(given)
        free_air = free_air_anomalies(given, placed.height, settings.ellipsoid)
        if abs(np.median(free_air)) > 1000:
            raise InputError(
                f"free_air is about {np.median(free_air):g} mGal; is it observed gravity?"
            )
        check_against_model(settings.model, lat, lon, free_air, settings.max_degree)
        reason = np.select([placed.outside, placed.off_ground], [OUTSIDE, OFF_GROUND], "")
        _left_out(given, placed.outside, f"are {OUTSIDE}")
        _left_out(given, reason == OFF_GROUND, "are far above or below the DEM")
        used = reason == ""
        _check_count(int(used.sum()))
        table = pd.DataFrame(
            {"id": tables.names(given).astype(str), "lat": lat, "lon": lon, "H": placed.height}
        ).assign(free_air=free_air, sigma=_sigmas(given), afloat=placed.afloat, reason=reason)
        return cls(
            _layout(lat[used], lon[used], placed.topography, settings),
            placed.topography,
            table,
            Surveys.of(_optional(given, "survey"), len(given)),
        )

    def less(self, reference: Reference) -> StationResiduals:
        masses, table = reference.masses, self.table
        used = table[table["reason"] == ""]
        lat, lon, height, free_air = used[["lat", "lon", "H", "free_air"]].to_numpy().T
        points = masses.viewpoints(lat, lon, height)
        correction = masses.terrain_correction(points, bend=True)
        terrain = masses.slab * height - correction - masses.further_correction(points)
        terrain += reference.terrain.beyond_prisms(lat, lon, height)
        less_model = free_air - reference.model_anomaly_at(lat, lon, height)
        anomalies = pd.DataFrame(
            {
                "simple_bouguer": free_air - masses.slab * height,
                "terrain_correction": correction,
                "bouguer": free_air - masses.slab * height + correction,
                "faye": free_air + correction,
                "less_model": less_model,
                "residual": less_model - terrain,
            },
            index=used.index,
        )
        return StationResiduals(table.join(anomalies), self.surveys, self.layout, reference)


def _usable(stations: pd.DataFrame) -> pd.DataFrame:
    """Those with a height and a value, each once."""
    value = "free_air" if "free_air" in stations else "gravity"
    if value not in stations:
        raise InputError("the stations need a column 'gravity' or 'free_air'")
    rows = pd.DataFrame(
        [*tables.lat_lon(stations), tables.column(stations, "H"), tables.column(stations, value)]
    ).T
    lacking, repeated = rows.isna().any(axis=1).to_numpy(), rows.duplicated().to_numpy()
    _left_out(stations, lacking, "lack a value")
    _left_out(stations, repeated, "are repeats")
    kept = stations[~(lacking | repeated)]
    _check_count(len(kept))
    return kept


def _check_count(count: int) -> None:
    if count < LEAST_STATIONS:
        raise InputError(f"gridding needs at least {LEAST_STATIONS} stations, not {count}")


def _left_out(stations: pd.DataFrame, flags: NDArray[np.bool_], fault: str) -> None:
    if flags.any():
        names = list(tables.names(stations[flags]))
        warn(f"{len(names)} stations {fault} and are left out: {some_of(names)}")


def _optional(stations: pd.DataFrame, name: str) -> "pd.Series[str] | None":
    """A column that may be missing, whatever the case of its name."""
    found = [place for place, title in enumerate(stations) if str(title).strip().lower() == name]
    if len(found) > 1:
        raise InputError(f"the stations have {len(found)} columns {name!r}")
    return stations.iloc[:, found[0]] if found else None


def _sigmas(stations: pd.DataFrame) -> Array:
    """The stated ones in mGal. A station that lacks one gets the worst tenth's."""
    cells = _optional(stations, "sigma")
    if cells is None:
        return np.zeros(len(stations))
    sigmas = tables.sigma_column(stations.assign(sigma=cells.replace("", np.nan)), "sigma")
    if np.isnan(sigmas).all():
        return np.zeros(len(stations))
    if np.nanmedian(sigmas) > _LARGEST_SIGMA:
        raise InputError(f"sigma is about {np.nanmedian(sigmas):g}; is it in mGal?")
    return np.where(np.isnan(sigmas), np.nanquantile(sigmas, 0.9), sigmas)


def _layout(lat: Array, lon: Array, topography: Topography, settings: Settings) -> Layout:
    extent, dem = bounding_region(lat, lon, 0.0, 0.0), topography.lattice
    if layout.width(extent) == 0:
        raise InputError("the stations lie on one parallel or meridian, and cover no area")
    spacing = settings.spacing or layout.station_spacing(lat, lon, dem)
    margin = layout.margin_for(settings.max_degree)
    lattice = layout.nodes_for(extent, margin, dem, settings.region, spacing)
    if min(lattice.shape) < 2:
        raise InputError(f"the DEM, which covers {dem}, has no room for 2 × 2 nodes")
    return Layout(lattice, lattice, extent)
