"""Error degree variances: the published ones, and what a model does with them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_legendre

import glgcore as glg

GM, RADIUS = 3.986004415e14, 6378136.3


def with_variances(variances):
    c = np.zeros((len(variances),) * 2)
    c[0, 0] = 1.0
    return glg.GravityModel(c, 0 * c, gm=GM, radius=RADIUS, error_degree_variances=variances)


def test_egm2008_has_the_errors_of_ngas_sigmas_at_degree_2(egm2008):
    sigmas = np.array([7.481239490, 7.063781502, 7.348347201, 7.230231722, 7.425816951]) * 1e-12
    errors = egm2008.degree_variances().error
    assert errors[2] == pytest.approx(RADIUS**2 * sigmas @ sigmas, rel=1e-3)
    assert not errors[:2].any()
    assert egm2008.sigma_c is None


@pytest.mark.parametrize(
    ("degree", "published"),
    [(20, 1.56055e-7), (60, 3.18113e-4), (107, 0.022405), (452, 0.0172486), (2012, 1.01547)],
)
def test_egm2008_follows_gravsofts_table_between_the_knots(egm2008, degree, published):
    on_own_sphere = egm2008.degree_variances("gravity_anomaly").error[degree]
    assert on_own_sphere * (RADIUS / 6371e3) ** (2 * degree + 4) == pytest.approx(
        published, rel=0.02
    )


def test_egm96_by_name_has_the_errors_of_icgems_file(shared):
    named, full = (
        glg.read_model(source).degree_variances().error[2:]
        for source in ("EGM96", shared / "data/models/EGM96.gfc")
    )
    np.testing.assert_allclose(named, full, rtol=0.03)
    assert named.sum() == pytest.approx(full.sum(), rel=0.01)


def test_one_degree_of_error_gives_a_legendre_polynomial():
    model = with_variances([0, 0, 0, 0, 0, 4e-18, 0])
    sigma = 2e-9 * RADIUS
    matrix = model.error_covariance(lat=[0.0, 0.0], lon=[0.0, 25.0])
    assert matrix[0] == pytest.approx(sigma**2 * eval_legendre(5, np.cos(np.radians([0, 25]))))
    area = {"region": (0, 10, 0, 90), "spacing": 10}
    assert model.commission_error(**area).values == pytest.approx(sigma)
    assert not model.commission_error(**area, max_degree=4).any()


def test_the_errors_survive_cutting_converting_and_writing(tmp_path):
    model = replace(with_variances(np.arange(9) / 7e18), tide_system="tide_free")
    changed = model.truncated(5).in_tide_system("zero_tide")
    glg.write_model(changed, tmp_path / "model.gfc")
    assert ["errors", "no"] in map(str.split, (tmp_path / "model.gfc").read_text().splitlines())
    read = glg.read_model(tmp_path / "model.gfc")
    assert read.has_errors
    assert read.sigma_c is None
    np.testing.assert_array_equal(read.error_degree_variances, np.arange(6) / 7e18)


def test_sigmas_take_the_place_of_degree_variances():
    sigmas = np.diag([0.0, 0.0, 1e-9])
    model = replace(with_variances([1.0, 1.0, 1.0]), sigma_c=sigmas, sigma_s=sigmas)
    assert model.degree_variances().error.sum() == pytest.approx(2e-18 * RADIUS**2)


@pytest.mark.parametrize("variances", [[0, 0], [0, 0, -1], [0, 0, np.nan], np.zeros((3, 3))])
def test_bad_degree_variances_are_refused(variances):
    with pytest.raises(glg.InputError, match="error_degree_variances"):
        replace(with_variances([0, 0, 0]), error_degree_variances=variances)


def test_white_noise_spreads_its_variance_over_as_many_coefficients_as_blocks():
    # 60² blocks cover the sphere, and degrees 0 to 59 have 60² coefficients.
    block = np.degrees(np.sqrt(4 * np.pi)) / 60
    model = with_variances(np.full(80, 1e-18))
    weights = glg.SpectralWeights.for_white_noise(model, sigma=3.0, block=block, max_degree=59)
    assert np.sum(weights.data) == pytest.approx(9.0)
    model_error, data_error = 1e-18 * (9 * GM / RADIUS**2 * 1e5) ** 2, 9.0 * 21 / 3600
    assert weights.removed_share()[10] == pytest.approx(data_error / (model_error + data_error))
    with pytest.raises(glg.InputError, match="sigma"):
        glg.SpectralWeights.for_white_noise(model, sigma=-1.0, block=block)
    with pytest.raises(glg.InputError, match="no sigmas"):
        glg.SpectralWeights.for_white_noise(
            replace(model, error_degree_variances=None), sigma=1.0, block=block
        )
