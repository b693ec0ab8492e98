"""Each ``parts.nc`` here was saved before that file had a version. Never write them again.

`glgcore geoid` made both from made-up data, on nodes 15′ apart, with a model to degree 120 and
``--kernel wong-gore:60-120``. One is from 60 stations, with a ``--region`` well inside them. The
other is from a gravity grid with a gap of 3 × 3 nodes, with ``--cap 1.5``.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import glgcore as glg

FOLDER = Path(__file__).parent / "stored"
POINTS = {"lat": np.array([45.5, 46.1, 46.4]), "lon": np.array([5.25, 5.9, 6.7])}


def through_stokes(sigmas, cap=None):
    """The covariance at the points from independent nodes, by one impulse of a sigma at each."""
    responses = []
    for node in np.ndindex(sigmas.shape):
        impulse = xr.zeros_like(sigmas).drop_attrs()
        impulse.values[node] = sigmas.values[node]
        geoid = glg.stokes(impulse, kernel=glg.WongGore(60, 120), cap=cap)
        responses.append(glg.sample(geoid, **POINTS))
    return np.transpose(responses) @ responses


def test_from_stations_the_errors_outside_the_region_count():
    parts = xr.load_dataset(FOLDER / "parts_unversioned_stations.nc")
    sigmas = parts.outer_gravity_error.rename(outer_lat="lat", outer_lon="lon")
    assert sigmas.size > 10 * parts.geoid.size
    stated = glg.geoid_covariance(parts, **POINTS)
    np.testing.assert_allclose(stated["N:gravity"], through_stokes(sigmas), rtol=1e-6)


def test_from_a_grid_the_gap_adds_no_noise():
    parts = xr.load_dataset(FOLDER / "parts_unversioned_grid.nc")
    sigmas = 2.0 * parts.free_air.notnull()
    assert (sigmas == 0).sum() == 9
    stated = glg.geoid_covariance(parts, **POINTS, gravity_error=2.0)
    np.testing.assert_allclose(stated["N:gravity"], through_stokes(sigmas, cap=1.5), rtol=1e-6)


@pytest.mark.parametrize("source", ["stations", "grid"])
def test_the_models_error_stays_in_a_degree_that_the_kernel_leaves_to_it(source):
    """Of degree 10, data 3° across see next to nothing through this kernel."""
    parts = xr.load_dataset(FOLDER / f"parts_unversioned_{source}.nc")
    c, sigma = np.zeros((2, 121, 121))
    c[0, 0], sigma[10, :11] = 1.0, 1e-9
    model = glg.GravityModel(
        c, 0 * c, gm=3.986005e14, radius=6378137.0, sigma_c=sigma, sigma_s=sigma * (c[0] == 0)
    )
    stated = glg.geoid_covariance(parts, **POINTS, model=model, gravity_error=2.0)
    np.testing.assert_allclose(stated["N:model"].diagonal(), 21 * (6378137 * 1e-9) ** 2, rtol=0.1)
