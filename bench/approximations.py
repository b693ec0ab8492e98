"""The size of each approximation in millimetres, as in docs/approximations.md.

python bench/approximations.py   (with the data in GLGCORE_SHARED)
"""

import os
import warnings
from pathlib import Path

import numpy as np

import glgcore as glg

FOLDER = Path(os.environ.get("GLGCORE_SHARED", "../shared"), "data", "new-mexico")
INNER = {"lat": slice(32.3, 34.2), "lon": slice(-107.1, -105.9)}


def report(name, difference):
    millimetres = 1000 * np.asarray(difference)
    print(f"{name:<44}{np.sqrt(np.mean(millimetres**2)):8.1f}{np.abs(millimetres).max():8.1f}")


def main():
    warnings.simplefilter("ignore", glg.InputWarning)
    model, dem = glg.read_model("EGM2008").truncated(360), glg.read_grid(FOLDER / "nmdtm")
    stations = glg.read_table(FOLDER / "nmfa", columns=["id", "lat", "lon", "H", "free_air"])
    base = glg.compute_geoid(model, gravity=stations, dem=dem)
    inner = base.sel(INNER)
    where = {"lat": inner.lat.values[:, None], "lon": inner.lon.values}

    print(f"{'mm':<44}{'RMS':>8}{'max':>8}")
    cut = stations[stations.lat.between(31.95, 34.55) & stations.lon.between(-107.5, -105.5)]
    for name, options in {
        "The classical scheme": {"continuation": False},
        "Density 10% higher": {"density": 2937.0},
        "Terrain to 50 km": {"terrain_radius": 50.0},
        "A spacing of 30 arcseconds": {"spacing": 1 / 120},
        "Data cut back by 30 km": {"gravity": cut},
    }.items():
        other = glg.compute_geoid(model, **{"gravity": stations, "dem": dem} | options)
        report(name, glg.sample(other.geoid, **where) - inner.geoid)

    middles = {name: nodes + 1 / 120 for name, nodes in where.items()}
    bicubic = glg.sample(base.geoid, **middles, method="bicubic")
    report("Bilinear sampling, at the cells' middles", glg.sample(base.geoid, **middles) - bicubic)
    report(
        "Spherical forms of the model",
        model.at("height_anomaly", **where, spherical=True) - inner.model_geoid,
    )
    slab = inner.bouguer_anomaly * inner.height / 9.8e5
    report("N less zeta from Bouguer's slab", slab - inner.separation)


if __name__ == "__main__":
    main()
