"""Files that released versions saved. They must always load; never write them again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import truth
import xarray as xr
from scipy.interpolate import interpn

import glgcore as glg

FOLDER = Path(__file__).parent / "stored"
# What the files were made from: marks 0 to 29, of which the first had no H. The last two are new.
K = np.arange(32)
LAT, LON = 45 + 3 * np.sin(K), 179 + 4 * np.cos(1.7 * K)
MISCLOSURE = 0.3 + 0.05 * np.sin(2 * LAT) + 0.01 * np.cos(5.0 * K)
POINTS = pd.DataFrame({"lat": LAT, "lon": LON, "h": 100.0, "sigma_h": 0.0})[30:]


def kriging(signal, noise, observed):
    """The correction at the two new points, and its variance."""
    a, used = truth.four_parameter(LAT, LON), slice(1, 30)
    system = np.block([[signal[used, used] + noise, a[used]], [a[used].T, np.zeros((4, 4))]])
    right = np.vstack([signal[used, 30:], a[30:].T])
    weights = np.linalg.solve(system, right)
    return observed[used] @ weights[:29], signal.diagonal()[30:] - np.sum(weights * right, axis=0)


def test_version_1_with_a_geoid_a_function_and_a_matrix():
    solution = glg.load_solution(FOLDER / "version_1.nc")
    levelling = 1e-5 * np.minimum.outer(K[1:30], K[1:30])
    signal = truth.markov2(truth.chords(LAT, LON, LAT, LON), 0.002, 150)
    correction, variance = kriging(signal, levelling + 0.02**2 * np.eye(29), MISCLOSURE)
    result = solution.transform(POINTS)
    np.testing.assert_allclose(result.H, 100 - (20 + LAT[30:] / 2) - correction, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.sigma_H**2, variance, rtol=1e-8)
    assert solution.rejected[["id", "reason"]].values.tolist() == [["M0", "a height is missing"]]


def test_version_1_with_a_basis():
    predicted = glg.load_solution(FOLDER / "version_1_basis.nc").predict(lat=LAT[30:], lon=LON[30:])
    correction, variance = kriging(
        0.5 * np.outer(*[np.sin(np.radians(LAT)) ** 2] * 2), 0.02**2 * np.eye(29), MISCLOSURE
    )
    np.testing.assert_allclose(
        [predicted.correction, predicted.sigma**2], [correction, variance], rtol=1e-7
    )


def test_version_1_with_a_trend():
    solution = glg.load_solution(FOLDER / "version_1_trend.nc")
    trend = xr.load_dataset(FOLDER / "version_1_trend.nc").trend.item()
    distance = truth.chords(LAT, LON, LAT, LON)
    signal = solution.signal.variance / (1 + (distance / solution.signal.length) ** 2)
    correction, _ = kriging(signal, 0.02**2 * np.eye(29), MISCLOSURE - trend)
    np.testing.assert_allclose(
        solution.predict(lat=LAT[30:], lon=LON[30:]).correction, correction + trend, rtol=1e-8
    )
    assert len(solution.empirical_covariance) > 3


def test_version_1_from_the_sparse_solver():
    """With so few marks that solver is exact."""
    solution = glg.load_solution(FOLDER / "version_1_sparse.nc")
    predicted = solution.predict(lat=LAT[30:], lon=LON[30:])
    signal = truth.markov2(truth.chords(LAT, LON, LAT, LON), 0.002, 150)
    assert solution.solver == "sparse"
    np.testing.assert_allclose(
        [predicted.correction, predicted.sigma**2],
        kriging(signal, 0.02**2 * np.eye(29), MISCLOSURE),
        rtol=1e-7,
    )


def test_version_2_with_groups_a_height_term_and_a_blunder():
    """Mark 5 was 1 m off, every third mark is of survey b, and mark k is 50 k metres high."""
    solution = glg.load_solution(FOLDER / "version_2.nc")
    used = np.setdiff1d(np.arange(30), [5])
    a = np.column_stack([truth.four_parameter(LAT, LON), 0.05 * K, K % 3 == 0])
    signal = truth.markov2(truth.chords(LAT, LON, LAT, LON), 0.002, 150)
    total = signal[np.ix_(used, used)] + 0.02**2 * np.eye(29)
    system = np.block([[total, a[used]], [a[used].T, np.zeros((6, 6))]])
    weights = np.linalg.solve(system, np.vstack([signal[used, 30:], a[30:].T]))[:29]
    new = POINTS.assign(h=50.0 * K[30:] + MISCLOSURE[30:], H=50.0 * K[30:], survey=["b", "a"])
    np.testing.assert_allclose(
        solution.validate(new).difference, MISCLOSURE[30:] - MISCLOSURE[used] @ weights, atol=1e-9
    )
    assert solution.rejected.id.tolist() == ["M5"]
    assert solution.rejected.bias.item() == pytest.approx(1.0, abs=0.1)


def test_version_2_with_priors_and_the_terrain():
    """What the file states is read by hand here, and the prediction written out from it."""
    stored = xr.load_dataset(FOLDER / "version_2_terrain.nc")
    lat, lon = np.append(stored.mark_lat, 45.5), np.append(stored.mark_lon, 7.3)
    grid = (stored.roughness_lat.values, stored.roughness_lon.values), stored.roughness.values
    rough, distance = interpn(*grid, np.c_[lat, lon]), truth.chords(lat, lon, lat, lon)
    signal = 0
    for term in json.loads(stored.component_1.terms):
        amplitude = rough ** (term["amplitude"] or {"power": 0})["power"]
        signal += np.outer(amplitude, amplitude) * truth.markov2(
            distance, term["variance"], term["length"]
        )
    prior, centre = json.loads(stored.surface_prior), json.loads(stored.surface)
    vectors = truth.four_parameter(lat, lon)[:, 1:]
    up = vectors @ truth.four_parameter([centre["lat"]], [centre["lon"]])[0, 1:]
    signal += prior["tilt"] ** 2 * (vectors @ vectors.T - np.outer(up, up))
    signal += prior["bowl"] ** 2 * np.outer(up - 1, up - 1)
    power = json.loads(stored.component_0.amplitude)["power"]
    noise = np.diag(stored.component_0.values * rough[:-1] ** (2 * power))
    system = np.pad(signal[:-1, :-1] + noise, (0, 1), constant_values=1.0)
    system[-1, -1] = 0.0
    right = np.append(signal[:-1, -1], 1.0)
    weights = np.linalg.solve(system, right)
    predicted = glg.load_solution(FOLDER / "version_2_terrain.nc").predict(lat=45.5, lon=7.3)
    assert predicted.correction[0] == pytest.approx(
        stored.mark_misclosure.values @ weights[:-1], abs=1e-8
    )
    assert predicted.sigma[0] ** 2 == pytest.approx(signal[-1, -1] - weights @ right, rel=1e-6)
