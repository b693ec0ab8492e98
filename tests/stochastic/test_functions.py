import tracemalloc

import numpy as np
import pytest
import truth

import glgcore as glg
from glgcore.stochastic.functions import between, positions

FORMULAS = {
    glg.Exponential: lambda x: np.exp(-x),
    glg.Markov2: lambda x: (1 + x) * np.exp(-x),
    glg.Markov3: lambda x: (1 + x + x**2 / 3) * np.exp(-x),
    glg.Gaussian: lambda x: np.exp(-(x**2)),
    glg.Hirvonen: lambda x: 1 / (1 + x**2),
}
LAT, LON = np.random.default_rng(0).uniform([40, 175], [50, 185], (531, 2)).T


@pytest.mark.parametrize("function", FORMULAS)
def test_each_function_follows_its_formula_to_the_last_digits(variant, function):
    distance = np.concatenate([[0.0], np.geomspace(1e-6, 12_000, 2000)])
    expected = 0.3 * FORMULAS[function](distance / 16)
    np.testing.assert_allclose(function(0.3, 16.0)(distance), expected, rtol=1e-12, atol=1e-290)


def test_sums_give_symmetric_and_cross_matrices(variant):
    covariance = sum((kind(2.0, 90.0) for kind in list(FORMULAS)[1:]), glg.Exponential(2.0, 90.0))
    distance = truth.chords(LAT, LON, LAT, LON)
    expected = sum(2 * formula(distance / 90) for formula in FORMULAS.values())
    matrix = covariance.matrix(lat=LAT, lon=LON)
    np.testing.assert_allclose(matrix, expected, rtol=1e-11)
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal(matrix.diagonal(), covariance.variance)
    cross = covariance.matrix(lat=LAT[:7], lon=LON[:7] - 360, other_lat=LAT[3:], other_lon=LON[3:])
    np.testing.assert_allclose(cross, expected[:7, 3:], rtol=1e-11)


@pytest.mark.parametrize("function", FORMULAS)
def test_the_slope_is_the_derivative_by_log_length(variant, function):
    points, x = positions(LAT[:20], LON[:20]), truth.chords(*[LAT[:20], LON[:20]] * 2) / 300
    expected = 2 * (FORMULAS[function](x * np.exp(-1e-5)) - FORMULAS[function](x * np.exp(1e-5)))
    slope = between(function(2.0, 300.0), points, points, slope=True, threads=1)
    np.testing.assert_allclose(slope, expected / 2e-5, atol=1e-8)


def test_a_matrix_takes_no_memory_beyond_itself():
    lat = np.linspace(0, 10, 3000)
    tracemalloc.start()
    matrix = (glg.Markov2(1, 50) + glg.Gaussian(1, 5)).matrix(lat=lat, lon=lat)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matrix.nbytes < peak < 1.02 * matrix.nbytes


def test_no_points_give_an_empty_matrix():
    assert glg.Markov2(1, 1).matrix(lat=[], lon=[]).shape == (0, 0)
    assert glg.Markov2(1, 1).matrix(lat=1, lon=1, other_lat=[], other_lon=[]).shape == (1, 0)


@pytest.mark.parametrize(("variance", "length"), [(-1, 1), (1, 0), (np.nan, 1), (1, "far")])
def test_impossible_parameters_are_refused(variance, length):
    with pytest.raises(glg.InputError, match="positive number"):
        glg.Markov2(variance=variance, length=length)
