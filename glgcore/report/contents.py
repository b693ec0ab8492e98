"""What the reports of a geoid and of an evaluation say."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from glgcore.adjust.evaluation import Evaluation
from glgcore.report import plots
from glgcore.report.page import Report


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
