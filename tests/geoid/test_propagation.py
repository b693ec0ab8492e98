"""Propagated covariances against seeded Monte Carlo runs."""

import numpy as np
import pandas as pd
import pytest
from truth import grid_of

import glgcore as glg

# Only the errors matter here, so the gravity is zero whatever the model.
pytestmark = pytest.mark.filterwarnings("ignore:.* are taken off all the gravity data")

LAT, LON = np.array([44.3, 45.05, 45.1, 46.6]), np.array([4.0, 5.55, 5.6, 6.9])
AREA = {"region": (2, 9, 43, 48), "spacing": 0.25}
RUNS = 600


def assert_covariance(samples, stated, tolerance=3.5):
    """Within so many standard errors of a sample covariance."""
    scale = np.sqrt(np.outer(stated.diagonal(), stated.diagonal()) + stated**2) / np.sqrt(
        len(samples)
    )
    assert (np.abs(samples.T @ samples / len(samples) - stated) < tolerance * scale).all()


def noisy_model(sigma_c, sigma_s):
    c = np.zeros_like(sigma_c)
    c[0, 0] = 1.0
    return glg.GravityModel(
        c, 0 * c, gm=3.986005e14, radius=6378137.0, sigma_c=sigma_c, sigma_s=sigma_s
    )


def errors_of(model, random):
    c, s = (random.normal(0, sigma) for sigma in (model.sigma_c, model.sigma_s))
    return glg.GravityModel(c + model.c, s, gm=model.gm, radius=model.radius)


def isotropic_model(degree):
    sigmas = np.tri(degree + 1) * 1e-9 * (np.arange(degree + 1) > 1)[:, None]
    return noisy_model(sigmas, sigmas * (np.arange(degree + 1) > 0))


@pytest.mark.slow
def test_commission_errors_and_their_covariance():
    random, model = np.random.default_rng(0), isotropic_model(30)
    place = {"lat": LAT * [1, 1, 0.9, -1], "lon": LON, "spherical": True}
    base = model.at("height_anomaly", **place)
    samples = np.array(
        [errors_of(model, random).at("height_anomaly", **place) - base for _ in range(RUNS)]
    )
    assert_covariance(samples, model.error_covariance(lat=place["lat"], lon=LON))

    uneven = noisy_model(model.sigma_c * np.geomspace(5, 0.1, 31), model.sigma_s / 3)
    area = {"region": (0, 20, -80, 40), "spacing": (60, 10)}
    base = uneven.grid("gravity_anomaly", **area)
    samples = [
        errors_of(uneven, random).grid("gravity_anomaly", **area) - base for _ in range(RUNS)
    ]
    stated = uneven.commission_error("gravity_anomaly", **area)
    np.testing.assert_allclose(
        np.sqrt(np.mean(np.square(samples), axis=0)), stated, rtol=3.5 / np.sqrt(2 * RUNS)
    )


@pytest.mark.slow
def test_gravity_noise_through_stokes():
    random, model = np.random.default_rng(1), isotropic_model(60)
    zero = 0 * model.grid("gravity_anomaly", **AREA)
    options = {"kernel": glg.Meissl(glg.WongGore(20, 40)), "cap": 2.0}
    result = glg.compute_geoid(
        model, gravity=zero, dem=zero.drop_attrs(), region=(4, 7, 45, 46), **options | {"cap": 1.0}
    )
    sigmas = grid_of(lambda lat, lon: 1 + lon / 3, zero.lat, zero.lon)
    stated = glg.geoid_covariance(result, lat=LAT, lon=LON, gravity_error=sigmas)["N:gravity"]

    def response(anomalies):
        return glg.sample(glg.stokes(anomalies, **options | {"cap": 1.0}), lat=LAT, lon=LON)

    assert_covariance(
        np.array([response(sigmas * random.normal(size=zero.shape)) for _ in range(RUNS)]), stated
    )
    one_node = sigmas.where((sigmas.lat == 45) & (sigmas.lon == 5.75), 0.0)
    stated = glg.geoid_covariance(result, lat=LAT, lon=LON, gravity_error=one_node)["N:gravity"]
    np.testing.assert_allclose(stated, np.outer(response(one_node), response(one_node)), atol=1e-17)


@pytest.mark.slow
def test_the_models_error_that_survives_the_integral():
    random, model = np.random.default_rng(2), isotropic_model(120)
    zero = 0 * model.grid("gravity_anomaly", **AREA)
    options = {"kernel": glg.WongGore(20, 40), "cap": 1.6}
    place = {"lat": np.array([45.0, 45.25, 46.0]), "lon": np.array([4.5, 5.5, 6.5])}
    result = glg.compute_geoid(model, gravity=zero, dem=zero.drop_attrs(), **options)
    # With a gravity_error, the model's part follows from its stated errors, as in the runs below.
    stated = glg.geoid_covariance(result, **place, model=model, gravity_error=1.0)["N:model"]
    assert stated[0, 0] < 0.5 * model.error_covariance(**place)[0, 0]

    def geoid(field):
        band = {"spherical": True, "min_degree": 2}
        residual = glg.stokes(-field.grid("gravity_anomaly", **AREA, **band), **options)
        return field.at("height_anomaly", **place, **band) + glg.sample(residual, **place)

    base = geoid(model)
    assert_covariance(
        np.array([geoid(errors_of(model, random)) - base for _ in range(RUNS // 2)]), stated
    )


def test_each_goes_straight_into_an_adjustment():
    model = isotropic_model(60)
    gravity = model.grid("gravity_anomaly", **AREA)
    with pytest.warns(glg.InputWarning, match="no node is 3 degrees inside"):
        result = glg.compute_geoid(model, gravity=gravity, dem=0 * gravity.drop_attrs())
    noise = glg.geoid_covariance(result, lat=LAT, lon=LON, model=model, gravity_error=2.0)
    noise["N:grid"] = model.commission_error(**AREA)
    marks = pd.DataFrame({"lat": LAT, "lon": LON, "h_minus_H": [0.1, 0.2, 0.3, 0.4]})
    sigmas = glg.Adjustment(marks, surface="bias", signal=None, noise=noise).solve().sigmas
    assert sigmas["N:gravity"] ** 2 == pytest.approx(noise["N:gravity"].diagonal().mean())
    assert sigmas["N:grid"] ** 2 == pytest.approx(model.degree_variances().error.sum(), rel=0.15)
