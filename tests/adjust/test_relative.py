import numpy as np
import pandas as pd
import pytest
import truth

import glgcore as glg

START = pd.DataFrame({"lat": [45.0, 64.0], "lon": 12.0, "h": 100.0})
END = START.assign(lat=START.lat + 0.36, h=130.0)


@pytest.fixture
def baselines(network):
    """With loops, so that their covariance matrix is singular."""
    first, second = (
        np.append(np.arange(59), np.arange(50)),
        np.append(np.arange(1, 60), np.arange(10, 60)),
    )
    ids = network.places.id.values
    return pd.DataFrame({"from": ids[first], "to": ids[second]}), np.eye(60)[second] - np.eye(60)[
        first
    ]


def six_columns(lat, lon):
    x, y, z = truth.four_parameter(lat, lon)[:, 1:].T
    w = np.sqrt(1 - 0.00669438002290 * z**2)
    return np.column_stack([x, y, z, z * x / w, z * y / w, z**2 / w])


@pytest.mark.parametrize("signal", [None, glg.Markov2(0.003, 300)])
@pytest.mark.parametrize(
    ("relative", "absolute"),
    [
        ("3-parameter", "4-parameter"),
        ("4-parameter", "5-parameter"),
        ("6-parameter", lambda lat, lon: np.column_stack([lat**0, six_columns(lat, lon)])),
    ],
)
def test_with_full_matrices_it_is_the_absolute_adjustment_with_a_bias(
    network, baselines, relative, absolute, signal
):
    marks = network.draw()
    options = {"noise": network.noise, "signal": signal}
    ours = glg.RelativeAdjustment(marks, baselines[0], surface=relative, **options).solve()
    theirs = glg.Adjustment(marks, surface=absolute, **options).solve()
    np.testing.assert_allclose(ours.parameters, theirs.parameters[1:], rtol=1e-8)
    np.testing.assert_allclose(
        ours.parameter_covariance, theirs.parameter_covariance.values[1:, 1:], rtol=1e-8
    )
    np.testing.assert_allclose(
        ours.residuals.total, baselines[1] @ theirs.residuals.total, atol=1e-9
    )
    first, second = (
        each.height_difference(START, END)[["dH", "sigma_dH"]] for each in (ours, theirs)
    )
    np.testing.assert_allclose(first, second, rtol=1e-8)


@pytest.mark.parametrize("diagonal", [True, ["N"]])
def test_diagonal_matrices_follow_the_papers_equations(network, baselines, diagonal):
    lines, d = baselines
    covariance = 0
    for kind, q in network.q.items():
        approximate = diagonal is True or kind in diagonal
        covariance += np.diag(np.diag(d @ q @ d.T)) if approximate else d @ q @ d.T
    design = d @ network.design[:, 1:]
    parameter_covariance = np.linalg.inv(design.T @ np.linalg.solve(covariance, design))
    step = (truth.four_parameter(END.lat, END.lon) - truth.four_parameter(START.lat, START.lon))[
        :, 1:
    ]
    third = np.diag(step @ parameter_covariance @ step.T)

    plan = glg.RelativeAdjustment(
        network.places, lines, noise=network.noise, diagonal=diagonal
    ).solve()
    result = plan.height_difference(START, END, sigma_dh=0.02, sigma_dN=[0.15, 0.1])
    np.testing.assert_allclose(result.sigma_surface**2, third, rtol=1e-8)
    np.testing.assert_allclose(
        result.sigma_dH**2, 0.02**2 + np.array([0.15, 0.1]) ** 2 + third, rtol=1e-8
    )
    assert result.dH.isna().all()
    assert plan.parameters.isna().all()


def test_a_new_baselines_signal_and_geoid_terms_are_those_of_kriging(network):
    marks = network.draw()
    solution = network.adjustment(
        marks,
        signal=glg.Markov2(0.003, 300),
        noise=network.noise | {"N": glg.Markov2(0.03**2, 150)},
    ).solve()
    lat, lon = (
        np.concatenate([marks[name], START[name][:1], END[name][:1]]) for name in ("lat", "lon")
    )
    distance, design = truth.chords(lat, lon, lat, lon), truth.four_parameter(lat, lon)
    signal = truth.markov2(distance, 0.003, 300) + truth.markov2(distance, 0.03**2, 150)
    covariance = signal + np.pad(network.q["h"] + network.q["H"], (0, 2))
    system = np.block([[covariance[:60, :60], design[:60]], [design[:60].T, np.zeros((4, 4))]])
    weights = np.linalg.solve(
        system, np.append(signal[61, :60] - signal[60, :60], design[61] - design[60])
    )[:60]
    error = np.append(-weights, [-1, 1])
    row = solution.height_difference(START.assign(sigma_h=0.03), END.assign(sigma_h=0.04)).iloc[0]
    assert row.dH == pytest.approx(30 - weights @ marks.h_minus_H, abs=1e-10)
    assert row.sigma_dh == pytest.approx(0.05)
    assert row.sigma_dH**2 - 0.05**2 == pytest.approx(error @ covariance @ error, rel=1e-8)
    assert 0 < row.sigma_dN**2 < 2 * (0.03**2 - truth.markov2(distance[60, 61], 0.03**2, 150))


def test_faults_are_named(network, baselines):
    marks, lines = network.draw(), baselines[0]
    with pytest.raises(glg.InputError, match="not among the marks: M59"):
        glg.RelativeAdjustment(marks[:59], lines, noise={"h": 0.01})
    with pytest.raises(glg.InputError, match="needs the noise"):
        glg.RelativeAdjustment(marks, lines)
    with pytest.raises(glg.NotEstimableError, match="3 parameters, but there are 2 baselines"):
        glg.RelativeAdjustment(marks, lines[:2], noise={"h": 0.01}).solve()
