import numpy as np
import pandas as pd
import pytest
import xarray as xr
from truth import grid_of

import glgcore as glg

WORLD = grid_of(
    lambda lat, lon: 30 + np.sin(np.radians(lon)),
    np.arange(-90, 91),
    np.arange(-180, 180),
    units="m",
)


def marks_around(lon, count=40):
    random = np.random.default_rng(3)
    north, east, noise = random.uniform(-1, 1, (3, count))
    table = pd.DataFrame({"id": [f"Å{n}" for n in range(count)], "lat": 50 + north})
    return table.assign(
        lon=(lon + east + 180) % 360 - 180, h=130 + 0.1 * np.sin(3 * north) + noise / 100, H=100.0
    )


@pytest.mark.parametrize("lon", [10, 180, 0])
@pytest.mark.parametrize(
    "options",
    [
        {"geoid": WORLD},
        {"geoid": WORLD.roll(lon=180).assign_coords(lon=np.arange(360)), "surface": "plane"},
        {"signal": None, "noise": {"H": np.eye(40) * 1e-4 + 1e-5, "N:a": glg.Gaussian(1e-4, 9)}},
    ],
)
def test_a_loaded_solution_gives_the_same_results(tmp_path, lon, options):
    marks = marks_around(lon)
    solution = glg.Adjustment(marks, **options).solve()
    solution.save(tmp_path / "solution.nc")
    loaded = glg.load_solution(tmp_path / "solution.nc")
    points = marks.assign(lat=marks.lat + 1.5)
    pd.testing.assert_frame_equal(loaded.transform(points), solution.transform(points), rtol=1e-13)
    pd.testing.assert_frame_equal(loaded.residuals, solution.residuals, check_index_type=False)
    xr.testing.assert_allclose(
        *(part.grid().drop_vars("lon") for part in (loaded, solution)), rtol=1e-12
    )
    assert loaded.signal == solution.signal
    assert (tmp_path / "solution.nc").stat().st_size < 100_000


def test_rejected_marks_and_the_column_n_are_remembered(tmp_path):
    marks = marks_around(10).assign(N=30.0)
    marks.loc[4, "h"] = np.nan
    with pytest.warns(glg.InputWarning):
        glg.Adjustment(marks, signal=None).solve().save(tmp_path / "solution.nc")
    loaded = glg.load_solution(tmp_path / "solution.nc")
    assert loaded.rejected.loc[4, ["id", "reason"]].tolist() == ["Å4", "a height is missing"]
    with pytest.raises(glg.InputError, match="column 'N'"):
        loaded.transform(marks.drop(columns="N"))


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "solution.nc"
    glg.Adjustment(marks_around(10), signal=None).solve().save(path)
    whole, stored = path.read_bytes(), xr.load_dataset(path)
    for write, message in [
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "damaged or cut off"),
        (lambda: path.write_text("id,lat,lon"), "not a solution"),
        (lambda: WORLD.to_netcdf(path), "not a solution"),
        (lambda: stored.assign_attrs(format_version=3).to_netcdf(path), "version 3.*upgrade"),
        (lambda: stored.drop_vars("mark_lat").to_netcdf(path), "incomplete"),
        (path.unlink, "No such file"),
    ]:
        write()
        with pytest.raises(glg.InputError, match=rf"solution\.nc: .*{message}"):
            glg.load_solution(path)


def test_near_a_pole_the_stored_geoid_has_every_longitude(tmp_path):
    marks = pd.DataFrame({"lat": 89.7, "lon": [0, 40, 80, 120], "h": 131.0, "H": 100.0})
    solution = glg.Adjustment(marks, geoid=WORLD).solve()
    solution.save(tmp_path / "solution.nc")
    points = pd.DataFrame({"lat": 89.9, "lon": np.arange(0, 360, 15), "h": 50.0})
    loaded = glg.load_solution(tmp_path / "solution.nc")
    pd.testing.assert_frame_equal(loaded.transform(points), solution.transform(points))
