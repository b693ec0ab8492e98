"""The Auvergne geoid over kernels and degrees, as the table in docs/accuracy.md.

python bench/auvergne.py   (with the data in GLGCORE_SHARED)
"""

import os
from pathlib import Path

import glgcore as glg

FOLDER = Path(os.environ.get("GLGCORE_SHARED", "../shared"), "data", "auvergne")
DEGREES = (180, 360, 720, 2190)
KERNELS = {
    "Stokes": {"kernel": None},
    "Meissl, 1° cap": {"kernel": glg.Meissl(), "cap": 1.0},
    "Wong-Gore 50–70": {"kernel": glg.WongGore(50, 70)},
    "Wong-Gore 90–110": {"kernel": glg.WongGore(90, 110)},
    "**Wong-Gore 90–180 (default)**": {},
    "The same, without continuation": {"continuation": False},
    "Wong-Gore 160–180": {"kernel": glg.WongGore(160, 180)},
}


def main():
    model = glg.read_model("EGM2008")
    marks = glg.read_table(FOLDER / "gnss.dat", columns=["lat", "lon", "h_minus_H"])
    files = {"gravity": "anomaly.xyz", "dem": "elevation.xyz", "terrain_correction": "tc.xyz"}
    grids = {
        key: glg.read_grid(FOLDER / name, columns=["lat", "lon", "value"])
        for key, name in files.items()
    }
    where = {"lat": marks.lat, "lon": marks.lon}

    def score(heights):
        residuals = (
            glg.Adjustment(marks.assign(N=heights), surface="4-parameter", signal=None)
            .solve()
            .residuals
        )
        return f"{100 * residuals.misclosure.std():.1f} / {100 * residuals.total.std():.1f}"

    print("| Kernel | Surface | " + " | ".join(f"Degree {n}" for n in DEGREES) + " |")
    print("|---" * (len(DEGREES) + 2) + "|")
    for name, options in KERNELS.items():
        results = [glg.compute_geoid(model, **grids, max_degree=n, **options) for n in DEGREES]
        for surface in ("geoid", "quasigeoid"):
            cells = [score(glg.sample(result[surface], **where)) for result in results]
            print(f"| {name if surface == 'geoid' else ''} | {surface} | {' | '.join(cells)} |")
    height = glg.sample(grids["dem"], **where) + marks.h_minus_H
    for surface, quantity in {"geoid": "geoid", "quasigeoid": "height_anomaly"}.items():
        cells = [score(model.at(quantity, **where, height=height, max_degree=n)) for n in DEGREES]
        print(
            f"| {'EGM2008 alone' if surface == 'geoid' else ''} | {surface} | {' | '.join(cells)} |"
        )


if __name__ == "__main__":
    main()
