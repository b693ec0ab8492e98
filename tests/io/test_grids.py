import numpy as np
import pytest
import rasterio
import truth
import xarray as xr
from truth import grid_of

import glgcore as glg


def surface(lat, lon):
    return 30 + np.sin(lat) + np.cos(np.radians(40 * lon))


@pytest.mark.parametrize("suffix", ["tif", "gtx"])
@pytest.mark.parametrize("west", [-3.0, 178.0, 250.0, -182.0, 358.0])
@pytest.mark.parametrize("ellipsoid", ["GRS80", "WGS84"])
def test_proj_applies_a_written_grid_as_we_sample_it(tmp_path, suffix, west, ellipsoid):
    lat, lon = np.linspace(44, 46, 31), west + np.linspace(0, 4, 301)
    grid = grid_of(surface, lat, lon, ellipsoid=ellipsoid)
    glg.write_grid(grid, tmp_path / f"geoid.{suffix}")
    lat, lon = np.random.default_rng(0).uniform([44, west], [46, west + 4], (200, 2)).T
    lat[:2], lon[:2] = [44, 45], [west + 2, west + 1]
    applied = truth.proj_heights(tmp_path / f"geoid.{suffix}", lat, (lon + 180) % 360 - 180)
    np.testing.assert_allclose(applied, glg.sample(grid, lat=lat, lon=lon), rtol=0, atol=4e-6)


@pytest.mark.parametrize("suffix", ["tif", "gtx"])
def test_a_grid_with_a_gap_reads_back_here_and_in_gdal(tmp_path, suffix):
    grid = grid_of(surface, [10, 10.5, 11], [-1, 0, 1, 2], units="m", tide_system="zero_tide")
    grid[0, 1] = np.nan
    path = tmp_path / f"geoid.{suffix}"
    glg.write_grid(grid[::-1].T, path)
    read = glg.read_grid(path.rename(tmp_path / "no_suffix"))
    xr.testing.assert_allclose(read, grid, rtol=1e-7)
    assert read.attrs == (grid.attrs if suffix == "tif" else {})
    with rasterio.open((tmp_path / "no_suffix").rename(path)) as file:
        assert file.xy(0, 0) == (-1, 11)
        np.testing.assert_allclose(file.read(1, masked=True).filled(np.nan)[::-1], grid, rtol=1e-7)


@pytest.mark.parametrize("suffix", ["tif", "gtx"])
@pytest.mark.parametrize("west", [0, -180, 20])
def test_proj_applies_a_global_grid_with_a_repeated_seam(tmp_path, suffix, west):
    grid = grid_of(surface, [0, 1], west + np.arange(361))
    glg.write_grid(grid, tmp_path / f"world.{suffix}")
    lat, lon = np.full(720, 0.5), np.arange(-179.75, 180, 0.5)
    applied = truth.proj_heights(tmp_path / f"world.{suffix}", lat, lon)
    np.testing.assert_allclose(applied, glg.sample(grid, lat=lat, lon=lon), rtol=0, atol=4e-6)


def test_untagged_gaps_and_missing_units_stay_what_they_are(tmp_path):
    where = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 5, 0, -1, 50)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 2, 2, 1, dtype="float32", **where) as file:
        file.write(np.array([[[-88.8888, 9999], [-9999, 40]]], dtype="float32"))
    glg.write_grid(glg.read_grid(tmp_path / "a.tif"), tmp_path / "b.tif")
    grid = glg.read_grid(tmp_path / "b.tif")
    assert (grid.count(), grid.attrs) == (1, {})


def test_large_values_keep_their_digits_or_are_refused(tmp_path):
    grid = grid_of(lambda lat, lon: 62636860.123 + lat, [0, 1], [0, 1], units="m2/s2")
    glg.write_grid(grid, tmp_path / "potential.tif")
    xr.testing.assert_equal(glg.read_grid(tmp_path / "potential.tif"), grid)
    (tmp_path / "old.gtx").write_text("earlier")
    with pytest.raises(glg.InputError, match="GTX cannot hold"):
        glg.write_grid(grid, tmp_path / "old.gtx")
    assert (tmp_path / "old.gtx").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("suffix", ["tif", "gtx"])
def test_a_cut_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"geoid.{suffix}"
    glg.write_grid(grid_of(surface, np.arange(50), np.arange(50)), path)
    whole = path.read_bytes()
    for size in (3, 20, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(glg.InputError, match=f"geoid.{suffix}"):
            glg.read_grid(path)


def xyz(tmp_path, lines, **options):
    (tmp_path / "grid.xyz").write_text("\n".join(lines))
    return glg.read_grid(tmp_path / "grid.xyz", **options)


def test_xyz_nodes_may_be_rounded_shuffled_and_across_180(tmp_path):
    nodes = [(i, j) for i in range(7) for j in range(13)]
    np.random.default_rng(0).shuffle(nodes)
    lines = [
        f"{(359.9 + j / 60) % 360 - 180:.4f} {50 + i / 60:.4f} {100 * i + j}" for i, j in nodes
    ]
    grid = xyz(tmp_path, lines)
    np.testing.assert_array_equal(grid, 100 * np.arange(7)[:, None] + np.arange(13))
    np.testing.assert_allclose(grid.lon, 179.9 + np.arange(13) / 60)


def test_the_order_of_xyz_columns_is_never_guessed(tmp_path):
    lines = ["1 5 10", "1 6 9999", "2 5 -88.888801574707031", "2 6 40"]
    with pytest.raises(glg.InputError, match="--grid-columns"):
        xyz(tmp_path, lines)
    by_option = xyz(tmp_path, lines, columns=["lon", "lat", "value"])
    np.testing.assert_array_equal(by_option, [[10, np.nan], [np.nan, 40]])
    assert by_option.lat.values.tolist() == [5, 6]
    assert xyz(tmp_path, ["latitude longitude N", *lines]).lat.values.tolist() == [1, 2]


def test_faults_in_xyz_are_named(tmp_path):
    lines, order = ["1 5 1", "1 6 2", "2 5 3", "2 6 4"], {"columns": ["lat", "lon", "value"]}
    with pytest.warns(glg.InputWarning, match="1 of 4 nodes are not listed"):
        xyz(tmp_path, lines[:3], **order)
    with pytest.raises(glg.InputError, match="line 2: this node comes again"):
        xyz(tmp_path, [*lines, "1 6 7"], **order)
    with pytest.raises(glg.InputError, match="not the nodes of a regular grid"):
        xyz(tmp_path, [*lines, "2 7.4 7", "2 8.4 1"], **order)


def test_gravsoft_grids(tmp_path):
    text = " 50.0 50.5 10.0 10.3333\n 0.5 0.1667\n\n1 2\n3\n4 9999 6.5D0\n"
    grid = xyz(tmp_path, [text])
    np.testing.assert_array_equal(grid, [[4, np.nan, 6.5], [1, 2, 3]])
    np.testing.assert_allclose(grid.lon, [10, 10.16665, 10.3333])
    with pytest.warns(glg.InputWarning, match="several grids"):
        xyz(tmp_path, [text, text])
    for damaged, message in [
        (text[:-12], "cut off"),
        (text + "7", "1 values are left over"),
        (text.replace("\n3", "\n***"), r"line 5: '\*\*\*'"),
        ("5e6 5.1e6 4e5 5e5 1e3 1e3\n1 33", "UTM"),
    ]:
        with pytest.raises(glg.InputError, match=message):
            xyz(tmp_path, [damaged])
