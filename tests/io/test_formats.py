"""Every written format, read back here and by GDAL, and then damaged at random."""

import gzip
import tracemalloc
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import truth
import xarray as xr
from pyproj import Transformer
from truth import grid_of

import glgcore as glg
from glgcore.io.matrices import read_matrix

SUFFIXES = ["tif", "gtx", "nc", "isg", "gri", "bin", "byn", "grd"]


def random_grid(seed, suffix):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(2, 30, 2)
    dlat, dlon = random.choice([1 / 120, 1 / 60, 1 / 24, 0.25], 2)
    lat, lon = (
        random.integers(-80, 70) + dlat * np.arange(rows),
        random.integers(0, 170) + dlon * np.arange(columns),
    )
    values = random.uniform(-80, 80, (rows, columns))
    values[0, 1] = 0.0 if suffix == "bin" else np.nan
    return grid_of(lambda *_: values, lat, lon, units="m")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_grid_reads_back_plain_gzipped_and_through_gdal(tmp_path, suffix):
    for seed in range(6):
        grid, path = random_grid(seed, suffix), tmp_path / f"{seed}.{suffix}"
        glg.write_grid(grid, path)
        (tmp_path / "packed").write_bytes(gzip.compress(path.read_bytes()))
        for name in (path, tmp_path / "packed"):
            xr.testing.assert_allclose(glg.read_grid(name), grid, rtol=0, atol=6e-5)
        if suffix != "gri":
            with rasterio.open(path) as file:
                assert file.xy(0, 0) == pytest.approx((float(grid.lon[0]), float(grid.lat[-1])))
                values = file.read(1, masked=True).astype(float).filled(np.nan) * file.scales[0]
                np.testing.assert_allclose(values[::-1], grid, atol=6e-5)


