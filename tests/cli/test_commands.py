import hashlib
import json
import re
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


@pytest.mark.parametrize(
    ("label", "file"),
    [("global model alone", "model_geoid.tif"), ("gravimetric geoid", "geoid/geoid.tif")],
)
def test_the_demo_prints_the_true_errors_of_its_geoids(demo, label, file):
    folder, printed = demo
    points = pd.read_csv(folder / "points.csv")
    true, computed = (
        truth.proj_heights(folder / name, points.lat, points.lon)
        for name in ("true_geoid.tif", file)
    )
    stated = float(re.search(rf"{label} +(\S+) cm", printed)[1])
    assert stated == pytest.approx(100 * np.sqrt(np.mean((true - computed) ** 2)), rel=0.15)


def test_the_outputs_agree_with_each_other(demo):
    folder = demo[0]
    heights = pd.read_csv(folder / "heights.csv")
    hybrid = truth.proj_heights(folder / "adjusted/hybrid.tif", heights.lat, heights.lon)
    np.testing.assert_allclose(heights.h - hybrid, heights.H, rtol=0, atol=1e-3)
    parts = xr.load_dataset(folder / "geoid/parts.nc")
    for name in ("geoid", "quasigeoid", "geoid_sigma", "quasigeoid_sigma"):
        xr.testing.assert_allclose(glg.read_grid(folder / f"geoid/{name}.tif"), parts[name])
    summary = json.loads((folder / "adjusted/summary.json").read_text())
    checksum = hashlib.sha256((folder / "marks.csv").read_bytes()).hexdigest()
    assert summary["inputs"][0] == {"path": "marks.csv", "sha256": checksum}
    assert summary["outputs"] == [
        "hybrid.tif",
        "hybrid_sigma.tif",
        "report.html",
        "residuals.csv",
        "solution.nc",
    ]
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
        ("adjust marks.csv --signal none --variance-components minque -o new", "--combine h,H"),
        ("adjust marks.csv --noise h=much -o new", "no sigma, column, function or file"),
        ("adjust marks.csv --signal kriging -o new", "--signal is"),
        ("evaluate far.csv --geoid dem.tif -o new", "far.csv: point X"),
        ("adjust marks.csv --solver quick -o new", "error: unknown solver"),
        ("adjust marks.csv --alpha 5 -o new", "error: alpha must lie"),
        ("adjust marks.csv --noise h=-2d-2 -o new", "negative sigma"),
        ("evaluate marks.csv --geoid geoid/geoid.tif --control far.csv -o new", "far.csv: point X"),
        ("network marks.csv --fix A -o new", "error: --fix is ID=HEIGHT, once"),
        ("network marks.csv -o new", "with from and to"),
        (
            "adjust marks.csv --geoid geoid/geoid.tif --signal none --region 0/1/0/1 -o new",
            "outside the geoid",
        ),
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


def test_adjust_with_stated_noise_snooping_and_variance_components(run, here):
    marks = pd.read_csv("marks.csv").drop(columns=["sigma_h", "sigma_H"])
    marks["gnss_mm"] = np.resize([8, 16], 200)
    marks.loc[9, "h"] += 0.25
    marks.to_csv("some.csv", index=False)
    np.save("q.npy", glg.Exponential(1e-4, 30).matrix(lat=marks.lat, lon=marks.lon))
    words = (
        "adjust some.csv --geoid geoid/geoid.tif --noise h=gnss_mm --noise H=q.npy --noise N=0.005 "
        "--signal markov2:0.03:80 --snooping --variance-components reml --combine H,N "
        "--surface auto --spacing 30m --region 8/13/45/49 -o out"
    )
    code, printed, _ = run(*words.split())
    assert code == 0
    assert "BM010" in printed.partition("Left out")[2]
    assert "as_good_as_best" in printed

    noise = {"h": marks.gnss_mm.values / 1000, "H": np.load("q.npy"), "N": 0.005}
    options = {"surface": "auto", "signal": glg.Markov2(0.03**2, 80), "noise": noise}
    adjustment = glg.Adjustment(marks, geoid=glg.read_grid("geoid/geoid.tif"), **options)
    adjustment = adjustment.without(pd.read_csv("out/snooping.csv", keep_default_na=False))
    expected = glg.VarianceComponents(adjustment, "reml", combine=[("H", "N")]).estimate().factors
    factors = pd.read_csv("out/variance_components.csv", index_col="component").factor
    assert factors.to_dict() == pytest.approx(expected.to_dict())


