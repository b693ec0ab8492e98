"""``solution.nc``: a solved adjustment as netCDF. docs/formats.md describes the layout.

The file holds the marks and the fitted covariances rather than their factorization,
which is far larger and takes a moment to redo.
"""

import json
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from glgcore.adjust.components import Component
from glgcore.adjust.marks import GeoidSource
from glgcore.adjust.model import Model
from glgcore.adjust.solution import Solution
from glgcore.adjust.surfaces import Surface, Trend
from glgcore.base import tables
from glgcore.base.arrays import finite_array
from glgcore.base.errors import InputError
from glgcore.base.extent import bounding_region, crop
from glgcore.base.grids import Region
from glgcore.io import netcdf
from glgcore.io.files import FileName, read_start, reading, unpacked
from glgcore.stochastic.functions import FUNCTIONS, Covariance, Sum, describe, positions
from glgcore.stochastic.parts import RankOne
from glgcore.stochastic.sites import Sites

FORMAT = "glgcore solution"
FORMAT_VERSION = 1
_GEOID_DIMENSIONS = {"lat": "geoid_lat", "lon": "geoid_lon"}
_MARK_COLUMNS = ("id", "lat", "lon", "misclosure")


def write_solution(solution: Solution, path: FileName) -> None:
    """Store what defines a solution, with the geoid to a wide margin around the marks."""
    model = solution._model
    dataset = xr.Dataset(
        _table_variables("mark", model.marks) | _table_variables("rejected", model.rejected),
        attrs={
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "glgcore_version": version("glgcore"),
            "surface": _surface_text(model.surface),
            "solver": solution.solver,
            "estimated": int(model.estimated),
            "evidence": json.dumps(
                {name: table.to_dict("list") for name, table in model.evidence.items()}
            ),
            "geoid_from_column": int(model.geoid.from_column),
            "components": len(model.components),
        },
    )
    if model.trend is not None:
        dataset["trend"] = (
            "trend_term",
            model.trend.coefficients,
            {"surface": _surface_text(model.trend.surface)},
        )
    if model.signal_basis is not None:
        dataset.attrs["signal_basis"] = _surface_text(model.signal_basis)
    for index, component in enumerate(model.components):
        dataset[f"component_{index}"] = _component_variable(component)
    if model.geoid.grid is not None:
        geoid = crop(model.geoid.grid, stored_region(model.marks)).rename(_GEOID_DIMENSIONS)
        geoid.attrs = {key: text for key, text in geoid.attrs.items() if isinstance(text, str)}
        dataset["geoid"] = geoid
    netcdf.write_netcdf(dataset, path)


Solution._write = write_solution


def load_solution(path: FileName, *, threads: int | None = None) -> Solution:
    """Load what `Solution.save` or ``glgcore adjust`` stored."""
    with reading(path) as file:
        dataset = xr.Dataset()
        if read_start(file).startswith(netcdf.SIGNATURE):
            with unpacked(file) as plain, netcdf.open_netcdf(plain) as opened:
                dataset = opened.load()
        if dataset.attrs.get("format") != FORMAT:
            raise InputError("this is not a solution that glgcore saved")
        if dataset.attrs.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"the solution has format version {dataset.attrs.get('format_version')}, and this "
                f"glgcore reads version {FORMAT_VERSION}; upgrade glgcore"
            )
        try:
            model = _model(dataset)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the solution is incomplete or damaged: {error}") from None
        return Solution(model, threads)


def stored_region(*marks: pd.DataFrame | None) -> Region:
    """The part of the geoid that a solution of these tables' marks would keep."""
    lat, lon = np.hstack([tables.lat_lon(table) for table in marks if table is not None])
    return bounding_region(lat, lon, share=0.5, least=2.0)


def _surface_text(surface: Surface) -> str:
    if surface.function is not None:
        raise InputError(
            "a function of your own cannot be stored; write the solution's grid instead"
        )
    return json.dumps({key: value for key, value in asdict(surface).items() if key != "function"})


def _table_variables(dimension: str, table: pd.DataFrame) -> dict[str, Any]:
    text = ("id", "reason")
    variables = {
        f"{dimension}_{name}": (dimension, table[name].to_numpy(str if name in text else float))
        for name in table
    }
    if pd.api.types.is_integer_dtype(table.index):
        variables[f"{dimension}_index"] = (dimension, table.index.to_numpy(np.int64))
    return variables


def _component_variable(component: Component) -> xr.DataArray:
    attrs: dict[str, Any] = {"component": component.name, "units": "m2"}
    if isinstance(component.part, Covariance):
        terms = json.dumps(describe(component.part))
        return xr.DataArray(component.part(0.0), attrs=attrs | {"terms": terms})
    if isinstance(component.part, RankOne):
        attrs = {"component": component.name, "variance": component.part.variance}
        return xr.DataArray(component.part.values, dims="mark", attrs=attrs)
    dimensions = ("mark", "other_mark")[: component.part.ndim]
    return xr.DataArray(np.array(component.part), dims=dimensions, attrs=attrs)


def _model(dataset: xr.Dataset) -> Model:
    def table(dimension: str, *columns: str) -> pd.DataFrame:
        index = dataset.get(f"{dimension}_index")
        return pd.DataFrame(
            {name: dataset[f"{dimension}_{name}"].values for name in columns},
            index=None if index is None else index.values,
        )

    grid = None
    if "geoid" in dataset:
        grid = dataset["geoid"].rename({new: old for old, new in _GEOID_DIMENSIONS.items()})
    marks = table("mark", *_MARK_COLUMNS)
    finite_array("the misclosures", marks["misclosure"])
    trend, basis = dataset.get("trend"), dataset.attrs.get("signal_basis")
    sparse = dataset.attrs.get("solver") == "sparse"
    evidence = json.loads(dataset.attrs["evidence"])
    return Model(
        trend=None if trend is None else Trend(Surface(**json.loads(trend.surface)), trend.values),
        signal_basis=None if basis is None else Surface(**json.loads(basis)),
        estimated=bool(dataset.attrs["estimated"]),
        evidence={name: pd.DataFrame(columns) for name, columns in evidence.items()},
        marks=marks,
        sites=Sites(positions(*tables.lat_lon(marks)), "sparse" if sparse else "dense"),
        rejected=table("rejected", *_MARK_COLUMNS, "reason"),
        geoid=GeoidSource(grid, bool(dataset.attrs["geoid_from_column"])),
        surface=Surface(**json.loads(dataset.attrs["surface"])),
        components=tuple(
            _component(dataset[f"component_{index}"])
            for index in range(dataset.attrs["components"])
        ),
    )


def _component(variable: xr.DataArray) -> Component:
    name = variable.attrs["component"]
    if "variance" in variable.attrs:
        return Component(name, RankOne(float(variable.attrs["variance"]), variable.values))
    if "terms" not in variable.attrs:
        return Component(name, finite_array(name, variable.values))
    terms = json.loads(variable.attrs["terms"])
    return Component(name, Sum(tuple(FUNCTIONS[term.pop("function")](**term) for term in terms)))
