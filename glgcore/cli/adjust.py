"""``glgcore adjust``"""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from glgcore.adjust.adjustment import Adjustment
from glgcore.adjust.solution import Solution
from glgcore.adjust.surfaces import NAMES
from glgcore.base.errors import check_choice, warn
from glgcore.cli import options
from glgcore.cli.running import about
from glgcore.cli.summary import print_statistics, statistics, write_summary
from glgcore.io.files import writing_folder
from glgcore.io.grids import read_grid, write_grid
from glgcore.io.tables import read_table, write_table
from glgcore.stochastic.functions import describe


def adjust(
    marks: Annotated[Path, typer.Argument(metavar="MARKS", help="A table with lat, lon, h and H.")],
    output: options.Folder,
    geoid: Annotated[
        Path | None, typer.Option(metavar="GRID", help="By default, the column N, or else zero.")
    ] = None,
    surface: Annotated[str, typer.Option(metavar="NAME", help=", ".join(NAMES))] = "4-parameter",
    signal: Annotated[str, typer.Option(metavar="NAME", help="auto or none.")] = "auto",
    control: Annotated[
        Path | None, typer.Option(metavar="MARKS", help="Other marks, to check the result on.")
    ] = None,
    region: options.RegionText = None,
    spacing: options.SpacingText = None,
    columns: options.Columns = None,
    grid_columns: options.GridColumns = None,
    threads: options.Threads = None,
) -> None:
    """Fit a geoid to marks that have both GNSS and levelled heights."""
    check_choice("signal", signal, ["auto", "none"])
    bounds = None if region is None else options.parse_region(region)
    step = None if spacing is None else options.parse_spacing(spacing)
    table = read_table(marks, columns=options.parse_names(columns))
    others = None if control is None else read_table(control, columns=options.parse_names(columns))
    grid = None if geoid is None else read_grid(geoid, columns=options.parse_names(grid_columns))
    if grid is None and "N" not in table:
        warn("there is no --geoid and no column N, so the marks alone shape the surface")

    with writing_folder(output, protect=[marks, geoid, control]) as folder:
        with about(marks):
            solution = Adjustment(
                table, geoid=grid, surface=surface, signal="auto" if signal == "auto" else None
            ).solve(threads=threads)
        checks = {"leave_one_out": solution.leave_one_out()}
        if control is not None:
            with about(control):
                checks["control"] = solution.validate(others)
            write_table(checks["control"], folder / "control.csv")
        write_table(_residuals(solution, checks["leave_one_out"]), folder / "residuals.csv")
        solution.save(folder / "solution.nc")
        grids = solution.grid(region=bounds, spacing=step)
        name = "hybrid" if "hybrid" in grids else "correction"
        write_grid(grids[name], folder / f"{name}.tif")
        write_grid(grids.sigma, folder / f"{name}_sigma.tif")
        figures = _figures(solution, checks)
        settings = {"surface": surface, "signal": signal, "region": bounds, "spacing": step}
        write_summary(folder, "adjust", [marks, geoid, control], settings, figures)

    _print(solution, surface, figures)
    print(f"Wrote solution.nc, {name}.tif, {name}_sigma.tif and the figures to {output}")


def _residuals(solution: Solution, withheld: pd.DataFrame) -> pd.DataFrame:
    # Under their own names, a reader would take the three residuals for heights.
    table = solution.residuals.rename(columns={"h": "v_h", "H": "v_H", "N": "v_N"})
    return table.assign(leave_one_out=withheld.difference, leave_one_out_sigma=withheld.sigma)


def _figures(solution: Solution, checks: dict[str, pd.DataFrame]) -> dict[str, Any]:
    differences = {
        "misclosure": solution.residuals.misclosure,
        "after_surface": solution.residuals.total,
        **{name: check.difference for name, check in checks.items()},
    }
    ratios = {name: (check.difference / check.sigma).dropna() for name, check in checks.items()}
    return {
        "statistics": {name: statistics(values) for name, values in differences.items()},
        "within_95_percent": {
            name: float((ratio.abs() < 1.96).mean()) for name, ratio in ratios.items() if len(ratio)
        },
        "parameters": solution.parameters.to_dict(),
        "sigmas": solution.sigmas.to_dict(),
        "signal": describe(solution.signal) if solution.signal else [],
        "rejected": solution.rejected[["id", "reason"]].to_dict("records"),
    }


def _print(solution: Solution, surface: str, figures: dict[str, Any]) -> None:
    print(
        f"{len(solution.residuals):,} marks, {len(solution.rejected)} left out; surface {surface}"
    )
    for term in figures["signal"]:
        print(f"  signal: sigma {term['variance'] ** 0.5:.4f} m, length {term['length']:.3g} km")
    for name, sigma in solution.sigmas.drop("signal", errors="ignore").items():
        print(f"  {name}: sigma {sigma:.4f} m")
    print_statistics("h - H - N, m", figures["statistics"], decimals=4)
    for name, share in figures["within_95_percent"].items():
        print(f"{name.replace('_', ' ').capitalize()}: {share:.1%} within their 95% intervals")