@pytest.mark.parametrize("suffix", ["tif", "gtx", "nc", "bin", "byn", "grd"])
def test_a_window_of_a_large_grid_takes_little_memory_even_across_the_seam(tmp_path, suffix):
    world = grid_of(
        lambda lat, lon: lat / 10 + np.cos(np.radians(lon)),
        np.arange(-720, 721) / 8,
        np.arange(2880) / 8,
    )
    glg.write_grid(world, tmp_path / f"world.{suffix}")
    tracemalloc.start()
    window = glg.read_grid(tmp_path / f"world.{suffix}", region=(-1, 2, 50, 51.1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert window.shape == (10, 25)
    assert peak < world.nbytes / 20
    np.testing.assert_allclose(window, window.lat / 10 + np.cos(np.radians(window.lon)), atol=6e-5)


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_a_projected_dem_is_reprojected_if_it_states_its_system(tmp_path, driver):
    east, north = np.meshgrid(4e5 + 100 * np.arange(0.5, 80), 5e6 - 100 * np.arange(0.5, 60))
    where = {"transform": rasterio.Affine(100, 0, 4e5, 0, -100, 5e6), "dtype": "float64"}
    for name, crs in (("stated", "EPSG:32631"), ("bare", None)):
        with rasterio.open(
            tmp_path / f"{name}.dem", "w", driver, 80, 60, 1, crs=crs, **where
        ) as file:
            file.write((east - 4e5) / 10 + (5e6 - north) / 20, 1)
    with pytest.warns(glg.InputWarning, match="reprojected"):
        dem = glg.read_grid(tmp_path / "stated.dem")
    lon, lat = Transformer.from_crs(32631, 4326, always_xy=True).transform(403_000, 4_997_500)
    assert glg.sample(dem, lat=lat, lon=lon) == pytest.approx(425, abs=0.5)
    with pytest.raises(glg.InputError, match="projected and does not say how"):
        glg.read_grid(tmp_path / "bare.dem")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_esri_text_in_any_encoding(tmp_path, encoding):
    text = "NCOLS 2\nNROWS 2\nxllcorner 4\nyllcorner 50\ncellsize 2\nNODATA_value -1\n1.1 2\n3 -1\n"
    (tmp_path / "grid").write_text(text, encoding=encoding)
    grid = glg.read_grid(tmp_path / "grid")
    np.testing.assert_array_equal(grid, [[3, np.nan], [1.1, 2]])
    assert (grid.lat[0], grid.lon[0]) == (51, 5)


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    grid = random_grid(0, "tif")
    for name, changed, message in [
        ("a.bin", grid, "cannot hold gaps"),
        ("a.byn", grid.assign_coords(lat=grid.lat + 1e-4), "whole arcseconds"),
        ("a.gri", grid + 1e4, "for gaps"),
        ("a.isg", grid.assign_attrs(units="mGal"), "must be in m"),
    ]:
        with pytest.raises(glg.InputError, match=message):
            glg.write_grid(changed, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "header",
    [
        "ncols 30000\nnrows 30000\nxllcorner 0\nyllcorner 0\ncellsize 0.001\n1 2 3",
        "DSAA\n30000 30000\n0 30\n0 30\n0 1\n1 2 3",
        "0 30 0 30 0.001 0.001\n1 2 3",
        "0 80 0 300 0.00001 0.00001\n1 2 3",
        "P5\n# Offset 0\n# Scale 1\n40000 20001\n65535\nabcdef",
    ],
)
def test_a_header_that_claims_too_much_takes_no_memory(tmp_path, header):
    (tmp_path / "grid").write_text(header)
    tracemalloc.start()
    with pytest.raises(glg.InputError, match=r"header promises|beyond the limit"):
        glg.read_grid(tmp_path / "grid")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


SINEX = """%=SNX 2.02
+SOLUTION/ESTIMATE
{}
-SOLUTION/ESTIMATE
+SOLUTION/MATRIX_ESTIMATE {}
{}
-SOLUTION/MATRIX_ESTIMATE
"""


def sinex(kind):
    """A site on the x axis and one at the pole, whose heights are their x and z."""
    root = np.random.default_rng(0).normal(size=(6, 6)) * 1e-3
    covariance = root @ root.T
    sigmas = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sigmas, sigmas) + np.diag(sigmas - 1)
    matrix = {"COVA": covariance, "CORR": correlation, "INFO": np.linalg.inv(covariance)}[kind[2:]]
    estimates = [
        f"{k + 1} STA{'XYZ'[k % 3]} {'AB'[k // 3] * 4} A 1 25:001:00000 m 2 {value} {sigmas[k]}"
        for k, value in enumerate([6378137, 0, 0, 0, 0, 6356752])
    ]
    triangle = zip(*(np.tril_indices(6) if kind[0] == "L" else np.triu_indices(6)), strict=True)
    rows = [f"{i + 1} {j + 1} {matrix[i, j]}" for i, j in triangle]
    return SINEX.format("\n".join(estimates), kind, "\n".join(rows)), covariance[::5, ::5]


@pytest.mark.parametrize("kind", ["L COVA", "U CORR", "L INFO"])
def test_sinex_gives_the_heights_covariance(tmp_path, kind):
    text, expected = sinex(kind)
    (tmp_path / "a.snx").write_text(text)
    covariance = glg.read_sinex(tmp_path / "a.snx")
    pd.testing.assert_frame_equal(read_matrix(tmp_path / "a.snx"), covariance)
    assert list(covariance) == ["AAAA", "BBBB"]
    np.testing.assert_allclose(covariance, expected, rtol=1e-8)


def small_model():
    c, s, sigmas = np.tril(np.random.default_rng(0).uniform(size=(3, 6, 6)))
    return glg.GravityModel(
        c, s, gm=4e14, radius=6e6, tide_system="zero_tide", sigma_c=sigmas, sigma_s=sigmas
    )


def test_a_model_reads_back_exactly(run, tmp_path):
    model = small_model()
    glg.write_model(model, tmp_path / "a.gfc")
    assert run("convert", tmp_path / "a.gfc", tmp_path / "b.gfc", "--max-degree", 4)[0] == 0
    read = glg.read_model(tmp_path / "b.gfc")
    np.testing.assert_array_equal(
        [read.c, read.s, read.sigma_s], np.array([model.c, model.s, model.sigma_s])[:, :5, :5]
    )
    assert (read.gm, read.tide_system) == (4e14, "zero_tide")


def test_convert_cuts_a_grid_for_proj(run, tmp_path):
    glg.write_grid(grid_of(np.add, np.arange(40, 50), np.arange(10)), tmp_path / "a.byn")
    assert run("convert", tmp_path / "a.byn", tmp_path / "b.gtx", "--region", "2/4/43/45")[0] == 0
    assert truth.proj_heights(tmp_path / "b.gtx", [44.5, 47], [3.25, 3]).tolist() == [47.75, np.inf]


def write_example(suffix, path):
    """Write a small file, and give its reader."""
    marks = pd.DataFrame(
        {"lat": [45.5, 46.5, 47], "lon": [2.5, 3.25, 2], "h_minus_H": [48.5, 49, 47]}
    )
    if suffix in SUFFIXES:
        glg.write_grid(random_grid(1, suffix), path)
        return glg.read_grid
    if suffix == "gfc":
        glg.write_model(small_model(), path)
        return glg.read_model
    if suffix == "snx":
        path.write_text(sinex("L COVA")[0])
        return glg.read_sinex
    if suffix == "csv":
        marks.to_csv(path, index=False)
    else:
        book = openpyxl.Workbook()
        for row in (list(marks), *marks.values.tolist()):
            book.active.append(row)
        book.save(path)
    return glg.read_table


@pytest.mark.parametrize("suffix", [*SUFFIXES, "gfc", "snx", "csv", "xlsx"])
def test_a_damaged_file_is_refused_or_read_but_never_crashes(tmp_path, suffix):
    path, random = tmp_path / f"example.{suffix}", np.random.default_rng(0)
    read = write_example(suffix, path)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    for trial in range(90):
        cut = trial % 3 == 0
        damaged = whole[: random.integers(0, 0.9 * whole.size)] if cut else whole.copy()
        if not cut:
            damaged[random.integers(0, min(whole.size, [100, 10**6][trial % 2]), 3)] = (
                random.integers(0, 256, 3)
            )
        broken = tmp_path / f"{trial}.{suffix}"
        broken.write_bytes(damaged.tobytes())
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            try:
                read(broken)
            except glg.InputError:
                continue
        # A table that is cut at a row's end cannot be told from a shorter one.
        assert not cut or warned or suffix == "csv", f"cut to {damaged.size} bytes"
