"""``glgcore adjust``"""

import warnings
from dataclasses import asdict
from typing import Annotated, Any, cast

import numpy as np
import pandas as pd
import typer
import xarray as xr

from glgcore.adjust.adjustment import Adjustment
from glgcore.adjust.solution import Solution
from glgcore.adjust.statistical_tests import SCREENS, StatisticalTests, probability
from glgcore.adjust.surfaces import NAMES, check_surface
from glgcore.adjust.variance_components import METHODS, VarianceComponents
from glgcore.base.errors import InputError, InputWarning, check_choice, warn
from glgcore.base.grids import Region, checked_region, unpack
from glgcore.base.sampling import sample
from glgcore.base.statistics import statistics
from glgcore.cli import options
from glgcore.cli.noise import SIGNAL_HELP, parse_noise, parse_signal
from glgcore.cli.running import about
from glgcore.cli.summary import print_statistics, print_table, write_summary
from glgcore.io.files import writing_folder
from glgcore.io.grids import read_around, write_grid
from glgcore.io.solution import stored_region
from glgcore.io.tables import read_table, write_table
from glgcore.report.contents import adjustment_report
from glgcore.stochastic.functions import describe
from glgcore.stochastic.sites import SolverChoice, check_solver

_REJECTED_SHOWN = 20


def adjust(
    marks: options.Marks,
    output: options.Folder,
    geoid: options.GeoidGrid = None,
    surface: Annotated[
        str, typer.Option(metavar="NAME", help=", ".join(["auto", *NAMES]))
    ] = "4-parameter",
    signal: Annotated[str, typer.Option(metavar="NAME", help=SIGNAL_HELP)] = "auto",
    noise: options.NoiseTexts = None,
    variance_components: Annotated[
        str | None, typer.Option(metavar="METHOD", help="Calibrate by minque, reml or aue.")
    ] = None,
    combine: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Components that share a factor, as in h,H."),
    ] = None,
    snooping: Annotated[
        bool, typer.Option("--snooping", help="Reject marks by Baarda's w-test.")
    ] = False,
    screen: Annotated[
        str | None, typer.Option(metavar="RULE", help="Reject marks by 3-sigma or 3-rms.")
    ] = None,
    alpha: Annotated[
        float | None, typer.Option(help="Significance; by default 0.05, and 0.001 in snooping.")
    ] = None,
    control: options.Control = None,
    tide_system: Annotated[
        str | None, typer.Option(metavar="NAME", help="That of the marks; the geoid is converted.")
    ] = None,
    region: options.RegionText = None,
    spacing: options.SpacingText = None,
    columns: options.Columns = None,
    grid_columns: options.GridColumns = None,
    solver: options.Solver = "auto",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Fit a geoid to marks that have both GNSS and levelled heights."""
    route = parse_signal(signal)
    check_solver(solver)
    if surface != "auto":
        check_surface(surface)
    if screen is not None:
        check_choice("rule", screen, SCREENS)
    if alpha is not None:
        probability("alpha", alpha)
    if variance_components is not None:
        check_choice("method", variance_components, METHODS)
    elif combine:
        raise InputError("--combine goes with --variance-components")
    bounds = None if region is None else options.parse_region(region)
    step = None if spacing is None else options.parse_spacing(spacing)
    table = read_table(marks, columns=options.parse_names(columns))
    others = None if control is None else read_table(control, columns=options.parse_names(columns))
    needed = stored_region(table, others, None if bounds is None else _diagonal(bounds))
    grid = None if geoid is None else read_around(geoid, needed, options.parse_names(grid_columns))
    table.attrs["tide_system"] = tide_system
    stated, matrices = parse_noise(noise, table)
    if grid is None and "N" not in table:
        warn("there is no --geoid and no column N, so the marks alone shape the surface")

    inputs = [marks, geoid, control, *matrices]
    with writing_folder(output, protect=inputs) as folder, options.cluster_at(scheduler) as cluster:
        with about(marks):
            adjustment = Adjustment(
                table,
                geoid=grid,
                surface=surface,
                signal=route,
                noise=stated,
                solver=cast(SolverChoice, solver),
            )
            solution, tables = _solve(
                adjustment, screen, snooping, alpha, variance_components, combine or [], threads
            )
        checks = {"leave_one_out": solution.leave_one_out()}
        if control is not None:
            with about(control):
                checks["control"] = tables["control"] = solution.validate(others)
        tables["residuals"] = _residuals(solution, checks["leave_one_out"])
        for name, content in tables.items():
            write_table(content, folder / f"{name}.csv")
        solution.save(folder / "solution.nc")
        grids = solution.grid(region=bounds, spacing=step, cluster=cluster)
        name = "hybrid" if "hybrid" in grids else "correction"
        write_grid(grids[name], folder / f"{name}.tif")
        write_grid(grids.sigma, folder / f"{name}_sigma.tif")
        figures = _figures(solution, checks, alpha)
        figures["grid_error"] = _grid_error(solution, grids[name])
        figures["variance_components"] = tables.get("variance_components")
        settings = {
            "surface": surface,
            "signal": signal,
            "noise": noise,
            "alpha": alpha,
            "variance_components": variance_components,
            "combine": combine,
            "snooping": snooping,
            "screen": screen,
            "region": bounds,
            "spacing": step,
            "tide_system": tide_system,
            "solver": solver,
        }
        report = adjustment_report(solution, grids, checks["leave_one_out"], figures)
        write_summary(folder, output, "adjust", inputs, settings, figures, report)

    _print(solution, figures)
    print(f"Wrote solution.nc, {name}.tif, {name}_sigma.tif and report.html to {output}")


def _diagonal(region: Region) -> pd.DataFrame:
    """Points along a region's diagonal, close enough to say which way round the globe it goes."""
    west, east, south, north = checked_region(region)
    return pd.DataFrame({"lat": np.linspace(south, north, 73), "lon": np.linspace(west, east, 73)})


