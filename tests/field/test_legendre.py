import functools

import numpy as np
import pytest
import truth

import glgcore as glg
from glgcore.field.synthesis import Series

spot_value = functools.cache(truth.legendre)

SPOTS = {
    0.0: [(10800, 0), (10800, 10800), (10799, 5001)],
    -25.0: [(10800, 9700), (2191, 2)],
    45.5: [(10800, 7500), (10800, 8200), (3, 2)],
    68.0: [(10800, 3900), (2190, 800), (2190, 1200)],
    89.99: [(10800, 0), (10800, 1), (10800, 40)],
}


@pytest.mark.parametrize("lat", SPOTS)
@pytest.mark.slow
def test_degree_10800_matches_mpmath_and_the_sum_of_squares(variant, lat):
    table = glg.legendre(10800, lat=lat)
    for n, m in SPOTS[lat]:
        assert table[n, m] == pytest.approx(spot_value(n, m, lat), rel=1e-10, abs=0)
    sums = np.einsum("nm,nm->n", table, table)
    np.testing.assert_allclose(sums, 2 * np.arange(10801) + 1, rtol=1e-11)


@pytest.mark.parametrize("sign", [1, -1])
def test_at_a_pole_only_the_zonals_remain(sign):
    table, degrees = glg.legendre(10800, lat=sign * 90.0), np.arange(10801)
    np.testing.assert_allclose(table[:, 0], sign**degrees * np.sqrt(2 * degrees + 1), rtol=1e-12)
    assert not table[:, 1:].any()


@pytest.mark.parametrize("lat", [*SPOTS, 90.0])
def test_the_synthesis_recursion_holds_to_degree_10800_too(variant, lat):
    # Untouched zeros take no memory.
    c = np.zeros((10801, 10801))
    spots = [(n, m) for n, m in SPOTS.get(lat, [(10800, 0)]) if n > 10000] + [(5000, 3)]
    for n, m in spots:
        c[m, n] = 1.0
    series = Series(c, np.zeros(c.shape), c[0], np.ones(10801), radius=1.0)
    p, z = np.sin(np.radians([[90 - abs(lat)], [lat]]))
    expected = sum(spot_value(n, m, lat) * np.cos(np.radians(10.0 * m)) for n, m in spots)
    # Near a pole, the rounding of sin(lat) is amplified by up to n²/2.
    tolerance = 2e-8 if lat > 89 else 1e-10
    assert series.at(p, z, np.array([10.0]), 1) == pytest.approx([expected], rel=tolerance)


@pytest.mark.parametrize(("degree", "lat"), [(-1, 0), (2.5, 0), (10**6, 0), (2, 91), (2, [0, 1])])
def test_bad_arguments_are_refused(degree, lat):
    with pytest.raises(glg.InputError):
        glg.legendre(degree, lat=lat)
