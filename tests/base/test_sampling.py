import numpy as np
import pytest
from truth import grid_of

import glgcore as glg


def plane(lat, lon):
    return 3 + 2 * lat - 0.5 * lon + 0.01 * lat * lon


@pytest.mark.parametrize(
    ("method", "function"),
    [("bilinear", plane), ("bicubic", lambda lat, lon: lat**3 * lon**2 - lon**3)],
)
def test_each_method_is_exact_for_its_polynomials_up_to_the_edges(method, function):
    grid = grid_of(function, np.linspace(-1, 2, 7), np.linspace(-2, 3, 9))
    lat, lon = np.linspace(-1, 2, 23)[:, None], np.linspace(-2, 3, 31)
    for stored in (grid, grid[::-1], grid.T):
        values = glg.sample(stored, lat=lat, lon=lon, method=method)
        np.testing.assert_allclose(values, function(lat, lon), atol=1e-12)


def test_longitudes_work_in_either_convention_and_across_180():
    alaska = grid_of(plane, [52, 53, 54], np.arange(172, 235))
    assert glg.sample(alaska, lat=53, lon=-179) == pytest.approx(plane(53, 181))
    relabelled = alaska.assign_coords(lon=(alaska.lon + 180) % 360 - 180)
    assert glg.sample(relabelled, lat=53, lon=179.5) == pytest.approx(plane(53, 179.5))
    texas = grid_of(plane, [30, 31], [-100, -99])
    assert glg.sample(texas, lat=30, lon=260.25) == pytest.approx(plane(30, -99.75))


@pytest.mark.parametrize("method", ["bilinear", "bicubic"])
@pytest.mark.parametrize("east", [359, 360])
def test_a_global_grid_closes_over_its_seam(method, east):
    grid = grid_of(lambda lat, lon: np.sin(np.radians(lon)), [0, 1], np.arange(east + 1))
    value = glg.sample(grid, lat=0.5, lon=-0.25, method=method)
    assert value == pytest.approx(np.sin(np.radians(-0.25)), abs=1e-6)


def test_a_gap_is_never_blended_in_but_its_neighbours_keep_their_values():
    grid = grid_of(plane, [0.1, 0.2, 0.3], [0.1, 0.2, 0.3])
    grid[1, 1] = np.nan
    assert glg.sample(grid, lat=0.3, lon=0.2) == pytest.approx(plane(0.3, 0.2))
    with pytest.raises(glg.InputError, match=r"lat 0\.15, lon 0\.11 is in a gap"):
        glg.sample(grid, lat=0.15, lon=0.11)
    assert np.isnan(glg.sample(grid, lat=0.15, lon=0.11, missing="nan"))


def test_a_point_outside_is_named():
    grid = grid_of(plane, [44, 46], [2, 4])
    with pytest.raises(glg.InputError, match=r"lat 46\.001, lon 3 is outside.*lat 44 to 46"):
        glg.sample(grid, lat=[45, 46.001], lon=3)
    with pytest.raises(glg.InputError, match="swapped"):
        glg.sample(grid, lat=3, lon=45)


def test_uneven_nodes_are_refused():
    with pytest.raises(glg.InputError, match="not evenly spaced"):
        glg.sample(grid_of(plane, [0, 1, 3], [0, 1]), lat=0.5, lon=0.5)
