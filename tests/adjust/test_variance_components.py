import tracemalloc

import numpy as np
import pandas as pd
import pytest
import truth

import glgcore as glg


def equations(design, matrices, factors, observed):
    r = truth.projector(design, sum(f * q for f, q in zip(factors, matrices, strict=True)))
    normal = np.array([[np.trace(r @ a @ r @ b) for a in matrices] for b in matrices])
    squares = np.array([observed @ r @ q @ r @ observed for q in matrices])
    return normal, squares, np.array([np.trace(r @ q) for q in matrices])


def test_minque_equals_its_equations_with_a_signal_too(network):
    matrices = [*network.q.values(), truth.markov2(network.distance, 0.002, 600)]
    marks = network.draw()
    normal, squares, _ = equations(network.design, matrices, np.ones(4), marks.h_minus_H.values)
    adjustment = network.adjustment(marks, signal=glg.Markov2(0.002, 600))
    with pytest.warns(glg.InputWarning, match="factor of signal is negative"):
        estimate = glg.VarianceComponents(adjustment).estimate()
    assert list(estimate.factors.index) == ["h", "H", "N", "signal"]
    np.testing.assert_allclose(estimate.factors, np.linalg.solve(normal, squares), rtol=1e-8)
    np.testing.assert_allclose(estimate.covariance, 2 * np.linalg.inv(normal), rtol=1e-8)
    with pytest.raises(glg.NotEstimableError, match=r"signal is negative.*reml"):
        estimate.adjustment.solve()


@pytest.mark.parametrize("method", ["reml", "aue"])
def test_the_iterations_follow_their_equations_to_the_same_point(network, method):
    marks, matrices = network.draw(), list(network.q.values())
    components = glg.VarianceComponents(network.adjustment(marks), method)
    estimate = components.estimate(tolerance=1e-10, max_iterations=2000)
    normal, squares, shares = equations(
        network.design, matrices, np.ones(3), marks.h_minus_H.values
    )
    first = squares / shares if method == "aue" else np.linalg.solve(normal, squares)
    np.testing.assert_allclose(estimate.history.iloc[1], first, rtol=1e-8)

    normal, squares, _ = equations(
        network.design, matrices, estimate.factors, marks.h_minus_H.values
    )
    assert estimate.converged
    np.testing.assert_allclose(estimate.factors, np.linalg.solve(normal, squares), rtol=1e-8)
    np.testing.assert_allclose(estimate.covariance, 2 * np.linalg.inv(normal), rtol=1e-8)
    calibrated = {name: estimate.factors[name] * q for name, q in network.q.items()}
    expected = network.adjustment(marks, noise=calibrated).solve().residuals
    pd.testing.assert_frame_equal(estimate.adjustment.solve().residuals, expected, rtol=1e-8)


def test_reml_stops_at_zero_where_the_likelihood_falls_beyond_it(network):
    marks = network.draw()
    matrices = [*network.q.values(), truth.markov2(network.distance, 0.002, 600)]
    adjustment = network.adjustment(marks, signal=glg.Markov2(0.002, 600))
    with pytest.warns(glg.InputWarning, match="signal ended at its bound"):
        estimate = glg.VarianceComponents(adjustment, "reml").estimate(tolerance=1e-9)
    _, squares, shares = equations(
        network.design, matrices, estimate.factors, marks.h_minus_H.values
    )
    np.testing.assert_allclose(squares[:3], shares[:3], rtol=1e-7)
    assert squares[3] < shares[3]
    assert estimate.adjustment.solve().signal is None


def test_an_unconverged_result_says_so(network):
    components = glg.VarianceComponents(network.adjustment(network.draw()), "aue")
    with pytest.warns(glg.InputWarning, match="not converged after 2 iterations"):
        assert not components.estimate(max_iterations=2).converged


