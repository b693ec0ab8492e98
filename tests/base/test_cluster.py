"""The same blocks on a Dask cluster, which runs on this machine's loopback."""

import importlib.metadata
import os
import signal
import socket
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager, nullcontext

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from truth import grid_of

import glgcore as glg
from glgcore.base import blocks, cluster

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]

AXIS = np.linspace(-1, 1, 101)
DEM = grid_of(lambda lat, lon: 600 + 300 * np.cos(20 * lat) * np.sin(15 * lon), AXIS, AXIS)
ANOMALIES = (DEM - 600) / 10
AREA = {"region": (-10, 10, -30, 30), "spacing": 0.1}
LAT, LON = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 900))
STATIONS = pd.DataFrame({"lat": LAT, "lon": LON, "H": glg.sample(DEM, lat=LAT, lon=LON)})
STATIONS["free_air"] = np.random.default_rng(1).normal(
    0.11 * (STATIONS.H - 600) + 9 * np.sin(9 * LAT)
)
MARKS = STATIONS[["lat", "lon"]].assign(h_minus_H=STATIONS.free_air / 1000, sigma_h=0.01)


@contextmanager
def two_workers():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0, silence_logs=50,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


@pytest.fixture(scope="module")
def client():
    with two_workers() as client:
        yield client


@pytest.fixture(scope="module")
def model():
    return glg.read_model("EGM96")


def solution(solver):
    return glg.Adjustment(MARKS, signal=glg.Markov2(0.03**2, 9), solver=solver).solve()


