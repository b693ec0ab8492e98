"""Whole jobs, from the start of a process or a call to its end. Errors are in metres."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
from common import SHARED, Case

import glgcore as glg

_CHECKED = 3000


def _run(*words, output=subprocess.DEVNULL):
    subprocess.run([str(word) for word in words], check=True, stdout=output, stderr=subprocess.PIPE)


def _glgcore(*words):
    _run(sys.executable, "-m", "glgcore", *words)


def start_up(threads):
    return Case(
        "import pandas",
        goal=1,
        ours=lambda: _glgcore("--help"),
        theirs=lambda: _run(sys.executable, "-c", "import pandas"),
        tolerance=0.0,
        error=lambda *_: 0.0,
    )


def _norway(solver, count):
    """A folder with Norway's default solution and its grid, and points over the marks' box.

    The grid has the geoid's own nodes, which flatters PROJ. On the default grid, which is fine
    enough to stand for the solution, points in no order take it many times as long.
    """
    folder, random = tempfile.TemporaryDirectory(), np.random.default_rng(0)
    marks = glg.read_table(SHARED / "data/norway/gps_levelling_data.txt")
    geoid = glg.read_grid(SHARED / "data/norway/egm2008_norway.gtx")
    solution = glg.Adjustment(marks, geoid=geoid, solver=solver).solve()
    solution.save(Path(folder.name, "solution.nc"))
    with warnings.catch_warnings(action="ignore"):
        glg.write_grid(solution.grid(spacing=1 / 24).hybrid, Path(folder.name, "hybrid.tif"))
    points = {
        "lat": random.uniform(marks.lat.min(), marks.lat.max(), count).round(8),
        "lon": random.uniform(marks.lon.min(), marks.lon.max(), count).round(8),
        "h": random.uniform(0, 1500, count).round(3),
        "sigma_h": random.uniform(0.01, 0.03, count).round(3),
    }
    return folder, solution, pd.DataFrame(points)


def _error(solution, points, ours, theirs):
    """Against the exact prediction. The peer must agree as far as its grid allows."""
    with warnings.catch_warnings(action="ignore"):
        exact = solution.transform(points[:_CHECKED], exact=True)
    agree = np.abs(ours.sigma_H[:_CHECKED] / exact.sigma_H - 1).max() < 0.02
    agree &= np.abs(theirs - ours.H).max() < 0.1
    return np.abs(ours.H[:_CHECKED] - exact.H).max() if agree else np.inf


def file(threads, count=10**6):
    """`cct` gets its own plain columns, and gives no sigma."""
    if shutil.which("cct") is None:
        sys.exit("transform-file needs PROJ's cct, which Debian has in proj-bin")
    folder, solution, points = _norway("auto", count)

    def path(name):
        return Path(folder.name, name)

    points.set_index("P" + points.index.astype(str)).to_csv(path("points.csv"), index_label="id")
    points[["lon", "lat", "h"]].assign(t=0).to_csv(
        path("points.txt"), sep=" ", header=False, index=False
    )

    def theirs():
        with path("heights.txt").open("w") as output:
            pipeline = "+proj=vgridshift", f"+grids={path('hybrid.tif')}"
            _run("cct", "-d", 8, *pipeline, path("points.txt"), output=output)

    def error(*_):
        peer = pd.read_csv(path("heights.txt"), sep=r"\s+", header=None)[2]
        return _error(solution, points, pd.read_csv(path("heights.csv")), peer)

    words = ["transform", path("points.csv"), "--solution", path("solution.nc")]
    return Case(
        "cct",
        goal=1,
        ours=lambda: _glgcore(*words, "--threads", threads, "-o", path("heights.csv")),
        theirs=theirs,
        tolerance=2e-4,
        error=error,
        slow_peer=count > 10**6,
    )


def in_memory(threads, solver):
    """The solution is loaded anew each time, so that no run gains from the one before."""
    folder, solution, points = _norway(solver, 10**7)
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={folder.name}/hybrid.tif")
    lon, lat, h = (points[name].to_numpy() for name in ("lon", "lat", "h"))

    def ours():
        with warnings.catch_warnings(action="ignore"):
            return glg.load_solution(f"{folder.name}/solution.nc", threads=threads).transform(
                points
            )

    return Case(
        "pyproj",
        goal=0.1,
        ours=ours,
        theirs=lambda: shift.transform(lon, lat, h)[2],
        tolerance=2e-4,
        error=partial(_error, solution, points),
    )


CASES = {
    "help": start_up,
    "transform-file": file,
    "transform-long-file": partial(file, count=10**7),
    "transform-dense": partial(in_memory, solver="dense"),
    "transform-sparse": partial(in_memory, solver="sparse"),
}
