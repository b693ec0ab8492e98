import hashlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import truth
import xarray as xr

import glgcore as glg


@pytest.fixture
def here(demo, tmp_path, monkeypatch):
    """Work in a copy of the demo's folder."""
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "work"))
    return tmp_path / "work"


def test_the_demo_recovers_its_simulated_truth_and_says_so(demo):
    folder, printed = demo
    heights, true = (pd.read_csv(folder / name) for name in ("heights.csv", "true_heights.csv"))
    error = heights.H - true.H
    rms = np.sqrt(np.mean(error**2))
    assert rms < 0.02
    assert 0.92 < np.mean(np.abs(error) < 1.96 * heights.sigma_H) < 0.98
    assert "SIMULATED" in printed.splitlines()[0]
    assert f"transformed heights{100 * rms:8.1f} cm" in printed
    figures = json.loads((folder / "summary.json").read_text())["figures"]
    assert figures["gravimetric_geoid"] < figures["global_model_alone"] / 10


def test_the_outputs_agree_with_each_other(demo):
    folder = demo[0]
    heights = pd.read_csv(folder / "heights.csv")
    hybrid = truth.proj_heights(folder / "adjusted/hybrid.tif", heights.lat, heights.lon)
    np.testing.assert_allclose(heights.h - hybrid, heights.H, rtol=0, atol=1e-3)
    parts = xr.load_dataset(folder / "geoid/parts.nc")
    for name in ("geoid", "quasigeoid"):
        xr.testing.assert_allclose(glg.read_grid(folder / f"geoid/{name}.tif"), parts[name])
    summary = json.loads((folder / "adjusted/summary.json").read_text())
    checksum = hashlib.sha256((folder / "marks.csv").read_bytes()).hexdigest()
    assert summary["inputs"][0] == {"path": "marks.csv", "sha256": checksum}
    assert summary["outputs"] == ["hybrid.tif", "hybrid_sigma.tif", "residuals.csv", "solution.nc"]
    assert summary["version"] == glg.__version__


def test_synth_at_points_and_on_a_grid(run, here):
    model = glg.read_model("EGM96")
    options = ["EGM96", "gravity_anomaly", "--max-degree", 90, "--ellipsoid", "WGS84"]
    same = {"max_degree": 90, "ellipsoid": "WGS84"}
    assert run("synth", *options, "--points", "points.csv", "-o", "out.csv")[0] == 0
    table = pd.read_csv("out.csv")
    expected = model.at("gravity_anomaly", lat=table.lat, lon=table.lon, height=table.h, **same)
    np.testing.assert_allclose(table.gravity_anomaly, expected)
    assert run("synth", *options, "--region", "-2/1/-1/0", "--spacing", "5m", "-o", "g.gtx")[0] == 0
    grid = model.grid("gravity_anomaly", region=(-2, 1, -1, 0), spacing=1 / 12, **same)
    xr.testing.assert_allclose(glg.read_grid("g.gtx"), grid)


def test_adjust_with_control_marks_and_a_warning(run, here):
    marks = pd.read_csv("marks.csv")
    marks[150:].to_csv("control.csv", index=False)
    marks[:150].assign(H=marks.H.mask(marks.id == "BM002")).to_csv("some.csv", index=False)
    words = "adjust some.csv --geoid geoid/geoid.tif --control control.csv --signal none -o a/b"
    code, printed, warned = run(*words.split())
    assert (code, warned) == (0, "warning: left out: BM002 (a height is missing)\n")
    assert "149 marks, 1 left out" in printed
    summary = json.loads((here / "a/b/summary.json").read_text())
    rms = np.sqrt(np.mean(pd.read_csv("a/b/control.csv").difference ** 2))
    assert summary["figures"]["statistics"]["control"]["rms"] == pytest.approx(rms)
    assert summary["warnings"] == ["left out: BM002 (a height is missing)"]


GEOID = "geoid --model model.gfc --gravity gravity.tif --dem dem.tif"
TRANSFORM = "--solution adjusted/solution.nc -o heights.csv"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("synth EGM96 height_anomaly -o x.tif", "either --points"),
        ("synth EGM96 gravity --points points.csv -o x.csv", "unknown quantity"),
        ("synth EGM96 potential --region 0/1/2 --spacing 1 -o x.tif", "--region is W/E/S/N"),
        ("synth EGM96 potential --region 0/1/2/3 --spacing 1km -o x.tif", "--spacing"),
        ("synth EGM96 potential --region 0/1/2/3 --spacing 1 -o x.png", "must end in .tif"),
        ("synth EGM96 potential --points points.csv -o no/x.csv", "no/x.csv: cannot write"),
        (f"{GEOID} --max-degree 999 -o geoid", "from 0 to 180"),
        (f"{GEOID} --kernel meissl -o new", "--kernel is"),
        (f"{GEOID} -o marks.csv", "marks.csv: cannot write"),
        (f"{GEOID.replace('gravity.tif', 'dem.tif')} -o new/deep", "must be in mGal"),
        (f"{GEOID.replace('dem.tif', 'missing.tif')} -o new", "missing.tif: No such file"),
        ("adjust points.csv --geoid geoid/geoid.tif -o adjusted", "points.csv: the table needs"),
        ("adjust marks.csv --signal none --control far.csv -o adjusted", "far.csv: the table"),
        ("adjust marks.csv --signal none --region 0/1/5/4 -o adjusted", "region"),
        ("adjust bad.csv -o new", "bad.csv, line 3: h is 'tall'"),
        (f"transform far.csv {TRANSFORM}", "far.csv: point X at lat 10, lon 10 is outside"),
        (f"transform heights.csv {TRANSFORM}", "is an input too"),
        ("transform points.csv --solution geoid/parts.nc -o x.csv", "not a solution"),
    ],
)
def test_bad_input_gives_one_message_and_changes_nothing(run, here, line, message):
    (here / "far.csv").write_text("id,lat,lon,h\nX,10,10,5\n")
    (here / "bad.csv").write_text("lat,lon,h,H\n1,2,3,4\n1,2,tall,4\n")

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in here.rglob("*")}

    before = contents()
    code, _, error = run(*line.split())
    assert code == 2
    assert error.startswith("error: ")
    assert error.count("\n") == 1
    assert message in error
    assert contents() == before


def test_the_demo_does_not_replace_files_of_the_users_own(run, tmp_path):
    (tmp_path / "marks.csv").write_text("mine")
    code, _, error = run("demo", "-o", tmp_path)
    assert (code, [path.read_text() for path in tmp_path.iterdir()]) == (2, ["mine"])
    assert "marks.csv" in error
