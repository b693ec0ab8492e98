"""A table of stations, with its sigmas and surveys."""

import numpy as np
import pytest

import glgcore as glg
from glgcore.io.gravity import read_gravity


@pytest.fixture
def read(tmp_path):
    """Read two stations that have these further titles and cells."""

    def read(titles, first, second, columns=None):
        rows = [f"lat;lon;H;free_air;{titles}", f"45;5;100;12;{first}", f"46;6;200;-7;{second}"]
        path = tmp_path / "stations.csv"
        path.write_text("\n".join(rows[columns is not None :]), encoding="utf-8")
        return read_gravity(path, columns, None)

    return read


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        ("sigma", "0.25"),
        ("SIGMA", "0,25"),
        ("sd_gravity", "0.25"),
        ("Sigma [mGal]", "0.25"),
        ("σ (µGal)", "250"),
        ("sigma_g (microGal)", "250"),
        ("sigma (m/s²)", "2.5e-6"),
    ],
)
def test_sigmas_come_in_mgal(read, title, cell):
    np.testing.assert_allclose(read(title, cell, cell)["sigma"], 0.25)


@pytest.mark.parametrize("missing", ["", "n/a", "-9999"])
def test_a_sigma_may_be_missing(read, missing):
    np.testing.assert_array_equal(read("sigma;note", "2;a", f"{missing};b")["sigma"], [2, np.nan])


def test_surveys_stay_text(read):
    assert list(read("Survey ID", "007", "7")["survey"]) == ["007", "7"]


def test_both_can_be_named_by_position(read):
    table = read("", "A;0.5", "B;2", columns=["lat", "lon", "H", "free_air", "survey", "sigma"])
    assert table[["survey", "sigma"]].to_numpy().tolist() == [["A", 0.5], ["B", 2.0]]


@pytest.mark.parametrize("title", ["sigma_H", "sigma_lat", "signal"])
def test_the_sigma_of_something_else_is_not_taken(read, title):
    assert "sigma" not in read(title, "1", "2")


def test_a_sigma_in_metres_is_not_that_of_gravity(read):
    with pytest.warns(glg.InputWarning, match="is in m, not in mGal"):
        assert list(read("sigma (mGal);sigma (m)", "1;3", "2;4")["sigma"]) == [1, 2]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("sigma", "1", "-2"), "stations.csv, line 3: sigma cannot be '-2'"),
        (("sigma", "1", "good"), "stations.csv, line 3: sigma is 'good'"),
        (("sigma;sd", "1;1", "2;2"), "'sigma' and 'sd' both mean sigma"),
    ],
)
def test_bad_sigmas_are_named(read, cells, message):
    with pytest.raises(glg.InputError, match=message):
        read(*cells)
