"""``glgcore field``"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from truth import grid_of

import glgcore as glg
from glgcore.base.output import write_netcdf

OLD = Path(__file__).parents[1] / "io/stored/parts_unversioned_stations.nc"


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    model = glg.read_model("EGM96").truncated(120)
    gravity = model.grid("gravity_anomaly", region=(3, 9, 44, 48), spacing=0.2)
    dem = grid_of(lambda lat, lon: 100 * (lat - 43), gravity.lat, gravity.lon)
    path = tmp_path_factory.mktemp("field") / "parts.nc"
    write_netcdf(glg.compute_geoid(model, gravity=gravity, dem=dem, kernel=None), path)
    return path


@pytest.fixture
def field(run, tmp_path):
    def field(parts, table, *quantities):
        (tmp_path / "points.csv").write_text(table)
        files = ["--points", tmp_path / "points.csv", "-o", tmp_path / "field.csv"]
        return run("field", parts, *quantities, *files)

    return field


def test_it_writes_what_the_library_gives(field, parts, tmp_path):
    names = ["deflection_north", "deflection_east", "height_anomaly", "gravity_potential"]
    status, output, error = field(parts, "id,lat,lon,h\nA,46,6,361.2\nB,45.1,5.3,250\n", *names)
    assert (status, error) == (0, "")
    assert "Wrote 2 points" in output
    table, result = pd.read_csv(tmp_path / "field.csv"), xr.load_dataset(parts)
    assert list(table) == ["id", "lat", "lon", "h", *names]
    for name in names:
        expected = glg.field_at(result, name, lat=table.lat, lon=table.lon, height=table.h)
        np.testing.assert_allclose(table[name], expected, rtol=0, atol=1e-4)


def test_a_potential_without_h_gets_a_warning(field, parts):
    status, _, error = field(parts, "lat,lon,H\n46,6,300\n", "gravity_potential")
    assert status == 0
    assert "warning: the column H is not used" in error
    assert "warning: with no ellipsoidal heights" in error


@pytest.mark.parametrize(
    ("file", "table", "quantity", "message"),
    [
        (None, "lat,lon\n46,6\n50,6\n", "height_anomaly", "points.csv: the point at lat 50, lon 6"),
        (None, "id,lat,lon,h\nA,46,6,300\nB,46,6,\n", "height_anomaly", "h is missing at B"),
        (None, "lat,lon\n46,6\n", "geoid", "unknown quantity"),
        (OLD, "lat,lon\n46,6\n", "height_anomaly", "stations.nc: the result is from an earlier"),
        (__file__, "lat,lon\n46,6\n", "height_anomaly", "this is not the parts.nc of a geoid"),
        ("none.nc", "lat,lon\n46,6\n", "height_anomaly", "none.nc: No such file"),
    ],
)
def test_bad_input_gets_one_message(field, parts, tmp_path, file, table, quantity, message):
    status, _, error = field(file or parts, table, quantity)
    assert status == 2
    assert message in error
    assert error.count("\n") == 1
    assert not (tmp_path / "field.csv").exists()
