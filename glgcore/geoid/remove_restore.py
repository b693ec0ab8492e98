"""A gravimetric geoid and quasigeoid by remove-compute-restore."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.blocks import running_on
from glgcore.base.ellipsoids import MGAL, as_ellipsoid, normal_gravity
from glgcore.base.errors import InputError, warn
from glgcore.base.extent import crop
from glgcore.base.grids import Region, Spacing, checked_region
from glgcore.field.model import GravityModel
from glgcore.geoid import layout, sources, terrain
from glgcore.geoid.continuation import continuation_terms
from glgcore.geoid.kernels import Kernel, Meissl, SpectralWeights, WongGore, removed_series
from glgcore.geoid.propagation import gravity_errors
from glgcore.geoid.resampling import cell_means
from glgcore.geoid.settings import Settings
from glgcore.geoid.stokes import stokes
from glgcore.geoid.topography import CRUSTAL_DENSITY, attraction
from glgcore.stochastic.sites import SolverChoice, check_solver

if TYPE_CHECKING:
    from boule import Ellipsoid
    from distributed import Client

# In metres: finer than a grid file holds.
_STOKES_TOLERANCE = 1e-6
STATION_COLUMNS = (
    "free_air",
    "simple_bouguer",
    "terrain_correction",
    "bouguer",
    "faye",
    "less_model",
    "residual",
)


def compute_geoid(
    model: GravityModel,
    *,
    gravity: xr.DataArray | pd.DataFrame,
    dem: xr.DataArray,
    terrain_correction: xr.DataArray | None = None,
    region: Region | None = None,
    spacing: Spacing | None = None,
    max_degree: int | None = None,
    kernel: Kernel | Literal["auto"] = "auto",
    cap: float | None = None,
    continuation: bool = True,
    indirect_terms: int = 1,
    density: float = CRUSTAL_DENSITY,
    terrain_radius: float = terrain.TERRAIN_RADIUS,
    ellipsoid: "str | Ellipsoid" = "GRS80",
    w0: float | None = None,
    solver: SolverChoice = "auto",
    threads: int | None = None,
    cluster: "Client | None" = None,
) -> xr.Dataset:
    """Compute a geoid and a quasigeoid. docs/geoid.md gives the formulas.

    Parameters
    ----------
    gravity
        Stations, with ``lat``, ``lon``, ``H`` and ``gravity`` or ``free_air`` in mGal, or a
        grid of free-air anomalies. In a grid's gaps, the residual is taken as zero.
    dem
        Heights in metres that cover the gravity data.
    terrain_correction
        A grid in mGal, to go with a gravity grid. By default it is computed from the DEM,
        to `terrain_radius` km.
    region, spacing
        Of the result; the data outside the region are used all the same. By default the nodes
        are a gravity grid's own, or follow from the stations' extent and density.
    max_degree
        The degree to which the model is removed and restored; by default, all of it.
    kernel, cap
        As for `stokes`. ``"auto"`` is a taper from the degree whose wavelength fits once
        across the data to the one that fits twice.
    continuation
        Whether to bring the anomalies into the model's terms, those of a field continued
        down through the topography. Without it, the result is N_model + N_residual +
        N_indirect, whose long wavelengths are too high by πGρH²/γ.
    indirect_terms
        2 adds the indirect effect's term in H³.
    density
        Of the topography, in kg/m³.
    w0
        The geoid's potential in m²/s²; by default, the ellipsoid's.
    solver
        For gridding stations, as in `Adjustment`. The attribute ``solver`` says which ran.
    cluster
        A `dask.distributed.Client`, for the synthesis, terrain, gridding and Stokes's integral.

    Returns
    -------
    A Dataset of ``geoid`` and ``quasigeoid``, of every grid on the way to them, and of
    the stations' anomalies.
    """
    if not isinstance(model, GravityModel):
        raise InputError(f"model must be a GravityModel, as from read_model, not {model!r}")
    if indirect_terms not in (1, 2):
        raise InputError(f"indirect_terms is 1 or 2, not {indirect_terms!r}")
    attraction(density)
    check_solver(solver)
    settings = Settings(
        model, model._degree(max_degree), as_ellipsoid(ellipsoid), density, terrain_radius,
        None if region is None else checked_region(region), spacing, solver, threads,
    )  # fmt: skip
    if not (isinstance(kernel, str) and kernel == "auto"):
        _check_kernel(kernel, cap, settings.max_degree)
    if isinstance(gravity, pd.DataFrame) and terrain_correction is not None:
        raise InputError(
            "stations get their terrain corrections from the DEM; give no grid of them"
        )
    with running_on(cluster):
        if isinstance(gravity, pd.DataFrame):
            source = sources.from_stations(gravity, dem, settings)
        else:
            source = sources.from_grid(gravity, dem, terrain_correction, settings)
        chosen = (
            layout.default_kernel(source.extent, settings.max_degree)
            if isinstance(kernel, str)
            else kernel
        )
        parts = _restore(source, settings, chosen, cap, continuation, indirect_terms, w0)

    frame = {"ellipsoid": settings.ellipsoid.name, "tide_system": model.tide_system}
    grids = {
        name: source.lattice.grid(part, units=units, **frame)
        for name, (part, units) in parts.items()
    }
    if settings.region is not None:
        if not layout.contains(
            layout.data_region(source.lattice, np.ones_like(source.faye, bool)), settings.region
        ):
            raise InputError(
                f"the region reaches beyond the data and the DEM, which cover {source.lattice}"
            )
        # The errors outside the region reach into it, so they are kept for `geoid_covariance`.
        outer = gravity_errors(grids)
        grids = {
            name: crop(grid, settings.region).astype(grid.dtype) for name, grid in grids.items()
        }
        grids["outer_gravity_error"] = outer.rename(lat="outer_lat", lon="outer_lon")
    attrs = {**frame, **_describe(source, settings, chosen, cap), "continuation": int(continuation)}
    attrs |= {"indirect_terms": indirect_terms, **({} if w0 is None else {"w0": w0})}
    return xr.Dataset(grids | _station_variables(source.stations), attrs=attrs)


def _restore(
    source: sources.Source,
    settings: Settings,
    kernel: Kernel,
    cap: float | None,
    continuation: bool,
    indirect_terms: int,
    w0: float | None,
) -> dict[str, tuple[Array, str]]:
    lattice, height, topography = source.lattice, source.height, source.topography

    def synthesized(quantity: str, w0: float | None = None) -> Array:
        return settings.model.grid(
            quantity,
            region=lattice.region,
            spacing=lattice.spacing,
            max_degree=settings.max_degree,
            ellipsoid=settings.ellipsoid,
            w0=w0,
            threads=settings.threads,
        ).values

    model_anomaly, model_geoid = synthesized("gravity_anomaly"), synthesized("height_anomaly", w0)
    lat, rho = lattice.latitudes[:, None], attraction(settings.density)
    gamma, gaps = normal_gravity(settings.ellipsoid, lat), np.isnan(source.faye)
    bouguer = np.where(gaps, model_anomaly, source.faye) - 2 * np.pi * rho * height / MGAL

    # Terms that are not linear in H are computed on the DEM's own nodes, and then averaged.
    potential = (
        np.pi * rho * cell_means(topography.lattice, topography.heights**2, lattice, "the DEM")
    )
    indirect = -potential / gamma
    if indirect_terms == 2:
        cubic = terrain.cubic_term(topography, settings.terrain_radius)
        indirect -= rho / (6 * gamma) * cell_means(topography.lattice, cubic, lattice, "the DEM")
    downward, bias = np.zeros((2, *lattice.shape))
    if continuation and height.any():
        downward, bias = continuation_terms(
            lattice, height, potential, bouguer, settings.max_degree
        )
        bias /= gamma

    residual = np.where(gaps, 0.0, source.faye + downward - model_anomaly)
    residual_geoid = stokes(
        lattice.grid(residual),
        kernel=kernel,
        cap=cap,
        tolerance=_STOKES_TOLERANCE,
        threads=settings.threads,
    ).values
    geoid = model_geoid + residual_geoid + indirect + bias
    # The mean normal gravity along the plumb line, with the free-air gradient.
    separation = (
        bouguer * MGAL * height / (gamma * (1 - height / settings.ellipsoid.semimajor_axis))
    )
    return {
        "geoid": (geoid, "m"),
        "quasigeoid": (geoid - separation, "m"),
        "model_geoid": (model_geoid, "m"),
        "residual_geoid": (residual_geoid, "m"),
        "indirect_effect": (indirect, "m"),
        "continuation_effect": (bias, "m"),
        "separation": (separation, "m"),
        "height": (height, "m"),
        **source.parts,
        "faye_anomaly": (source.faye, "mGal"),
        "bouguer_anomaly": (bouguer, "mGal"),
        "model_anomaly": (model_anomaly, "mGal"),
        "continuation_anomaly": (downward, "mGal"),
        "residual_anomaly": (residual, "mGal"),
    }


def _check_kernel(kernel: Any, cap: float | None, degree: int) -> None:
    removed_series(kernel, cap)
    modified = isinstance(kernel, WongGore | SpectralWeights | Meissl)
    if modified and kernel.removed_share()[degree + 1 :].any():
        raise InputError(
            f"{kernel} takes out degrees that the model, to degree {degree}, does not restore"
        )


def _describe(
    source: sources.Source, settings: Settings, kernel: Kernel, cap: float | None
) -> dict[str, Any]:
    """The settings, and where the data's edge is far enough to trust the result."""
    series = removed_series(kernel, cap)
    # Half the longest wave that the integral gives in full, or else that the model lacks.
    distance = min(cap or 180.0, 180 / max(series.size - 1 or settings.max_degree, 1))
    inner = layout.inner_region(source.extent, distance)
    if inner[0] > inner[1] or inner[2] > inner[3]:
        warn(f"no node is {distance:.2g} degrees inside the gravity data, so all are poorer")
        inner = (np.nan,) * 4
    elif settings.region is not None and not layout.contains(inner, settings.region):
        warn(
            f"the region comes within {distance:.2g} degrees of the edge of the gravity data, "
            "where the geoid is poorer; it is sound in {:.2f}/{:.2f}/{:.2f}/{:.2f}".format(*inner)
        )
    attrs = {
        "model": settings.model.name,
        "max_degree": settings.max_degree,
        "kernel": "a user's function" if callable(kernel) else str(kernel or "Stokes"),
        "cap": 180.0 if cap is None else cap,
        "density": settings.density,
        "terrain_radius": settings.terrain_radius,
        "sea_cells": source.topography.sea_cells,
        "void_cells": source.topography.void_cells,
        "data_width": layout.width(source.extent),
        "edge_distance": distance,
        "inner_region": list(inner),
        **({} if source.solver is None else {"solver": source.solver}),
    }
    return attrs if callable(kernel) else attrs | {"removed_series": series}


def _station_variables(stations: pd.DataFrame) -> dict[str, Any]:
    if stations.empty:
        return {}
    columns = {
        name: stations[name].to_numpy()
        for name in ("lat", "lon", "H", *STATION_COLUMNS, "rejected")
    }
    columns["id"] = tables.names(stations).astype(str)
    return {f"station_{name}": ("station", values) for name, values in columns.items()}
