import numpy as np
import pandas as pd
import pytest
import truth
from scipy import stats

import glgcore as glg


def test_each_statistic_equals_its_equation(network):
    marks = network.draw()
    observed, r = marks.h_minus_H.values, truth.projector(network.design, network.total)
    tests = glg.StatisticalTests(network.adjustment(marks).solve(), alpha=0.1)

    overall = tests.overall()
    assert overall.statistic == pytest.approx(observed @ r @ observed, rel=1e-9)
    assert [overall.lower, overall.upper] == pytest.approx(stats.chi2.ppf([0.05, 0.95], 56))

    squares = np.array([observed @ r @ q @ r @ observed for q in network.q.values()])
    assert tests.component("H").statistic == pytest.approx(
        squares[1] / np.trace(r @ network.q["H"]), rel=1e-9
    )

    inverse = np.linalg.inv(
        [[np.trace(r @ a @ r @ b) for a in network.q.values()] for b in network.q.values()]
    )
    rows = np.array([[1, -1, 0], [0, 0, 1]])
    misfit = rows @ inverse @ squares - [0, 2]
    verdict = tests.hypothesis([{"h": 1, "H": -1}, {"N": 1}], [0, 2])
    assert verdict.statistic == pytest.approx(
        misfit @ np.linalg.solve(rows @ inverse @ rows.T, misfit) / 2, rel=1e-8
    )
    assert verdict.upper == pytest.approx(stats.chi2.ppf(0.9, 2))

    smaller = observed @ truth.projector(network.design[:, :1], network.total) @ observed
    verdict = tests.nested("bias")
    assert verdict.statistic == pytest.approx((smaller / overall.statistic - 1) * 56 / 3, rel=1e-8)
    assert verdict.p_value == pytest.approx(stats.f.sf(verdict.statistic, 3, 56))
    without_dz = tests.nested(lambda lat, lon: truth.four_parameter(lat, lon)[:, :3])
    assert tests.parameters().statistic["dz"] == pytest.approx(without_dz.statistic, rel=1e-8)


@pytest.mark.slow
def test_each_test_rejects_a_true_hypothesis_at_its_nominal_rate(network):
    rejections, runs = [], 600
    for _ in range(runs):
        tests = glg.StatisticalTests(network.adjustment(network.draw()).solve(), alpha=0.1)
        verdicts = {
            "overall": tests.overall(),
            "component": tests.component("N"),
            "hypothesis": tests.hypothesis({"h": 1, "H": -1}, 0),
            "nested": tests.nested("5-parameter"),
        }
        rejections.append({name: not verdict.accepted for name, verdict in verdicts.items()})
    rates = pd.DataFrame(rejections).mean()
    print(rates.to_dict())
    np.testing.assert_allclose(rates, 0.1, atol=3 * np.sqrt(0.1 * 0.9 / runs))


def test_false_hypotheses_are_rejected(network):
    marks = network.draw(network.total + 15 * network.q["h"])
    tests = glg.StatisticalTests(network.adjustment(marks).solve())
    assert not tests.overall().accepted
    assert not tests.component("h").accepted
    assert tests.component("h", factor=16).accepted
    assert not tests.hypothesis({"h": 1}, 1).accepted
    too_good = network.adjustment(network.draw(network.total / 9)).solve()
    assert not glg.StatisticalTests(too_good).overall().accepted


