"""``glgcore demo``"""

import shlex
from contextlib import chdir
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
import xarray as xr

from glgcore.base.errors import InputError
from glgcore.cli.simulation import REGION, SURVEYED, World, simulate
from glgcore.cli.summary import write_summary
from glgcore.io.files import writing_folder
from glgcore.io.grids import read_grid, write_grid
from glgcore.io.icgem import write_icgem
from glgcore.io.tables import read_table, write_table

_COMMANDS = (
    "synth model.gfc height_anomaly --region {:g}/{:g}/{:g}/{:g} --spacing 0.04 "
    "-o model_geoid.tif".format(*REGION),
    "geoid --model model.gfc --gravity gravity.tif --dem dem.tif -o geoid",
    "adjust marks.csv --geoid geoid/geoid.tif -o adjusted",
    "transform points.csv --solution adjusted/solution.nc -o heights.csv",
)
_NOTICE = "Every file in this folder is SIMULATED by `glgcore demo`. None is real data.\n"


def demo(
    context: typer.Context,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="Folder to write.")
    ] = Path("demo"),
) -> None:
    """Run the whole chain on a simulated region, and compare with its known truth."""
    notice = output / "SIMULATED.txt"
    with writing_folder(output) as folder:
        print("The data are SIMULATED: an imaginary region whose true geoid is known.")
        world = simulate()
        _write_inputs(world, folder)
        (folder / notice.name).write_text(_NOTICE, encoding="utf-8")
        with chdir(folder):
            for line in _COMMANDS:
                print(f"\n$ glgcore {line}")
                if status := context.find_root().command.main(
                    shlex.split(line), standalone_mode=False
                ):
                    raise typer.Exit(status)
        errors = _errors(world, folder)
        write_summary(folder, output, "demo", [], {"simulated": True}, errors)
        taken = [file.name for file in folder.iterdir() if (output / file.name).exists()]
        if taken and not notice.exists():
            raise InputError(f"{output} has a {taken[0]} that is not the demo's; choose another -o")

    print("\nRMS error against the simulated truth, where the marks are:")
    for name in ("global_model_alone", "gravimetric_geoid", "transformed_heights"):
        print(f"  {name.replace('_', ' '):<22}{100 * errors[name]:5.1f} cm")
    print(f"{errors['within_95_percent']:.1%} of the heights are within their 95% intervals.")
    print(f"The files are in {output}, where the commands above can be run again.")


def _write_inputs(world: World, folder: Path) -> None:
    write_icgem(world.model, folder / "model.gfc")
    for name in ("gravity", "dem", "true_geoid"):
        write_grid(getattr(world, name), folder / f"{name}.tif")
    for name in ("marks", "points", "true_heights"):
        write_table(getattr(world, name), folder / f"{name}.csv")


def _errors(world: World, folder: Path) -> dict[str, float]:
    def rms(values: xr.DataArray) -> float:
        return float(np.sqrt(np.mean(np.square(values))))

    def geoid_error(name: str) -> float:
        west, east, south, north = SURVEYED
        error = world.true_geoid - read_grid(folder / name).values
        return rms(error.sel(lat=slice(south, north), lon=slice(west, east)))

    heights = read_table(folder / "heights.csv")
    error = heights.H - world.true_heights.H
    return {
        "global_model_alone": geoid_error("model_geoid.tif"),
        "gravimetric_geoid": geoid_error("geoid/geoid.tif"),
        "transformed_heights": rms(error),
        "within_95_percent": float((error.abs() < 1.96 * heights.sigma_H).mean()),
    }
