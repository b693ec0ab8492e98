"""The overall test, the w-test and the reliability of a network's lines."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glgcore as glg


def mesh(side, random, noise=1.0):
    """Lines along a square grid, with errors of `noise` times their sigmas."""
    points = np.arange(side**2).reshape(side, side)
    start = np.concatenate([points[:, :-1].ravel(), points[:-1].ravel()])
    end = np.concatenate([points[:, 1:].ravel(), points[1:].ravel()])
    sigmas, heights = random.uniform(0.001, 0.003, start.size), random.uniform(0, 900, side**2)
    differences = random.normal(heights[end] - heights[start], noise * sigmas)
    return pd.DataFrame({"from": start, "to": end, "difference": differences, "sigma": sigmas})


def flat(ends, **errors):
    """Lines such as "AB BC" on level ground, exact but for `errors`."""
    rows = [(a, b, errors.get(a + b, 0.0), 0.001) for a, b in ends.split()]
    return pd.DataFrame(rows, columns=["from", "to", "difference", "sigma"])


def dense(lines):
    """The design matrix with the first point held, and R."""
    unit = np.eye(lines["to"].max() + 1)
    design, weights = (unit[lines["to"]] - unit[lines["from"]])[:, 1:], np.diag(lines.sigma**-2)
    weighted = weights @ design
    return design, weights - weighted @ np.linalg.solve(design.T @ weighted, weighted.T)


def adjusted(lines, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", glg.InputWarning)
        result = glg.adjust_network(lines, **options)
    return result, " | ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("side", "alpha"), [(4, 0.001), (14, 0.05 / 364)])
def test_each_figure_equals_its_equation(side, alpha):
    lines = mesh(side, np.random.default_rng(0))
    (design, r), observed, sigmas = dense(lines), lines.difference.values, lines.sigma.values
    result = glg.adjust_network(lines)
    table, verdict, freedom = result.snooping(), result.overall(0.1), (side - 1) ** 2
    assert verdict.statistic == pytest.approx(np.sum((sigmas * (r @ observed)) ** 2))
    assert [verdict.lower, verdict.upper] == pytest.approx(stats.chi2.ppf([0.05, 0.95], freedom))
    below = stats.chi2.cdf(verdict.statistic, freedom)
    assert verdict.p_value == pytest.approx(2 * min(below, 1 - below))
    np.testing.assert_allclose(table.w, r @ observed / np.sqrt(r.diagonal()), atol=1e-7)
    np.testing.assert_allclose(table.bias, r @ observed / r.diagonal(), atol=1e-9)
    np.testing.assert_allclose(table.redundancy, r.diagonal() * sigmas**2)
    detectable = (stats.norm.isf(alpha / 2) + stats.norm.ppf(0.8)) / np.sqrt(r.diagonal())
    np.testing.assert_allclose(table.minimal_detectable_bias, detectable)
    white = design / sigmas[:, None]
    shifts = np.linalg.lstsq(white, np.diag(detectable / sigmas))[0]
    np.testing.assert_allclose(table.bias_to_noise, np.linalg.norm(white @ shifts, axis=0))

    plan = glg.adjust_network(lines.drop(columns="difference"))
    planned = plan.snooping(0.5, alpha=0.01)
    np.testing.assert_allclose(
        planned.minimal_detectable_bias, stats.norm.isf(0.005) / np.sqrt(r.diagonal())
    )
    assert planned.w.isna().all()
    with pytest.raises(glg.NotEstimableError, match="observed differences"):
        plan.overall()


@pytest.mark.parametrize("side", [5, 14])
def test_blunders_are_named_and_leaving_them_out_equals_deleting_them(side):
    lines, bad = mesh(side, np.random.default_rng(1)), [5, 14, 32]
    lines.loc[bad, "difference"] += [0.1, -1000.0, 0.05]
    result, message = adjusted(lines)
    table, rest = result.snooping(), lines.drop(bad)
    assert list(table.index[table.rejected]) == bad
    np.testing.assert_allclose(table.bias[bad], [0.1, -1000.0, 0.05], atol=0.008)
    assert message.startswith(f"the w-test fails: {lines['from'][14]} to {lines['to'][14]} is ")
    assert (message.count("too large"), message.count("too small")) == (2, 1)
    assert "--snooping" in message
    assert not result.overall().accepted
    assert result.rejected.empty
    design, r = dense(rest)
    np.testing.assert_allclose(
        table.w.drop(bad), r @ rest.difference / np.sqrt(r.diagonal()), atol=1e-6
    )

    result, message = adjusted(lines, snooping=True)
    heights = np.linalg.lstsq(design / rest.sigma.values[:, None], rest.difference / rest.sigma)[0]
    found = result.heights.set_index("id").height[[str(n) for n in range(1, side**2)]]
    np.testing.assert_allclose(found, heights, atol=1e-8)
    assert message.startswith("left out")
    assert sorted(result.rejected.index) == bad
    assert result.snooping().redundancy.sum() == pytest.approx(result.redundancy)
    assert result.redundancy == (side - 1) ** 2 - 3


def test_a_good_line_between_two_blunders_is_acquitted():
    lines = mesh(6, np.random.default_rng(2), noise=0.0)
    lines.loc[[2, 39], "difference"] += [0.1, -0.08]
    _, r = dense(lines)
    assert np.abs(r @ lines.difference / np.sqrt(r.diagonal())).argmax() == 7
    assert list(adjusted(lines)[0].snooping().query("rejected").index) == [2, 39]


def test_lines_in_series_are_named_together_and_a_spur_is_unchecked():
    lines = flat("AB BC CD DA AC BD AX XY YB DS", XY=0.05)
    result, message = adjusted(lines)
    assert "one of A to X, X to Y, Y to B is 0.0500 m off" in message
    table = result.snooping()
    assert list(table.index[table.rejected]) == [6, 7, 8]
    assert table.reason[9].startswith("unchecked")
    assert (table.redundancy[9], table.minimal_detectable_bias[9]) == (0, np.inf)
    assert np.isnan(table.w[9])
    assert "1 unchecked" in repr(result)
    result, message = adjusted(lines, snooping=True)
    assert "leaving out A to X is a guess" in message
    np.testing.assert_allclose(result.heights.height[:4], 0, atol=1e-12)


def test_lines_nearly_in_series_are_named_together():
    lines = flat("AB BC CD DA AC BD AX XB XC", XB=0.02)
    lines.loc[8, "sigma"] = 0.05
    assert "one of X to B, A to X is" in adjusted(lines)[1]


def test_one_loop_fixed_heights_and_repeated_lines():
    assert "one of A to B, B to C, C to A is 0.1000" in adjusted(flat("AB BC CA", BC=0.1))[1]
    assert "wrong fixed height" in adjusted(flat("AB"), fixed={"A": 0, "B": 1})[1]
    repeated = flat("AB AB AB AB").assign(difference=[0, 0, -0.1, 0])
    assert "A to B (row 3) is 0.1000 m too small" in adjusted(repeated)[1]


def test_long_runs_of_sections_in_a_large_network():
    """Each line of a mesh in twenty sections, and a spur of as many."""
    random = np.random.default_rng(3)
    ends = [*mesh(4, random)[["from", "to"]].values, (0, 99)]
    runs = [[a, *(f"{a}-{b}-{n}" for n in range(19)), b] for a, b in ends]
    pairs = [(run[n], run[n + 1]) for run in runs for n in range(20)]
    lines = pd.DataFrame(pairs, columns=["from", "to"]).assign(sigma=0.001)
    lines["difference"] = random.normal(0, 0.001, 500) + 0.2 * (lines.index == 87)
    table = adjusted(lines)[0].snooping()
    assert list(table.index[table.rejected]) == list(range(80, 100))
    assert list(table.index[table.reason.str.startswith("unchecked")]) == list(range(480, 500))


def test_a_line_far_more_precise_than_its_loop_is_still_tested():
    lines = flat("AB BC CA").assign(sigma=[1e-6, 0.02, 0.02])
    table = glg.adjust_network(lines).snooping()
    np.testing.assert_allclose(table.minimal_detectable_bias, 4.132148 * 0.02 * 2**0.5, rtol=1e-6)


@pytest.mark.parametrize("side", [8, 30])
def test_sigmas_that_are_too_small_are_told_from_blunders(side):
    lines = mesh(side, np.random.default_rng(4), noise=5.0)
    result, message = adjusted(lines, snooping=True)
    assert f"seem {result.variance_factor**0.5:.3g} times too small" in message
    assert not result.snooping().rejected.any()
    lines.loc[40, "difference"] += 0.5
    result, message = adjusted(lines, snooping=True)
    assert "no other line stands out" in message
    assert list(result.rejected.index) == [40]


def test_more_blunders_than_a_warning_looks_for():
    lines = mesh(30, np.random.default_rng(5))
    bad = list(range(31, 840, 11))
    lines.loc[bad, "difference"] += 0.1
    result, message = adjusted(lines)
    assert "and 45 or more" in message
    assert list(result.snooping().query("rejected").index) == bad
    assert sorted(adjusted(lines, snooping=True)[0].rejected.index) == bad


@pytest.mark.slow
@pytest.mark.parametrize("side", [5, 20])
def test_false_alarms_and_power_are_as_stated(side):
    random, alarms, failures, found = np.random.default_rng(6), 0, 0, 0
    sigmas = mesh(side, random).sigma
    plan = mesh(side, random).assign(sigma=sigmas)
    detectable = glg.adjust_network(plan.drop(columns="difference")).snooping()
    for _ in range(250):
        lines = plan.assign(difference=random.normal(0, sigmas))
        result, message = adjusted(lines)
        alarms, failures = alarms + bool(message), failures + (not result.overall().accepted)
        line = random.integers(len(lines))
        lines.loc[line, "difference"] += detectable.minimal_detectable_bias[line]
        found += adjusted(lines)[0].snooping().rejected[line]
    assert alarms < 0.09 * 250
    assert failures / 250 == pytest.approx(0.05, abs=0.035)
    assert found / 250 == pytest.approx(0.8, abs=0.07)