def test_evaluate_tells_grids_from_models(run, here):
    words = (
        "evaluate marks.csv --geoid geoid/geoid.tif --geoid model.gfc --area west=8/10/45/49 -o out"
    )
    assert run(*words.split(), "--no-interpolators")[0] == 0
    table = pd.read_csv("out/statistics.csv", index_col=["geoid", "region", "fit"])["std"]
    assert table["geoid.tif", "all", "after"] < 0.03 < 0.1 < table["model.gfc", "west", "after"]


def test_a_network_feeds_a_relative_adjustment(run, here):
    marks = pd.read_csv("marks.csv")
    lines = pd.DataFrame(
        {"from": marks.id.values[:-1], "to": marks.id.values[1:], "length": 4, "order": 1}
    )
    lines.assign(difference=np.diff(marks.H)).to_csv("lines.csv", index=False)
    assert (
        run(
            "network",
            "lines.csv",
            "--fix",
            f"BM001={marks.H[0]}",
            "--marks",
            "marks.csv",
            "-o",
            "net",
        )[0]
        == 0
    )
    heights = pd.read_csv("net/heights.csv")
    np.testing.assert_allclose(heights.height, marks.H)
    np.testing.assert_allclose(heights.sigma, 0.0014 * np.sqrt(np.arange(200)))

    (here / "new.csv").write_text("from,to\nP001,P002\n")
    true = pd.read_csv("true_heights.csv").H
    relative = (
        "--marks marks.csv --network lines.csv --geoid geoid/geoid.tif --noise H=net/covariance.csv"
    )
    code, _, error = run(
        *f"baselines new.csv --points points.csv {relative} -o net/covariance.csv".split()
    )
    assert (code, "is an input too" in error) == (2, True)
    for source in (relative, "--solution adjusted/solution.nc"):
        assert run(*f"baselines new.csv --points points.csv {source} -o dH.csv".split())[0] == 0
        row = pd.read_csv("dH.csv").iloc[0]
        assert 0.016 < row.sigma_dH < 0.03
        assert row.dH == pytest.approx(true[1] - true[0], abs=0.08)


def test_geoid_from_a_gravsoft_point_list_with_covariances(run, here):
    lat, lon = np.random.default_rng(0).uniform([46, 9], [48, 12], (300, 2)).T
    values = [
        glg.sample(glg.read_grid(name), lat=lat, lon=lon) for name in ("dem.tif", "gravity.tif")
    ]
    np.savetxt(
        "stations", np.column_stack([np.arange(300), lat, lon, *values]), "%d %.5f %.5f %.1f %.2f"
    )
    pd.read_csv("marks.csv").query("46.5 < lat < 47.5 and 10 < lon < 11").to_csv(
        "m.csv", index=False
    )
    words = (
        "geoid --model model.gfc --gravity stations --dem dem.tif --spacing 5m --marks m.csv -o out"
    )
    code, printed, warned = run(*words.split())
    assert code == 0
    assert "read as GRAVSOFT's id, lat, lon, H, free_air" in warned
    assert "simple bouguer" in printed
    words = (
        "adjust m.csv --geoid out/geoid.tif --noise N=out/covariance_gravity.csv --signal none -o a"
    )
    assert run(*words.split(), "--surface", "bias")[0] == 0
    assert pd.read_csv("a/residuals.csv").total.std() < 0.05


def test_an_interrupted_run_leaves_the_earlier_one_intact(run, here, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    before = {path: path.read_bytes() for path in (here / "adjusted").iterdir()}
    monkeypatch.setattr(glg.Solution, "grid", interrupt)
    assert run("adjust", "marks.csv", "--signal", "none", "-o", "adjusted")[0] != 0
    assert {path: path.read_bytes() for path in (here / "adjusted").iterdir()} == before


def test_files_of_an_earlier_run_are_pointed_out(run, here):
    words = "adjust marks.csv --geoid geoid/geoid.tif --signal none -o out"
    assert run(*words.split(), "--control", "marks.csv")[2] == ""
    assert "control.csv" in run(*words.split())[2]
