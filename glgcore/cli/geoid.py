"""``glgcore geoid``"""

import re
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
import pandas as pd
import typer
import xarray as xr

from glgcore.base import tables
from glgcore.base.errors import InputError
from glgcore.base.extent import bounding_region
from glgcore.base.grids import Region
from glgcore.base.output import write_netcdf
from glgcore.base.statistics import statistics
from glgcore.cli import options
from glgcore.cli.running import about
from glgcore.cli.summary import print_statistics, write_summary
from glgcore.field.model import GravityModel
from glgcore.geoid.kernels import Meissl, SpectralWeights, WongGore
from glgcore.geoid.propagation import geoid_covariance
from glgcore.geoid.remove_restore import compute_geoid
from glgcore.geoid.result import STATION_COLUMNS
from glgcore.geoid.terrain import TERRAIN_RADIUS
from glgcore.geoid.topography import CRUSTAL_DENSITY
from glgcore.io.files import writing_folder
from glgcore.io.gravity import read_gravity
from glgcore.io.grids import read_around, read_grid, write_grid
from glgcore.io.matrices import write_matrix
from glgcore.io.models import model_files
from glgcore.io.tables import read_table
from glgcore.report.contents import geoid_report
from glgcore.stochastic.sites import SolverChoice

_KERNELS = "auto, stokes, wong-gore:START-END, or spectral:MGAL:ARCMINUTES"
_ANOMALIES = (
    "free_air",
    "terrain_correction",
    "gridded_residual",
    "gravity_error",
    "faye_anomaly",
    "model_anomaly",
    "residual_anomaly",
)
_HEIGHTS = ("model_geoid", "residual_geoid", "indirect_effect", "geoid", "quasigeoid")


