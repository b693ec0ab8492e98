"""What the reports of a geoid, an evaluation and an adjustment say."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from glgcore.adjust.evaluation import Evaluation, relative_accuracy
from glgcore.adjust.solution import Solution
from glgcore.report import plots
from glgcore.report.page import Report

# All pairs of more marks than this would take longer than a report should.
_MOST_MARKS = 5000


def statistics_table(rows: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    return pd.DataFrame([{"": name.replace("_", " "), **row} for name, row in rows.items()])


def geoid_report(result: xr.Dataset, figures: Mapping[str, Any]) -> Report:
    verdict = [
        "Only levelled marks can tell this geoid's accuracy: run glgcore evaluate on it.",
        "It rests on {model} to degree {max_degree}, with the kernel {kernel}.".format(
            **result.attrs
        ),
        f"Within {result.edge_distance:.2g} degrees of the edge of the gravity data it is poorer.",
    ]
    maps = {
        "Geoid": "geoid",
        "What the gravity data add to the model": "residual_geoid",
        "Residual anomalies": "residual_anomaly",
        "Geoid less quasigeoid": "separation",
        "Gridding error": "gravity_error",
    }
    drawn = {
        title: partial(plots.plot_grid, grid=result[name])
        for title, name in maps.items()
        if name in result
    }
    drawn["Histogram of the residual anomalies"] = partial(
        plots.plot_histogram, values=result.residual_anomaly, units="mGal"
    )
    rejected = None
    if "station" in result.dims:
        names = [f"station_{name}" for name in ("id", "lat", "lon", "residual")]
        table = result[names].to_dataframe()[result.station_rejected.values]
        rejected = table.rename(columns=lambda name: name.removeprefix("station_"))
        verdict.append(
            f"A typical node's anomaly is good to {float(result.gravity_error.median()):.1f} mGal."
        )
    tables = {
        f"Statistics of the {title}": statistics_table(rows) for title, rows in figures.items()
    }
    return Report("Gravimetric geoid", verdict, drawn, tables, rejected)


def evaluation_report(result: Evaluation, geoids: Mapping[str, Any]) -> Report:
    overall = result.statistics.query("region == 'all'").pivot(
        index="geoid", columns="fit", values="std"
    )
    verdict = [
        f"{name} meets the {len(result.misclosures):,} marks to {100 * row['after']:.1f} cm after "
        f"the fit, and to {100 * row['before']:.1f} cm before it."
        for name, row in overall.sort_values("after").iterrows()
    ]
    drawn: dict[str, Any] = {}
    for name, geoid in geoids.items():
        values = result.misclosures[name]
        marks = result.misclosures[["lat", "lon"]].assign(centred=values - values.mean())
        if isinstance(geoid, xr.DataArray):
            drawn[name] = partial(plots.plot_grid, grid=geoid)
        drawn[f"h − H − N less its mean, with {name}"] = partial(
            plots.plot_marks, marks=marks, column="centred"
        )
        drawn[f"Histogram of h − H − N, with {name}"] = partial(plots.plot_histogram, values=values)
    drawn["Relative accuracy"] = partial(plots.plot_ppm, relative=result.relative)
    # Of many regions, the table has all and only the first dozen are drawn.
    for region, rows in list(result.relative_by_region.groupby("region", sort=False))[:12]:
        drawn[f"Relative accuracy in {region}"] = partial(plots.plot_ppm, relative=rows)
    return Report("Geoids against marks", verdict, drawn, result._summary()[1], result.rejected)


def adjustment_report(
    solution: Solution, grids: xr.Dataset, withheld: pd.DataFrame, figures: Mapping[str, Any]
) -> Report:
    residuals, verdict = solution.residuals, []
    for name, where in (
        ("control", "the control marks"),
        ("leave_one_out", "marks left out in turn"),
    ):
        if name in figures["within_95_percent"]:
            rms, share = figures["statistics"][name]["rms"], figures["within_95_percent"][name]
            verdict += [
                f"Transformed heights agree with levelling to {100 * rms:.1f} cm RMS, at {where}.",
                f"{share:.1%} of those are within their 95% intervals.",
            ]
    verdict = verdict or ["No mark is checked by the others, so the accuracy is unknown."]
    verdict.append(
        f"{len(residuals):,} marks are used and {len(solution.rejected):,} left out. "
        f"The surface is {solution.surface}, and the {solution.solver} solver ran."
    )
    verdict.append(
        f"The grid is within {1000 * figures['grid_error']:.1f} mm of glgcore transform "
        "around the marks."
    )

    some = residuals[:: 1 + len(residuals) // _MOST_MARKS]
    relative = relative_accuracy(
        "the geoid", some.assign(h_minus_H=some["misclosure"]), some["total"].to_numpy(), None
    )
    maps = {"Hybrid geoid": "hybrid", "Corrector": "correction", "Sigma of the corrector": "sigma"}
    drawn: dict[str, Any] = {
        title: partial(plots.plot_grid, grid=grids[name])
        for title, name in maps.items()
        if name in grids
    }
    drawn |= {
        "Residuals from the surface": partial(plots.plot_marks, marks=residuals, column="total"),
        "Differences at marks left out in turn": partial(
            plots.plot_histogram, values=withheld["difference"]
        ),
        "Residuals by height type": partial(plots.plot_residuals, solution=solution),
        "Covariance; the surface takes part of the function": partial(
            plots.plot_covariance, solution=solution
        ),
        "Relative accuracy": partial(plots.plot_ppm, relative=relative),
    }
    test = figures["overall_test"]
    tables = {
        "h − H − N, in metres": statistics_table(figures["statistics"]),
        "Parameters, and the test of each": figures["parameters"],
        "Components, in metres": solution.sigmas.rename_axis("component").reset_index(name="sigma"),
        "The signal's function, in m² and km": pd.DataFrame(figures["signal"]),
        "Variance factors": figures["variance_components"],
        "Overall test": pd.DataFrame([test] if test else []),
        "Surfaces by leave-one-out RMS, in metres": figures["surface_comparison"],
    }
    return Report("Adjustment of a geoid to marks", verdict, drawn, tables, solution.rejected)
