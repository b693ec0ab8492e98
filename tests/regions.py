"""Four real regions: their gravity, terrain and marks, and how well a surface meets the marks."""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from truth import four_parameter

import glgcore as glg


class Region(NamedTuple):
    """The arguments for `compute_geoid`, and marks with lat, lon, H and h_minus_H."""

    data: dict
    marks: pd.DataFrame

    def scores(self, heights):
        """The misfits' standard deviations in cm: raw, and after a 4-parameter fit."""
        misfit = self.marks.h_minus_H.values - heights
        design = four_parameter(self.marks.lat.values, self.marks.lon.values)
        fitted = misfit - design @ np.linalg.lstsq(design, misfit)[0]
        return 100 * np.std([misfit, fitted], axis=1, ddof=1)

    def of_grid(self, grid):
        return self.scores(glg.sample(grid, **self.where, method="bicubic"))

    def of_model(self, model, surface):
        """The model alone. Its quasigeoid is the height anomaly on the terrain."""
        if surface == "geoid":
            return self.scores(model.at("geoid", **self.where))
        height = (self.marks.H + self.marks.h_minus_H).values
        return self.scores(model.at("height_anomaly", **self.where, height=height))

    @property
    def where(self):
        return {"lat": self.marks.lat.values, "lon": self.marks.lon.values}


@cache
def model(shared, name):
    """One by name or from the shared folder, or several joined by +."""
    if "+" in name:
        return glg.combine_models(*(model(shared, each) for each in name.split("+")))
    with warnings.catch_warnings(action="ignore", category=glg.InputWarning):
        return glg.read_model(next((shared / "data/models").glob(f"{name}.*"), name))


@cache
def auvergne(shared):
    folder = shared / "data/auvergne"
    files = {"gravity": "anomaly.xyz", "dem": "elevation.xyz", "terrain_correction": "tc.xyz"}
    data = {
        key: glg.read_grid(folder / name, columns=["lat", "lon", "value"])
        for key, name in files.items()
    }
    marks = glg.read_table(folder / "gnss.dat", columns=["lat", "lon", "h_minus_H"])
    return Region(data, marks.assign(H=glg.sample(data["dem"], lat=marks.lat, lon=marks.lon)))


@cache
def new_mexico(shared):
    folder = shared / "data/new-mexico"
    stations, marks = (
        pd.read_csv(folder / name, sep=r"\s+", names=["id", "lat", "lon", "H", value])
        for name, value in (("nmfa", "free_air"), ("nmgpslev.dat", "h_minus_H"))
    )
    with warnings.catch_warnings(action="ignore", category=glg.InputWarning):
        return Region({"gravity": stations, "dem": glg.read_grid(folder / "nmdtm")}, marks)


@cache
def parana(shared):
    folder = shared / "data/parana"
    lat, lon, h, normal = np.loadtxt(folder / "Pontos_RN_GPS.txt", comments="%").T
    marks = pd.DataFrame({"lat": lat, "lon": lon, "H": normal, "h_minus_H": h - normal})
    stations = pd.read_csv(folder / "stations.csv")
    return Region({"gravity": stations, "dem": glg.read_grid(folder / "dem.tif")}, marks)


@cache
def southern_africa(shared):
    """It has no marks. The official hybrid surface at the land stations stands in for them."""
    folder, names = shared / "data/southern-africa", ["lat", "lon", "H", "gravity"]
    stations = pd.read_csv(folder / "south-africa-gravity.ast", sep=r"\s+", names=names)
    official = glg.read_grid(folder / "za_cdngi_sageoid2010.tif")
    land = stations[stations.H > 0]
    marks = land.assign(h_minus_H=glg.sample(official, lat=land.lat, lon=land.lon, missing="nan"))
    return Region({"gravity": stations, "dem": glg.read_grid(folder / "dem.tif")}, marks.dropna())
