"""Datum refinement with covariance matrices and offsets, against its dense equations."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import glgcore as glg

IDS = list("ABCDEF")
POINTS = 0.03**2 * np.exp(-np.abs(np.subtract.outer(range(6), range(6))) / 2)


def survey(datums=("", "west", "east", "east")):
    """Observations, and their design in h (6), H (6), west and east; N is h − H."""
    ring = [(a, (a + 1) % 6) for a in range(6)] + [(0, 3)]
    rows = [(kind, a, b, "") for kind in "hHN" for a, b in ring]
    rows += [("h", None, 0, ""), ("N", None, 2, "")]
    rows += [("H", None, b, name) for b, name in zip((0, 1, 3, 4), datums, strict=True)]
    design = np.zeros((len(rows), 14))
    for row, (kind, a, b, name) in zip(design, rows, strict=True):
        step = np.eye(6)[b] - (0 if a is None else np.eye(6)[a])
        row[:12] = np.kron({"h": [1, 0], "H": [0, 1], "N": [1, -1]}[kind], step)
        row[12:] = -1.0 * (name == "west"), -1.0 * (name == "east")
    named = [(kind, "" if a is None else IDS[a], IDS[b], name) for kind, a, b, name in rows]
    table = pd.DataFrame(named, columns=["kind", "from", "to", "datum"]).assign(sigma=0.01)
    true = np.append(np.random.default_rng(0).uniform(0, 100, 12), [0.3, -0.45])
    return table.assign(difference=design @ true), design


def check(result, table, design, covariance):
    weights = np.linalg.pinv(covariance, rcond=1e-10, hermitian=True)
    inverse = np.linalg.inv(design.T @ weights @ design)
    unknowns = inverse @ design.T @ weights @ table.difference
    heights = result.heights.set_index(["kind", "id"]).loc[[(k, i) for k in "hH" for i in IDS]]
    np.testing.assert_allclose([*heights.height, *result.offsets.offset], unknowns, atol=1e-9)
    np.testing.assert_allclose([*heights.sigma, *result.offsets.sigma], inverse.diagonal() ** 0.5)
    assert list(result.offsets.datum) == ["west", "east"]
    assert result.redundancy == np.linalg.matrix_rank(covariance) - 14
    residuals = table.difference - design @ unknowns
    assert result.overall().statistic == pytest.approx(residuals @ weights @ residuals)
    return weights - weights @ design @ inverse @ design.T @ weights


def test_covariance_matrices_offsets_and_tests_equal_the_dense_equations():
    (table, design), random = survey(), np.random.default_rng(1)
    covariance, noise = np.diag(np.full(27, 0.02**2)), {"H": 0.02}
    for kind in "hN":
        rows, root = np.flatnonzero(table.kind == kind), random.normal(0, 0.005, (8, 12))
        covariance[np.ix_(rows, rows)] = noise[kind] = root @ root.T
    table["difference"] += np.linalg.cholesky(covariance) @ random.normal(size=27)
    result = glg.refine_datum(table.drop(columns="sigma"), noise=noise)
    r, tests = check(result, table, design, covariance), result.snooping()
    checked = r.diagonal() > 1e-6
    assert list(table.datum[~checked]) == ["west"]
    w = (r @ table.difference)[checked] / np.sqrt(r.diagonal()[checked])
    np.testing.assert_allclose(tests.w[checked], w, atol=1e-7)
    np.testing.assert_allclose(tests.redundancy, (covariance @ r).diagonal(), atol=1e-9)

    table.loc[3, "difference"] += 0.5
    with pytest.warns(glg.InputWarning, match=r"left out.*: h from D to E is 0\.[45]\d+ m too l"):
        result = glg.refine_datum(table, noise=noise, snooping=True)
    rest = table.index != 3
    check(result, table[rest], design[rest], covariance[np.ix_(rest, rest)])


def test_a_matrix_of_points_gives_the_pseudo_inverses_result_though_lines_close_loops():
    (table, design), random = survey(), np.random.default_rng(2)
    rows = np.flatnonzero(table.kind == "N")
    steps, covariance, errors = design[rows, :6], np.eye(27) * 1e-4, random.normal(0, 0.01, 27)
    covariance[np.ix_(rows, rows)] = steps @ POINTS @ steps.T
    errors[rows] = steps @ linalg.cholesky(POINTS, lower=True) @ random.normal(size=6)
    table["difference"] += errors
    labelled = pd.DataFrame(POINTS, index=IDS, columns=IDS).iloc[::-1]
    for matrix in (labelled, steps @ POINTS @ steps.T):
        result = glg.refine_datum(table, noise={"N": matrix})
        check(result, table, design, covariance)
        assert result.snooping().reason.str.startswith("no weight").sum() == 2
    table.loc[rows[1], "difference"] += 0.01
    with pytest.warns(glg.InputWarning, match="miss by up to 0.0100 m"):
        glg.refine_datum(table, noise={"N": labelled})


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (np.eye(8), "must map kinds"),
        ({"n": np.eye(8)}, "unknown kind in noise 'n'"),
        ({"N": POINTS}, r"shape \(6, 6\), but there are 8"),
        ({"N": np.tri(8)}, "not a symmetric"),
        ({"N": 2 * np.eye(8) - 0.9}, "indefinite"),
        ({"N": np.ones((8, 8))}, "singular"),
        ({"N": np.diag(np.arange(8))}, "no positive variance at A to B"),
        ({"N": -0.01}, "positive sigma"),
        ({"N": pd.DataFrame(POINTS, list("ABCDEX"), list("ABCDEX"))}, "ids in the noise of N: F"),
        # It would have the levelling give the offsets without any error.
        ({"H": pd.DataFrame(POINTS, IDS, IDS)}, "singular"),
    ],
)
def test_faulty_noise_is_named(noise, message):
    with pytest.raises(glg.InputError, match=message):
        glg.refine_datum(survey()[0], noise=noise)


def test_offsets_that_nothing_determines_are_named():
    table, _ = survey(("west", "west", "east", "east"))
    assert glg.refine_datum(table).offsets.offset.tolist() == pytest.approx([0.3, -0.45])
    with pytest.raises(glg.NotEstimableError, match="offset of west, east is not determined"):
        glg.refine_datum(table.drop(22))
    table, _ = survey(("", "", "", ""))
    table.loc[27] = "H", "", "island", "own", 0.01, 2.0
    with pytest.raises(glg.NotEstimableError, match="offset of own is not determined"):
        glg.refine_datum(table)
    table.loc[8, "datum"] = "inland"
    with pytest.raises(glg.NotEstimableError, match="offset of inland cancels in differences"):
        glg.refine_datum(table)


def test_one_datum_for_all_heights_needs_no_offset():
    table = survey(("", "", "", ""))[0].drop(22)
    with pytest.warns(glg.InputWarning, match="the heights are in that datum"):
        result = glg.refine_datum(table.assign(datum="NAP"))
    assert result.offsets.empty
    pd.testing.assert_frame_equal(result.heights, glg.refine_datum(table).heights)
