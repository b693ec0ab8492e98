import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from truth import grid_of

import glgcore as glg


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_bad_line_is_named_everywhere_and_can_be_left_out(run):
    rows = ["P,Q,1", "Q,R,2.25", "R,S,3", "S,P,-6", "P,R,3", "Q,S,5", "S,T,1"]
    Path("lines.csv").write_text("from,to,dh,sigma\n" + "".join(f"{r},0.002\n" for r in rows))
    code, printed, error = run("network", "lines.csv", "--fix", "P=10", "-o", "all")
    assert code == 0
    summary, page = Path("all/summary.json").read_text(), Path("all/report.html").read_text("utf-8")
    for text in (error, summary, page):
        assert "Q to R is 0.2500 m too large" in text
    for text in (printed, page):
        assert "The overall test fails" in text
        assert "would not show: S to T." in text
    assert json.loads(summary)["figures"]["unchecked"] == ["S to T"]
    assert pd.read_csv("all/residuals.csv").residual[1] == pytest.approx(0.125)
    assert list(pd.read_csv("all/snooping.csv").query("rejected").index) == [1]
    assert run("network", "lines.csv", "--fix", "P=10", "--snooping", "-o", "clean")[0] == 0
    assert pd.read_csv("clean/heights.csv").height.tolist() == pytest.approx([10, 11, 13, 16, 17])


def test_a_plan_gets_its_reliability(run):
    Path("plan.csv").write_text("from,to,length,order\nA,B,1,1\nB,C,1,1\nC,A,2,1\n")
    assert run("network", "plan.csv", "--snooping", "-o", "plan")[0] == 0
    assert pd.read_csv("plan/snooping.csv").redundancy.tolist() == pytest.approx([0.25, 0.25, 0.5])


def test_a_datums_offset_with_a_covariance_matrix(run):
    rows = ["h,,A,50,", "h,,B,60,", "N,,A,40,", "N,,B,41,", "H,,A,10,", "H,,B,18.7,island"]
    Path("rows.csv").write_text("\n".join(["kind,from,to,value,Datum", *rows]))
    Path("geoid.csv").write_text("id,B,A\nB,9e-4,8e-4\nA,8e-4,9e-4\n")
    noise = ["--noise", "N=geoid.csv", "--noise", "h=0.01", "--noise", "H=0.01"]
    assert run("network", "rows.csv", *noise, "-o", "out")[0] == 0
    # A's misclosure, of variance 11 cm², predicts part of B's.
    sigma = np.sqrt(11e-4 - 8e-4**2 / 11e-4)
    expected = {"datum": "island", "offset": 0.3, "sigma": sigma}
    assert pd.read_csv("out/offsets.csv").iloc[0].to_dict() == pytest.approx(expected)
    assert "geoid.csv" in Path("out/summary.json").read_text()


def test_evaluate_screens_and_gives_ppm_by_region(run):
    lat, lon, errors = np.random.default_rng(0).uniform([1, 1, 0], [4, 4, 0.05], (40, 3)).T
    errors[7] += 0.6
    marks = pd.DataFrame({"id": range(40), "lat": lat, "lon": lon, "h_minus_H": lat + errors})
    marks.assign(region=np.where(lon < 2.5, "west", "east")).to_csv("marks.csv", index=False)
    glg.write_grid(grid_of(lambda lat, lon: lat + 0 * lon, np.arange(6), np.arange(6)), "g.nc")
    words = "evaluate marks.csv --geoid g.nc --no-interpolators --screen 3-sigma -o out"
    assert run(*words.split())[0] == 0
    (rejected,) = json.loads(Path("out/summary.json").read_text())["figures"]["rejected"]
    assert rejected["id"] == "7"
    assert set(pd.read_csv("out/relative_by_region.csv").region) == {"west", "east"}
    assert "Relative accuracy in west" in Path("out/report.html").read_text("utf-8")
