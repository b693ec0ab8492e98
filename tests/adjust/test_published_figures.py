"""Figures from Fotopoulos, Kotsakis and Sideris, and from Danila's thesis on Moldova."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import Delaunay

import glgcore as glg


def test_the_kinematic_campaign_of_the_1999_report(tmp_path):
    (tmp_path / "campaign.txt").write_text(
        """id lat lon H N h
        26195 51°15'19" -114°33'34" 1308.575 -15.913 1292.693
        165472 51°11'01" -114°41'54" 1301.356 -15.465 1285.869
        338848 51°10'59" -114°33'36" 1241.371 -15.974 1225.41
        238394 51°02'16" -114°29'18" 1266.121 -15.905 1250.318
        1917 51°01'17" -114°22'25" 1183.933 -16.129 1167.75
        419440 51°07'40" -114°33'16" 1277.161 -15.912 1261.178""",
        encoding="utf-8",
    )
    marks = glg.read_table(tmp_path / "campaign.txt")
    assert marks.lon[0] == pytest.approx(-(114 + 33 / 60 + 34 / 3600))
    result = glg.Adjustment(marks, surface="none", signal=None).solve().transform(marks)
    published = [-0.031, 0.022, -0.013, -0.102, 0.054, 0.071]
    np.testing.assert_allclose(result.H_input - result.H, published, atol=1e-9)


def test_the_split_of_moldovas_residuals(network):
    noise = {"h": 0.05, "H": 0.06, "N": 0.10}
    marks = network.draw()
    total = network.adjustment(marks, noise=noise).solve().residuals.total
    marks["h_minus_H"] *= 0.195 / np.sqrt(np.mean(total**2))
    residuals = network.adjustment(marks, noise=noise).solve().residuals[["h", "H", "N"]]
    assert np.sqrt((residuals**2).mean()).round(3).tolist() == [0.030, 0.044, 0.121]


def northern_baselines(surface, diagonal, scale=1.0):
    """A simulated network like the paper's, and 40 km baselines ever farther north of it."""
    lat, lon = np.random.default_rng(0).uniform([49, -120], [55, -110], (120, 2)).T
    marks = pd.DataFrame({"id": np.arange(120).astype(str), "lat": lat, "lon": lon})
    triangles = Delaunay(np.column_stack([lat, 0.6 * lon])).simplices
    ends = np.unique(np.sort(np.vstack([triangles[:, :2], triangles[:, 1:]])), axis=0)
    lines = pd.DataFrame(ends.astype(str), columns=["from", "to"])
    length = 111 * np.hypot(np.diff(lat[ends]), 0.6 * np.diff(lon[ends])).ravel()
    noise = {
        "H": glg.adjust_network(lines.assign(length=length, order=2)).covariance(marks.id),
        "h": glg.adjust_network(lines.assign(sigma=0.003 * length**0.5)).covariance(marks.id),
    }
    noise = {kind: scale**2 * q for kind, q in noise.items()} | {"N": 0.2 * scale}
    plan = glg.RelativeAdjustment(marks, lines, surface=surface, noise=noise, diagonal=diagonal)
    start = pd.DataFrame({"lat": [53.0, 56.0, 60.0, 64.0], "lon": -112.0})
    end = start.assign(lat=start.lat + 40 / 111.195)
    return plan.solve().height_difference(start, end, sigma_dh=0.015 * 40**0.5, sigma_dN=0.15)


@pytest.mark.parametrize(
    ("third", "total"),
    [
        (0.1, 17.8),
        (2.5, 17.9),
        (9.6, 20.2),
        (13.3, 22.2),
        (16.4, 24.2),
        (51.6, 54.5),
        (100.6, 102.2),
    ],
)
def test_each_relative_sigma_follows_from_its_third_term(third, total):
    scale = third / 100 / northern_baselines("3-parameter", True).sigma_surface[0]
    # Both figures are printed to a millimetre.
    assert 100 * northern_baselines("3-parameter", True, scale).sigma_dH[0] == pytest.approx(
        total, abs=0.1
    )


def test_errors_grow_northward_with_parameters_and_with_diagonal_matrices():
    three, six = (
        northern_baselines(name, False).sigma_surface for name in ("3-parameter", "6-parameter")
    )
    assert three.is_monotonic_increasing
    assert six.is_monotonic_increasing
    assert (six > three).all()
    assert (northern_baselines("6-parameter", True).sigma_surface > six).all()