def geoid(
    model: Annotated[str, typer.Option("--model", metavar="MODEL", help=options.MODEL_HELP)],
    gravity: Annotated[
        Path, typer.Option(metavar="FILE", help="Stations, or a grid of free-air anomalies.")
    ],
    dem: Annotated[Path, typer.Option(metavar="GRID", help="Heights above sea level in metres.")],
    output: options.Folder,
    terrain_correction: Annotated[
        Path | None, typer.Option(metavar="GRID", help="In mGal; by default, from the DEM.")
    ] = None,
    region: options.RegionText = None,
    spacing: options.SpacingText = None,
    max_degree: options.MaxDegree = None,
    kernel: Annotated[str, typer.Option(metavar="NAME", help=_KERNELS)] = "auto",
    cap: Annotated[float | None, typer.Option(help="Radius of integration in degrees.")] = None,
    meissl: Annotated[
        bool, typer.Option("--meissl", help="Shift the kernel to zero at the cap's edge.")
    ] = False,
    continuation: Annotated[
        bool, typer.Option(help="Continue the anomalies down, as the model is.")
    ] = True,
    indirect_terms: Annotated[int, typer.Option(help="2 adds the term in H³.")] = 1,
    density: Annotated[float, typer.Option(help="Of the topography, in kg/m³.")] = CRUSTAL_DENSITY,
    terrain_radius: Annotated[float, typer.Option(help="In km.")] = TERRAIN_RADIUS,
    marks: Annotated[
        Path | None,
        typer.Option("--marks", metavar="MARKS", help="Write the geoid's covariances at these."),
    ] = None,
    gravity_error: Annotated[
        float | None, typer.Option(help="For --marks: each gravity node's sigma in mGal.")
    ] = None,
    ellipsoid: options.EllipsoidName = "GRS80",
    w0: options.W0 = None,
    tide_system: options.TideSystem = None,
    epoch: options.Epoch = None,
    columns: options.Columns = None,
    grid_columns: options.GridColumns = None,
    solver: options.Solver = "auto",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compute a geoid and a quasigeoid by remove-compute-restore."""
    if gravity_error is not None and marks is None:
        raise InputError("--gravity-error goes with --marks")
    names = options.parse_names(grid_columns)
    bounds = None if region is None else options.parse_region(region)
    inputs = [*model_files(model), gravity, dem, terrain_correction, marks]
    field = options.load_model(model, epoch, tide_system)
    chosen = _parse_kernel(kernel, meissl, field, max_degree)
    points = None if marks is None else read_table(marks)
    with writing_folder(output, protect=inputs) as folder, options.cluster_at(scheduler) as cluster:
        data = read_gravity(gravity, options.parse_names(columns), names)
        modelled = field.sigma_c is not None or isinstance(data, pd.DataFrame)
        if marks is not None and gravity_error is None and not modelled:
            raise InputError("--marks needs a --gravity-error, stations, or a model with sigmas")
        result = compute_geoid(
            field,
            gravity=data,
            dem=read_around(dem, _terrain_region(data, bounds, terrain_radius), names),
            terrain_correction=(
                None if terrain_correction is None else read_grid(terrain_correction, columns=names)
            ),
            region=bounds,
            spacing=None if spacing is None else options.parse_spacing(spacing),
            max_degree=max_degree,
            kernel=chosen,
            cap=cap,
            continuation=continuation,
            indirect_terms=indirect_terms,
            density=density,
            terrain_radius=terrain_radius,
            ellipsoid=ellipsoid,
            w0=w0,
            solver=cast(SolverChoice, solver),
            threads=threads,
            cluster=cluster,
        )
        write_grid(result.geoid, folder / "geoid.tif")
        write_grid(result.quasigeoid, folder / "quasigeoid.tif")
        write_netcdf(result, folder / "parts.nc")
        if marks is not None:
            with about(marks):
                lat, lon = tables.lat_lon(points)
                noise = geoid_covariance(
                    result, lat=lat, lon=lon, gravity_error=gravity_error, threads=threads,
                    model=None if field.sigma_c is None else field,
                )  # fmt: skip
            for name, matrix in noise.items():
                write_matrix(matrix, tables.names(points), folder / f"covariance_{name[2:]}.csv")
        figures = _figures(result)
        settings = {key: value for key, value in result.attrs.items() if key != "removed_series"}
        write_summary(
            folder,
            output,
            "geoid",
            inputs,
            {**settings, "epoch": epoch},
            figures,
            geoid_report(result, figures),
        )

    print("{model} to degree {max_degree}, kernel {kernel}".format(**result.attrs))
    print("The DEM has {sea_cells:,} sea cells and {void_cells:,} voids".format(**result.attrs))
    if "solver" in result.attrs:
        print(f"{result.sizes['station']:,} stations, gridded by the {result.solver} solver")
    for title, rows in figures.items():
        print_statistics(title, rows, decimals=2 if "mGal" in title else 3)
    print(f"Within {result.edge_distance:.2g} degrees of the data's edge, the geoid is poorer")
    print(f"Wrote geoid.tif, quasigeoid.tif, parts.nc and report.html to {output}")


def _terrain_region(
    data: pd.DataFrame | xr.DataArray, region: Region | None, radius: float
) -> Region:
    """The gravity data and the region, with room for the terrain around them."""
    if isinstance(data, pd.DataFrame):
        lat, lon = tables.lat_lon(data)
    else:
        lat, lon = data.lat.values, data.lon.values
    if region is not None:
        lat, lon = np.append(lat, region[2:]), np.append(lon, region[:2])
    degrees = 1 + abs(radius) / 111
    return bounding_region(
        lat, lon, 0.0, degrees / max(np.cos(np.radians(np.abs(lat).max() + degrees)), 0.02)
    )


def _figures(result: xr.Dataset) -> dict[str, dict[str, dict[str, float]]]:
    figures = {}
    if "station" in result.dims:
        kept = result.sel(station=~result.station_rejected)
        rows = {name: statistics(kept[f"station_{name}"]) for name in STATION_COLUMNS}
        figures["stations, mGal"] = rows
    for title, names in (("grids, mGal", _ANOMALIES), ("grids, m", _HEIGHTS)):
        figures[title] = {name: statistics(result[name]) for name in names if name in result}
    return figures


def _parse_kernel(text: str, meissl: bool, model: GravityModel, max_degree: int | None) -> Any:
    kernel: WongGore | SpectralWeights | None = None
    if text == "auto":
        if meissl:
            raise InputError("--meissl needs a --kernel to shift, and a --cap")
        return text
    if match := re.fullmatch(r"wong-gore:(\d+)(?:-(\d+))?", text):
        kernel = WongGore(int(match[1]), int(match[2] or match[1]))
    elif match := re.fullmatch(r"spectral:(\d*\.?\d+):(\d*\.?\d+)", text):
        errors = model._error_variances("gravity_anomaly")[: model._degree(max_degree) + 1]
        # White noise of this sigma in square blocks of this side.
        area = np.radians(float(match[2]) / 60) ** 2
        data = float(match[1]) ** 2 * area * (2 * np.arange(errors.size) + 1) / (4 * np.pi)
        kernel = SpectralWeights(model=errors, data=data)
    elif text != "stokes":
        raise InputError(f"--kernel is {_KERNELS}, not {text!r}")
    return Meissl(kernel) if meissl else kernel
