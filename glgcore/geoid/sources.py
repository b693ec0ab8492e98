"""Gravity data, as a grid or as stations, brought onto the nodes of the computation."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, warn
from glgcore.base.extent import bounding_region, crop
from glgcore.base.grids import Lattice, Region
from glgcore.geoid import layout, terrain
from glgcore.geoid.checks import check_against_model, plausible_grid
from glgcore.geoid.gridding import grid_stations, usable_stations
from glgcore.geoid.reductions import reduced, topography_for
from glgcore.geoid.resampling import cell_means
from glgcore.geoid.settings import Settings
from glgcore.geoid.topography import Topography

# It is worth a warning if this share of the area is thinly covered, with errors this large.
_THIN_SHARE, _THIN_MGAL = 0.1, 5.0
_WIDEST_MARGIN = 1.0


@dataclass(frozen=True, eq=False)
class Source:
    lattice: Lattice
    topography: Topography
    #: The cells' mean heights.
    height: Array
    #: NaN where there are no data.
    faye: Array
    #: The box around the data.
    extent: Region
    #: The grids on the way, each with its units.
    parts: dict[str, tuple[Array, str]]
    stations: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The solver that gridded them.
    solver: str | None = None


def from_grid(
    gravity: xr.DataArray, dem: xr.DataArray, correction: xr.DataArray | None, settings: Settings
) -> Source:
    lattice, free_air = plausible_grid(gravity, "the free-air anomaly grid")
    if min(lattice.shape) < 2 or np.isnan(free_air).all():
        raise InputError("the free-air anomaly grid needs values on at least 2 × 2 nodes")
    check_against_model(settings.model, *lattice.mesh(), free_air, settings.max_degree)
    if settings.spacing is not None:
        nodes = layout.nodes_for(lattice.region, 0.0, lattice, settings.region, settings.spacing)
        lattice, free_air = (
            nodes,
            cell_means(lattice, free_air, nodes, "the gravity grid", gaps=True),
        )
    if (gaps := np.isnan(free_air)).any():
        warn(f"{gaps.sum()} of {gaps.size} nodes have no gravity; the model alone counts there")

    topography = Topography.of(dem)
    height = cell_means(topography.lattice, topography.heights, lattice, "the DEM")
    what = "the terrain correction grid"
    if correction is None:
        nodes, values = terrain.under(
            topography, lattice, settings.terrain_radius, settings.density, settings.threads
        )
    else:
        nodes, values = plausible_grid(correction, what)
    mean_correction = cell_means(nodes, values, lattice, what)
    parts = {"free_air": (free_air, "mGal"), "terrain_correction": (mean_correction, "mGal")}
    extent = layout.data_region(lattice, ~gaps)
    return Source(lattice, topography, height, free_air + mean_correction, extent, parts)


def from_stations(stations: pd.DataFrame, dem: xr.DataArray, settings: Settings) -> Source:
    stations = usable_stations(stations)
    topography = topography_for(stations, dem)
    stations = reduced(
        stations, topography, settings.density, settings.terrain_radius,
        settings.ellipsoid, settings.threads,
    )  # fmt: skip
    lat, lon = tables.lat_lon(stations)
    free_air = tables.column(stations, "free_air")
    if abs(np.median(free_air)) > 1000:
        raise InputError(f"free_air is about {np.median(free_air):g} mGal; is it observed gravity?")
    check_against_model(settings.model, lat, lon, free_air, settings.max_degree)

    extent = bounding_region(lat, lon, 0.0, 0.0)
    if layout.width(extent) == 0:
        raise InputError("the stations lie on one parallel or meridian, and cover no area")
    # Beyond the stations, the terrain still tells of the waves that the model lacks.
    margin = min(180 / max(settings.max_degree, 1), _WIDEST_MARGIN)
    spacing = settings.spacing or layout.station_spacing(lat, lon, topography.lattice)
    lattice = layout.nodes_for(extent, margin, topography.lattice, settings.region, spacing)
    if min(lattice.shape) < 2:
        raise InputError(f"the DEM, which covers {topography.lattice}, has no room for 2 × 2 nodes")
    height = cell_means(topography.lattice, topography.heights, lattice, "the DEM")
    gridded = grid_stations(stations, lattice, height, settings)
    _warn_if_thin(
        lattice.grid(gridded.thin & (gridded.error > _THIN_MGAL)), settings.region or extent
    )
    parts = {
        "gridded_residual": (gridded.residual, "mGal"),
        "gravity_error": (gridded.error, "mGal"),
        "thinly_covered": (gridded.thin.astype(np.float64), "1"),
    }
    return Source(
        lattice, topography, height, gridded.faye, extent, parts, gridded.stations, gridded.solver
    )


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
