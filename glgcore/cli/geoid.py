"""``glgcore geoid``"""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from glgcore.base.errors import InputError
from glgcore.base.statistics import statistics
from glgcore.cli import options
from glgcore.cli.summary import print_statistics, write_summary
from glgcore.geoid.kernels import WongGore
from glgcore.geoid.remove_restore import CRUSTAL_DENSITY, compute_geoid
from glgcore.io.files import writing_folder
from glgcore.io.grids import read_grid, write_grid
from glgcore.io.models import model_files, read_model
from glgcore.io.netcdf import write_netcdf

_ANOMALIES = ("free_air", "terrain_correction", "model_anomaly", "residual_anomaly")
_HEIGHTS = ("model_geoid", "residual_geoid", "indirect_effect", "geoid", "quasigeoid")


def geoid(
    model: Annotated[str, typer.Option("--model", metavar="MODEL", help=options.MODEL_HELP)],
    gravity: Annotated[Path, typer.Option(metavar="GRID", help="Free-air anomalies in mGal.")],
    dem: Annotated[Path, typer.Option(metavar="GRID", help="Heights above sea level in metres.")],
    output: options.Folder,
    terrain_correction: Annotated[
        Path | None, typer.Option(metavar="GRID", help="Terrain corrections in mGal.")
    ] = None,
    max_degree: options.MaxDegree = None,
    kernel: Annotated[
        str, typer.Option(metavar="NAME", help="auto, stokes, or as in wong-gore:90-110.")
    ] = "auto",
    cap: Annotated[float | None, typer.Option(help="Radius of integration in degrees.")] = None,
    density: Annotated[float, typer.Option(help="Of the topography, in kg/m³.")] = CRUSTAL_DENSITY,
    ellipsoid: options.EllipsoidName = "GRS80",
    epoch: options.Epoch = None,
    grid_columns: options.GridColumns = None,
    threads: options.Threads = None,
) -> None:
    """Compute a geoid and a quasigeoid by remove-compute-restore."""
    chosen = _parse_kernel(kernel)
    names = options.parse_names(grid_columns)
    inputs = [*model_files(model), gravity, dem, terrain_correction]
    with writing_folder(output, protect=inputs) as folder:
        result = compute_geoid(
            read_model(model, epoch=epoch),
            gravity=read_grid(gravity, columns=names),
            dem=read_grid(dem, columns=names),
            terrain_correction=(
                None if terrain_correction is None else read_grid(terrain_correction, columns=names)
            ),
            max_degree=max_degree,
            kernel=chosen,
            cap=cap,
            density=density,
            ellipsoid=ellipsoid,
            threads=threads,
        )
        write_grid(result.geoid, folder / "geoid.tif")
        write_grid(result.quasigeoid, folder / "quasigeoid.tif")
        write_netcdf(result, folder / "parts.nc")
        figures = {name: statistics(result[name]) for name in (*_ANOMALIES, *_HEIGHTS)}
        write_summary(folder, output, "geoid", inputs, {**result.attrs, "epoch": epoch}, figures)

    print("{model} to degree {max_degree}, kernel {kernel}".format(**result.attrs))
    print_statistics("mGal", {name: figures[name] for name in _ANOMALIES}, decimals=2)
    print_statistics("m", {name: figures[name] for name in _HEIGHTS}, decimals=3)
    print(f"Wrote geoid.tif, quasigeoid.tif, parts.nc and summary.json to {output}")


def _parse_kernel(text: str) -> WongGore | Literal["auto"] | None:
    if text == "auto":
        return "auto"
    if text == "stokes":
        return None
    if match := re.fullmatch(r"wong-gore:(\d+)(?:-(\d+))?", text):
        return WongGore(int(match[1]), int(match[2] or match[1]))
    raise InputError(f"--kernel is auto, stokes, or as in wong-gore:90-110, not {text!r}")