CALLS = {
    "synthesis": lambda model, **on: model.grid("deflection_north", **AREA, **on),
    "points": lambda model, **on: model.at("geoid", lat=50 * LAT, lon=LON, **on),
    "terrain": lambda model, **on: glg.terrain_correction(
        DEM, lat=LAT, lon=LON, height=STATIONS.H, **on
    ),
    "reduction": lambda model, **on: glg.reduce_gravity(STATIONS, dem=DEM, **on),
    "stokes": lambda model, **on: glg.stokes(ANOMALIES, kernel=glg.WongGore(90, 110), **on),
    "tolerance": lambda model, **on: glg.stokes(ANOMALIES, tolerance=1e-5, **on),
    "own kernel": lambda model, **on: glg.stokes(ANOMALIES, kernel=lambda psi: 115 / psi, **on),
    "sparse": lambda model, **on: solution("sparse").grid(spacing=0.01, **on).to_array(),
    "dense": lambda model, **on: solution("dense").grid(spacing=0.01, **on).to_array(),
    "geoid": lambda model, **on: (
        glg.compute_geoid(model, gravity=STATIONS, dem=DEM, solver="sparse", **on).geoid
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_cluster_gives_what_one_process_does(client, model, name):
    with get_task_stream(client) as stream:
        found = CALLS[name](model, cluster=client)
    assert any("glgcore_block" in str(task["key"]) for task in stream.data)
    # BLAS rounds differently on another number of threads.
    tolerance = 1e-9 if name == "dense" else 0
    np.testing.assert_allclose(found, CALLS[name](model), rtol=0, atol=tolerance)


def test_both_workers_work_and_get_the_model_once(client, model, monkeypatch):
    sizes, scatter = [], client.scatter

    def counted(things, **options):
        sizes.extend(getattr(thing, "nbytes", None) or len(thing.pickled) for thing in things)
        return scatter(things, **options)

    monkeypatch.setattr(client, "scatter", counted)
    with get_task_stream(client) as stream:
        CALLS["geoid"](model, cluster=client)
    assert len({task["worker"] for task in stream.data}) == 2
    # The model is summed four times.
    assert sizes.count(model.c.nbytes) == 2
    assert max(size for size in sizes if size != model.c.nbytes) < model.c.nbytes / 2


@pytest.mark.parametrize(("killed", "moment"), [(1, "block"), (2, "block"), (1, "input")])
def test_killed_workers_change_nothing(killed, moment, monkeypatch):
    seen = Counter()

    def reached(event):
        seen[event] += 1
        for pid in pids[:killed] if event == moment and seen[event] == 2 else ():
            os.kill(pid, signal.SIGKILL)

    dem = DEM.interp(lat=np.linspace(-1, 1, 201), lon=np.linspace(-1, 1, 201))
    nodes = {"lat": dem.lat.values[:, None], "lon": dem.lon.values, "height": dem.values}
    with two_workers() as client:
        pids, scatter = list(client.run(os.getpid).values()), client.scatter
        monkeypatch.setattr(client, "scatter", lambda *a, **k: reached("input") or scatter(*a, **k))
        token = blocks.tracker.set(lambda *_: nullcontext(lambda: reached("block")))
        try:
            found = glg.terrain_correction(dem, **nodes, cluster=client)
        finally:
            blocks.tracker.reset(token)
        assert pids[0] not in client.run(os.getpid, on_error="ignore").values()
    assert seen["block"] == 40
    np.testing.assert_array_equal(found, glg.terrain_correction(dem, **nodes))


def test_faults_are_named(client, monkeypatch):
    with pytest.raises(glg.InputError, match="one value for each distance"):
        glg.stokes(ANOMALIES, kernel=lambda psi: psi if psi.size == 1 else [1], cluster=client)
    with pytest.raises(glg.InputError, match=r"must be a running dask\.distributed\.Client"):
        glg.stokes(ANOMALIES, cluster="127.0.0.1:8786")
    monkeypatch.setattr(cluster, "_RELEASE", "0.0.1")
    with pytest.raises(glg.InputError, match=r"this is glgcore 0\.0\.1, but a worker has"):
        glg.stokes(ANOMALIES, cluster=client)
    monkeypatch.setattr(cluster, "version", lambda name: importlib.metadata.version(name + "-x"))
    with pytest.raises(glg.InputError, match=r"not installed on tcp:.*, the scheduler"):
        glg.stokes(ANOMALIES, cluster=client)


def test_the_commands_take_a_scheduler(client, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MARKS.to_csv("marks.csv", index=False)
    glg.write_grid(DEM, "dem.tif")
    glg.write_grid(ANOMALIES, "gravity.tif")
    for command, output, grid in [
        ("synth EGM96 geoid --region 0/9/0/9 --spacing 5m", "n.tif", "n.tif"),
        ("geoid --model EGM96 --gravity gravity.tif --dem dem.tif", "g", "g/geoid.tif"),
        ("adjust marks.csv --solver sparse --signal markov2:0.03:9", "a", "a/hybrid_sigma.tif"),
    ]:
        assert run(*command.split(), "-o", f"here_{output}")[0] == 0
        with get_task_stream(client) as stream:
            assert (
                run(*command.split(), "-o", output, "--scheduler", client.scheduler.address)[0] == 0
            )
        assert stream.data
        np.testing.assert_array_equal(glg.read_grid(grid), glg.read_grid(f"here_{grid}"))


def test_an_absent_scheduler_is_named(run, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 1)
    # The port is this test's own, and nothing listens on it.
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        words = ["synth", "EGM96", "geoid", "--region", "0/1/0/1", "--spacing", "1"]
        status, _, error = run(*words, "-o", tmp_path / "n.tif", "--scheduler", address)
    assert status == 2
    assert f"no Dask scheduler answers at {address}" in error
    assert not list(tmp_path.iterdir())


def test_all_else_works_where_dask_is_not_installed(tmp_path):
    code = """
import sys
sys.modules.update(dask=None, distributed=None, cloudpickle=None)
import glgcore as glg, glgcore.cli.app
grid = glg.read_model("EGM96").grid("gravity_anomaly", region=(0, 2, 0, 2), spacing=0.1)
print(glg.stokes(grid).shape)
glg.stokes(grid, cluster=object())
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "(21, 21)\n"
    assert "InputError: a cluster needs Dask" in done.stderr
