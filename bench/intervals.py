"""How often the default adjustment's 95% intervals hold the truth, in each class of simulation."""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import glgcore as glg

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import worlds

#: Each count of marks, and its runs for each size, layout and geoid.
RUNS = {4: 12, 6: 12, 10: 8, 25: 6, 80: 4, 300: 2, 2000: 0.5}
SIZES = (0.3, 3, 30, 300, 3000)


def cases():
    kinds = itertools.product(SIZES, worlds.LAYOUTS, worlds.GEOIDS)
    for (count, runs), (index, kind) in itertools.product(RUNS.items(), enumerate(kinds)):
        # With half a run, every other kind gets one, like the fields of a chessboard.
        for run in range(int(runs) or (index + index // 4 + index // 16) % 2):
            yield [count, index, run], count, *kind, bool((run + index // 2) % 2)


def measure(seed, count, size, layout, geoid, stated):
    noise = np.random.default_rng([1, *seed]).uniform(0.005, 0.025)
    marks, points = worlds.survey(seed, count, size, layout, geoid, stated, noise)
    solution = glg.Adjustment(marks).solve(threads=1)
    result = solution.transform(points)
    return {
        "marks": count,
        "size": size,
        "layout": layout,
        "geoid": geoid,
        "sigmas": "stated" if stated else "not stated",
        "covered": 100 * np.mean(np.abs(result.H - points.H) < 1.96 * result.sigma_H),
        "left out": 100 * len(solution.rejected) / count,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", glg.InputWarning)
    table = pd.DataFrame(measure(*case) for case in cases())
    for name in ("size", "layout", "geoid", "sigmas"):
        print(table.pivot_table("covered", name, "marks", margins=True).round(1), end="\n\n")
    print(table.pivot_table("covered", "layout", "geoid").round(1), end="\n\n")
    print(table.groupby("marks")["left out"].agg(["mean", "size"]).round(2))