def test_snooping_equals_refitting_without_each_blunder_in_turn(network):
    marks = network.draw()
    marks.loc[[5, 40], "h_minus_H"] += [0.3, -0.5]
    adjustment = network.adjustment(marks)
    flags = glg.StatisticalTests(adjustment.solve()).snooping()
    assert list(flags.id[flags.rejected]) == ["M5", "M40"]

    kept, shift = np.ones(60, dtype=bool), stats.norm.ppf(0.9995) + stats.norm.ppf(0.8)
    for _ in range(3):
        covariance = network.total[np.ix_(kept, kept)]
        r = truth.projector(network.design[kept], covariance)
        w = r @ marks.h_minus_H[kept] / np.sqrt(r.diagonal())
        if kept.sum() > 58:
            worst = np.flatnonzero(kept)[np.abs(w).argmax()]
            assert flags.w[worst] == pytest.approx(w[np.abs(w).argmax()], rel=1e-8)
            kept[worst] = False
    rest = flags[kept]
    np.testing.assert_allclose(rest.w, w, rtol=1e-8)
    np.testing.assert_allclose(rest.redundancy, np.diag(covariance @ r), rtol=1e-8)
    np.testing.assert_allclose(
        rest.minimal_detectable_bias, shift / np.sqrt(r.diagonal()), rtol=1e-8
    )
    absorbed = np.linalg.inv(covariance).diagonal() / r.diagonal() - 1
    np.testing.assert_allclose(rest.bias_to_noise, shift * np.sqrt(absorbed), rtol=1e-6)

    cleaned = adjustment.without(flags).solve()
    assert list(cleaned.rejected.id) == ["M5", "M40"]
    assert cleaned.rejected.reason.str.contains("exceeds 3.29").all()
    np.testing.assert_allclose(rest.bias, r @ marks.h_minus_H[kept] / r.diagonal(), rtol=1e-8)


@pytest.mark.slow
def test_snooping_has_its_stated_power_and_false_alarm_rate(network):
    def snooping(marks):
        return glg.StatisticalTests(network.adjustment(marks).solve(), alpha=0.002).snooping(0.7)

    detectable = snooping(network.places.assign(h_minus_H=0.0)).minimal_detectable_bias
    found, false_alarms, runs = 0, 0, 600
    for run in range(runs):
        marks, mark = network.draw(), run % 60
        marks.loc[mark, "h_minus_H"] += detectable[mark] * (-1) ** (run // 60)
        rejected = snooping(marks).rejected
        found += rejected[mark]
        false_alarms += rejected.sum() - rejected[mark]
    print(f"power {found / runs:.3f}, false alarms {false_alarms / runs / 59:.4f}")
    assert found / runs == pytest.approx(0.7, abs=3 * np.sqrt(0.7 * 0.3 / runs))
    assert false_alarms / runs / 59 == pytest.approx(0.002, rel=0.4)


def test_the_screens_differ_by_the_mean(network):
    residuals = np.append(np.resize([0.09, 0.11], 59), 0.2)
    marks = network.places.assign(h_minus_H=residuals)
    tests = glg.StatisticalTests(glg.Adjustment(marks, surface="none", signal=None).solve())
    assert list(np.flatnonzero(tests.screen("3-sigma").rejected)) == [59]
    assert f"limit of {3 * residuals.std(ddof=1):.3f}" in tests.screen().reason[59]
    assert not tests.screen("3-rms").rejected.any()
    marks.loc[59, "h_minus_H"] = 0.4
    tests = glg.StatisticalTests(glg.Adjustment(marks, surface="none", signal=None).solve())
    assert list(np.flatnonzero(tests.screen("3-rms").rejected)) == [59]


def test_misuse_is_named(network):
    marks = network.draw()
    estimated = glg.StatisticalTests(glg.Adjustment(marks, signal=None).solve())
    with pytest.warns(glg.InputWarning, match="estimated from these marks"):
        assert estimated.overall().accepted is None
    with pytest.warns(glg.InputWarning, match="gives no verdict"):
        assert estimated.component("noise").accepted is None
    with pytest.raises(glg.InputError, match="neither extends the other"):
        estimated.nested("polynomial-2")
    with pytest.raises(glg.InputError, match="from a test of this adjustment"):
        network.adjustment(marks[::-1]).without(estimated.screen())
    with pytest.raises(glg.InputError, match="between 0 and 1"):
        glg.StatisticalTests(network.adjustment(marks).solve(), alpha=5)
