import numpy as np
import pandas as pd
import pytest
import truth
from scipy.integrate import quad

import glgcore as glg


def lines_between(ids, random, extra=15):
    """A chain through all the points, and some lines that close loops."""
    pairs = [(k, k + 1) for k in range(len(ids) - 1)]
    pairs += [tuple(random.choice(len(ids), 2, replace=False)) for _ in range(extra)]
    incidence = np.zeros((len(pairs), len(ids)))
    for row, pair in zip(incidence, pairs, strict=True):
        row[list(pair)] = -1, 1
    return pd.DataFrame(np.array(ids)[np.array(pairs)], columns=["from", "to"]), incidence


def test_a_levelling_network_equals_its_normal_equations():
    random, ids = np.random.default_rng(0), [f"P{n}" for n in range(20)]
    lines, incidence = lines_between(ids, random)
    lines["length"], lines["order"] = random.uniform(5, 90, 34), random.integers(1, 4, 34)
    sigmas = np.array([0, 0.7e-3, 1.3e-3, 2e-3])[lines.order] * np.sqrt(lines.length.values)
    lines["difference"] = random.normal(incidence @ random.uniform(0, 900, 20), sigmas)

    white, reduced = (
        incidence[:, 1:] / sigmas[:, None],
        (lines.difference - 50 * incidence[:, 0]) / sigmas,
    )
    heights, square_sum, *_ = np.linalg.lstsq(white, reduced)
    covariance = np.pad(np.linalg.inv(white.T @ white), (1, 0))
    result = glg.adjust_network(lines, fixed={"P0": 50.0})
    np.testing.assert_allclose(result.heights.height, [50, *heights], rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.heights.sigma**2, covariance.diagonal(), rtol=1e-9)
    assert result.variance_factor == pytest.approx(square_sum[0] / 15)
    planned = glg.adjust_network(lines.drop(columns="difference")).covariance(["P7", "P2"])
    np.testing.assert_allclose(planned, covariance[np.ix_([7, 2], [7, 2])], rtol=1e-9)


def test_a_networks_covariance_feeds_the_adjustment_by_id(network):
    lines, _ = lines_between(list(network.places.id), network.random)
    levelling = glg.adjust_network(lines.assign(sigma=0.01))
    marks = network.draw()
    shuffled, plain = levelling.covariance(marks.id[::-1]), levelling.covariance(marks.id).values
    first, second = (
        network.adjustment(marks, noise={"h": 0.01, "H": q}).solve() for q in (shuffled, plain)
    )
    np.testing.assert_allclose(first.residuals.H, second.residuals.H, atol=1e-12)


def test_a_long_chain_stays_sparse_and_exact():
    names = np.arange(100_001).astype(str)
    lines = pd.DataFrame({"from": names[:-1], "to": names[1:], "difference": 0.01, "sigma": 0.001})
    result = glg.adjust_network(lines)
    assert result.covariance(["100000"]).iloc[0, 0] == pytest.approx(0.1, rel=1e-6)
    assert result.residuals.residual.abs().max() < 1e-10


def test_faults_in_a_network_are_named():
    lines = pd.DataFrame({"from": list("ABX"), "to": list("BCY"), "difference": 1.0, "sigma": 0.01})
    pieces = r"2 pieces.*3 points \(A, B, C\), with a fixed.*2 points \(X, Y\), with no fixed"
    with pytest.raises(glg.NotEstimableError, match=pieces):
        glg.adjust_network(lines)
    assert glg.adjust_network(
        lines, fixed={"A": 0, "Y": 5}
    ).heights.height.tolist() == pytest.approx([0, 1, 2, 4, 5])
    for change, fixed, message in [
        ({"sigma": [0.01, 0, 0.01]}, {"A": 0, "X": 0}, "positive sigma.*at B to C"),
        ({"difference": [1, 1, np.nan]}, {"A": 0, "X": 0}, "missing at X to Y"),
        ({"to": list("BBY")}, None, "row 2.*two different ends"),
        ({}, {"Q": 0}, "not among the network's points: Q"),
    ]:
        with pytest.raises(glg.InputError, match=message):
            glg.adjust_network(lines.assign(**change), fixed=fixed)


def datum_observations():
    random, ids = np.random.default_rng(1), list("ABCDEF")
    tables, rows = [], []
    for layer, kind in enumerate("hHN"):
        lines, incidence = lines_between(ids, random, extra=2)
        tables.append(lines.assign(kind=kind))
        rows.append(np.kron(np.eye(3)[layer], incidence))
    gauges = pd.DataFrame({"from": None, "to": ["A", "F", "C"], "kind": ["H", "H", "h"]})
    table = pd.concat([*tables, gauges], ignore_index=True)
    table["sigma"], table["difference"] = random.uniform(0.01, 0.05, (2, len(table)))
    return table, np.vstack([*rows, np.eye(18)[[6, 11, 2]]])


def test_datum_refinement_equals_the_adjustment_with_conditions():
    table, design = datum_observations()
    white, conditions = design / table.sigma.values[:, None], np.kron([1, -1, -1], np.eye(6))
    inverse = np.linalg.inv(
        np.block([[white.T @ white, conditions.T], [conditions, np.zeros((6, 6))]])
    )[:18, :18]
    result = glg.refine_datum(table)
    heights = result.heights.pivot(index="kind", columns="id").loc[list("hHN")]
    expected = inverse @ white.T @ (table.difference / table.sigma)
    np.testing.assert_allclose(heights.height.values.ravel(), expected, rtol=1e-8)
    np.testing.assert_allclose(heights.sigma.values.ravel() ** 2, inverse.diagonal(), rtol=1e-8)
    np.testing.assert_allclose(result.covariance("ABCDEF", "N"), inverse[12:, 12:], rtol=1e-8)


def test_a_datum_needs_absolute_heights_and_points_may_lack_kinds():
    table, _ = datum_observations()
    with pytest.raises(
        glg.NotEstimableError, match=r"1 more absolute.*h at 6 points.*N at 6 points"
    ):
        glg.refine_datum(table[:-1])
    spurs = pd.DataFrame(
        {"from": "A", "to": list("XYY"), "kind": list("HhN"), "difference": [1, 5, 2]}
    )
    heights = glg.refine_datum(pd.concat([table, spurs.assign(sigma=0.01)])).heights
    heights = heights.set_index(["id", "kind"]).height
    assert list(heights["X"].index) == ["H"]
    assert heights["Y", "H"] - heights["A", "H"] == pytest.approx(3)


def test_heights_from_geopotential_numbers():
    gravity, height = 979_500.0, 2500.0
    number = (gravity + 0.0424 * height) * height * 1e-5
    assert glg.helmert_height(number, gravity=gravity) == pytest.approx(height, abs=1e-9)
    # Normal gravity to second order in height: Heiskanen and Moritz, equation 2-123.
    a, f, m, sin2 = truth.GRS80["a"], truth.GRS80["f"], 0.00344978600308, 0.5

    def gamma(h):
        return truth.somigliana(45.0) * (
            1 - 2 * (1 + f + m - 2 * f * sin2) * h / a + 3 * h**2 / a**2
        )

    heights = np.array([-400.0, 0.0, 2500.0])
    numbers = [quad(gamma, 0, height)[0] for height in heights]
    np.testing.assert_allclose(glg.normal_height(numbers, lat=45.0), heights, atol=3e-5)
    with pytest.raises(glg.InputError, match="mGal"):
        glg.helmert_height(100.0, gravity=9.8)