def _solve(
    adjustment: Adjustment,
    screen: Any,
    snooping: bool,
    alpha: float | None,
    method: Any,
    combine: list[str],
    threads: int | None,
) -> tuple[Solution, dict[str, pd.DataFrame]]:
    """Screen, snoop and calibrate, in that order: blunders would inflate the variance factors."""
    tables, groups = {}, [text.split(",") for text in combine]
    # These solutions only serve to find the marks to reject; the last one gives the warnings.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        if screen is not None:
            tests = StatisticalTests(adjustment.solve(threads=threads))
            adjustment = adjustment.without(tests.screen(screen))
        if snooping:
            # Priors that are too small would have good marks rejected, so calibrate them first.
            first = adjustment
            if method is not None:
                calibration = VarianceComponents(adjustment, "reml", combine=groups)
                first = calibration.estimate(threads=threads).adjustment
            tables["snooping"] = StatisticalTests(first.solve(threads=threads), alpha).snooping()
            adjustment = adjustment.without(tables["snooping"])
    if method is not None:
        estimate = VarianceComponents(adjustment, method, combine=groups).estimate(threads=threads)
        tables["variance_components"] = estimate._summary()[1]["Factors"]
        tables["variance_history"] = estimate.history.reset_index()
        adjustment = estimate.adjustment
    return adjustment.solve(threads=threads), tables


def _residuals(solution: Solution, withheld: pd.DataFrame) -> pd.DataFrame:
    # Under their own names, a reader would take the three residuals for heights.
    table = solution.residuals.rename(columns={"h": "v_h", "H": "v_H", "N": "v_N"})
    return table.assign(leave_one_out=withheld.difference, leave_one_out_sigma=withheld.sigma)


def _grid_error(solution: Solution, grid: xr.DataArray) -> float:
    """The most that the grid departs from the solution, at the marks and amid their cells."""
    lattice, _ = unpack(grid)
    lat, lon = (solution.residuals[name].to_numpy() for name in ("lat", "lon"))
    middles = [
        axis.first + axis.step * ((place - axis.first) % 360 // axis.step + 0.5)
        for axis, place in ((lattice.lat, lat), (lattice.lon, lon))
    ]
    lat, lon = np.append(lat, middles[0].clip(-90, 90)), np.append(lon, middles[1])
    error = (
        sample(grid, lat=lat, lon=lon, missing="nan")
        - solution.predict(lat=lat, lon=lon).correction
    )
    if (geoid := solution._model.geoid.grid) is not None:
        error -= sample(geoid, lat=lat, lon=lon, missing="nan")
    return float(error.abs().max())


def _figures(
    solution: Solution, checks: dict[str, pd.DataFrame], alpha: float | None
) -> dict[str, Any]:
    differences = {
        "misclosure": solution.residuals.misclosure,
        "after_surface": solution.residuals.total,
        **{name: check.difference for name, check in checks.items()},
    }
    ratios = {name: (check.difference / check.sigma).dropna() for name, check in checks.items()}
    overall, parameters = None, solution.parameters.to_frame("value")
    if len(solution.residuals) > len(parameters):
        tests = StatisticalTests(solution, alpha)
        parameters = tests.parameters()
        if not solution._model.estimated:
            verdict = tests.overall()
            overall = {**asdict(verdict), "accepted": verdict.accepted}
    return {
        "statistics": {name: statistics(values) for name, values in differences.items()},
        "within_95_percent": {
            name: float((ratio.abs() < 1.96).mean()) for name, ratio in ratios.items() if len(ratio)
        },
        "surface": solution.surface,
        "solver": solution.solver,
        "surface_comparison": solution.surface_comparison,
        "parameters": parameters.rename_axis("name").reset_index(),
        "parameter_correlation": solution.parameter_correlation.to_numpy().tolist(),
        "sigmas": solution.sigmas,
        "signal": describe(solution.signal) if solution.signal else [],
        "empirical_covariance": solution.empirical_covariance,
        "overall_test": overall,
        "rejected": solution.rejected[["id", "reason"]],
    }


def _print(solution: Solution, figures: dict[str, Any]) -> None:
    count, rejected = len(solution.residuals), figures["rejected"]
    print(
        f"{count:,} marks, {len(rejected)} left out; surface {solution.surface}, "
        f"{solution.solver} solver"
    )
    for term in figures["signal"]:
        print(f"  signal: sigma {term['variance'] ** 0.5:.4f} m, length {term['length']:.3g} km")
    for name, sigma in solution.sigmas.drop("signal", errors="ignore").items():
        print(f"  {name}: sigma {sigma:.4f} m")
    print_statistics("h - H - N, m", figures["statistics"], decimals=4)
    for name, share in figures["within_95_percent"].items():
        print(f"{name.replace('_', ' ').capitalize()}: {share:.1%} within their 95% intervals")
    print(
        f"Around the marks, the grid is within {1000 * figures['grid_error']:.1f} mm of transform"
    )
    if test := figures["overall_test"]:
        verdict = "accepted" if test["accepted"] else "REJECTED"
        print(
            "Overall test {}: {statistic:.1f}, to lie in {lower:.1f} to {upper:.1f}".format(
                verdict, **test
            )
        )
    print_table("Surfaces by leave-one-out RMS, m", figures["surface_comparison"])
    print_table("Variance factors", figures["variance_components"])
    more = "; summary.json has them all" if len(rejected) > _REJECTED_SHOWN else ""
    print_table(f"Left out{more}", rejected.head(_REJECTED_SHOWN))