@pytest.mark.filterwarnings("ignore::glgcore.InputWarning")
@pytest.mark.slow
def test_minque_is_unbiased_and_its_covariance_is_right(network):
    def estimates(true, runs):
        covariance = sum(f * q for f, q in zip(true, network.q.values(), strict=True))
        draws = (network.adjustment(network.draw(covariance)) for _ in range(runs))
        results = [glg.VarianceComponents(draw).estimate() for draw in draws]
        return np.array([result.factors for result in results]), results[0].covariance.values

    factors, _ = estimates([2.0, 0.5, 3.0], 200)
    assert (
        np.abs(factors.mean(axis=0) - [2.0, 0.5, 3.0]) < 3 * factors.std(axis=0) / 200**0.5
    ).all()
    factors, stated = estimates([1.0, 1.0, 1.0], 500)
    scale = np.sqrt(np.outer(stated.diagonal(), stated.diagonal()))
    np.testing.assert_allclose(np.cov(factors.T) / scale, stated / scale, atol=0.25)


def test_uniform_sigmas_cannot_be_separated_but_their_sum_can(network):
    marks = network.draw()
    adjustment = network.adjustment(marks, noise={"h": 0.05, "H": 0.06, "N": 0.10})
    with pytest.raises(
        glg.NotEstimableError, match=r"h, H, N cannot be told apart.*differ from mark"
    ):
        glg.VarianceComponents(adjustment).estimate()
    estimate = glg.VarianceComponents(adjustment, combine=[("h", "H", "N")]).estimate()
    variance = np.linalg.lstsq(network.design, marks.h_minus_H)[1][0] / 56
    assert estimate.factors.to_dict() == pytest.approx({"h+H+N": variance / 0.0161})
    assert (estimate.adjustment.solve().sigmas ** 2).sum() == pytest.approx(variance)


def test_only_the_components_at_fault_are_named(network):
    marks = network.draw()
    noise = network.noise | {"h": 0.01, "N:white": 0.02}
    with pytest.raises(glg.NotEstimableError, match="components h, N:white cannot"):
        glg.VarianceComponents(network.adjustment(marks, noise=noise)).estimate()
    noise = network.noise | {"H:datum": np.ones((60, 60))}
    with pytest.raises(glg.NotEstimableError, match="nothing of H:datum"):
        glg.VarianceComponents(network.adjustment(marks, noise=noise)).estimate()


def test_a_fixed_component_is_taken_off_the_equations(network):
    marks = network.draw()
    matrices = list(network.q.values())
    normal, squares, _ = equations(network.design, matrices, np.ones(3), marks.h_minus_H.values)
    estimate = glg.VarianceComponents(network.adjustment(marks), fixed=["N"]).estimate()
    expected = np.linalg.solve(normal[:2, :2], squares[:2] - normal[:2, 2])
    np.testing.assert_allclose(estimate.factors, expected, rtol=1e-8)


def test_diagonal_components_follow_the_equations_without_a_square_matrix(network):
    def marks_and_noise(count):
        lat, lon = network.random.uniform([35, 0], [55, 25], (count, 2)).T
        noise = {"H:north": 0.01 * (lat > 45), "H:south": 0.01 * (lat <= 45), "h": lon / 1000}
        variances = 4 * noise["H:north"] ** 2 + noise["H:south"] ** 2 + noise["h"] ** 2
        observed = network.random.normal(0, np.sqrt(variances))
        return pd.DataFrame({"lat": lat, "lon": lon, "h_minus_H": observed}), noise

    marks, noise = marks_and_noise(200)
    design = truth.four_parameter(marks.lat, marks.lon)
    matrices = [np.diag(sigmas**2) for sigmas in noise.values()]
    normal, squares, _ = equations(design, matrices, np.ones(3), marks.h_minus_H.values)
    estimate = glg.VarianceComponents(network.adjustment(marks, noise=noise)).estimate()
    np.testing.assert_allclose(estimate.factors, np.linalg.solve(normal, squares), rtol=1e-8)

    marks, noise = marks_and_noise(30_000)
    tracemalloc.start()
    estimate = glg.VarianceComponents(network.adjustment(marks, noise=noise), "reml").estimate()
    glg.StatisticalTests(estimate.adjustment.solve()).snooping()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    np.testing.assert_allclose(estimate.factors, [4, 1, 1], rtol=0.08)
