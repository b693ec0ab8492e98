"""Two threads against one, the share of the arithmetic peak, and a continent's memory.

python bench/scale.py
"""

import resource
import time

import numpy as np
from common import CANADA
from threadpoolctl import threadpool_limits

import glgcore as glg


def best_times(*calls, rounds=5):
    def seconds(call):
        started = time.perf_counter()
        call()
        return time.perf_counter() - started

    return np.min([[seconds(call) for call in calls] for _ in range(rounds)], axis=0)


def scaling(name, call):
    assert np.array_equal(call(1), call(2)), f"{name} depends on the thread count"
    one, two = best_times(lambda: call(1), lambda: call(2))
    print(f"{name}: two threads are {one / two:.2f} times as fast as one")
    return two


def main():
    model = glg.read_model("EGM2008")
    area = CANADA | {"spacing": 1 / 60}
    started = time.perf_counter()
    gravity = model.grid("gravity_anomaly", **area)
    dem = gravity.copy(data=np.maximum(10 * gravity.values, 0.0)).assign_attrs(units="m")
    result = glg.compute_geoid(
        model, gravity=gravity, dem=dem, terrain_correction=0 * gravity, max_degree=360
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"A geoid of {result.geoid.shape}: {time.perf_counter() - started:.0f} s, {peak:.2f} GB")
    del gravity, dem, result

    residuals = model.grid("gravity_anomaly", **CANADA, min_degree=361)
    seconds = scaling("Synthesis", lambda n: model.grid("potential", **CANADA, threads=n))
    scaling("Stokes", lambda n: glg.stokes(residuals, threads=n))

    # The share cos φ of the terms contribute, each with two products and three multiply-adds.
    operations = 8 * 2191**2 / 2 * np.cos(np.radians(residuals.lat.values)).sum()
    matrix = np.random.default_rng(0).normal(size=(3000, 3000))
    with threadpool_limits(2):
        product = 2 * 3000**3 / best_times(lambda: matrix @ matrix)[0]
    print(f"Synthesis: {operations / seconds / 1e9:.0f} Gflop/s; BLAS: {product / 1e9:.0f}")


if __name__ == "__main__":
    main()
