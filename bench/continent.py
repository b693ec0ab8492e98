"""What a 1′ geoid of North America needs, from the cost of each kind of block on one core.

python bench/continent.py
"""

import time
import warnings
from collections import Counter
from contextlib import contextmanager

import numpy as np
import simulated
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import glgcore as glg
from glgcore.base.blocks import tracker

REGION, ROWS, COLUMNS = (-170, -50, 10, 85), 4501, 7201
NODES, STATIONS = ROWS * COLUMNS, 5_000_000


def costs(call):
    """The seconds and the number of blocks of each kind of work in a call."""
    seconds, blocks = Counter(), Counter()

    @contextmanager
    def measure(label, steps):
        started = time.perf_counter()
        yield lambda: None
        seconds[label] += time.perf_counter() - started
        blocks[label] += steps or 0

    token, started = tracker.set(measure), time.perf_counter()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        call()
    seconds["all"] = time.perf_counter() - started
    tracker.reset(token)
    return seconds, blocks


def show(name, measured, label, scale):
    seconds, blocks = measured[0][label], measured[1][label]
    print(
        f"{name:<34}{seconds / blocks:9.3f} s a block{blocks * scale:10,.0f} blocks"
        f"{seconds * scale / 60:8.1f} core-minutes",
        flush=True,
    )


def main():
    model, random = glg.read_model("EGM2008"), np.random.default_rng(0)
    # Every tenth parallel, at full width.
    some = costs(lambda: model.grid("potential", region=REGION, spacing=(1 / 6, 1 / 60), threads=1))
    show("Synthesis, two grids", some, "Synthesis", 20)

    dem = simulated.hills((-104, -96, 42, 48), 1 / 120)
    lat, lon = random.uniform([44.5, -100.5], [45.5, -99.5], (20_480, 2)).T
    height = glg.sample(dem, lat=lat, lon=lon)
    where = {"lat": lat, "lon": lon, "height": height}
    some = costs(lambda: glg.terrain_correction(dem, **where, threads=1))
    show("Terrain at stations", some, "Terrain", STATIONS / lat.size)

    # As many nodes to a station as the continent has.
    side, signal = np.sqrt(20_000 * NODES / STATIONS) / 60, glg.Markov2(0.05**2, 20)
    area = (0, side, 0, side)
    marks = simulated.marks(20_000, area).assign(sigma_h=0.003)
    adjustment = glg.Adjustment(marks, surface="none", signal=signal)
    some = costs(lambda: adjustment.solve(threads=1).grid(region=area, spacing=1 / 60))
    show("Gridding", some, "Predicting", STATIONS / 20_000)

    # At this size a tolerance can seldom be promised, so the sum is exact: a block a pair of bands.
    strip = simulated.hills((*REGION[:2], 45, 45 + 319 / 60), 1 / 60).drop_attrs()
    some, bands = costs(lambda: glg.stokes(strip, kernel=glg.WongGore(5, 10), threads=1)), ROWS / 32
    show("Stokes's sum", some, "Stokes", bands * (bands + 1) / 2 / some[1]["Stokes"])
    show("Its near zone, at home", some, "Stokes: near zone", ROWS / 320)

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as local,
        Client(local) as client,
    ):  # fmt: skip
        glg.terrain_correction(dem, lat=45.0, lon=-100.0, height=600.0, cluster=client)
        pool = costs(lambda: glg.terrain_correction(dem, **where, threads=2))
        sent = costs(lambda: glg.terrain_correction(dem, **where, cluster=client))
    extra = (sent[0]["all"] - pool[0]["all"]) / pool[1]["Terrain"]
    print(
        f"Terrain on two workers takes {sent[0]['all'] / pool[0]['all']:.2f} times as long as on "
        f"two threads: {2000 * extra:.0f} core-ms more a block"
    )


if __name__ == "__main__":
    main()
