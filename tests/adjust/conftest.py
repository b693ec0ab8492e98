import numpy as np
import pandas as pd
import pytest
from truth import chords, four_parameter, grid_of, markov2

import glgcore as glg


@pytest.fixture
def geoid():
    """Bilinear, so that sampling it is exact: N = 20 + lat / 2 + lat lon / 100."""
    return grid_of(
        lambda lat, lon: 20 + lat / 2 + lat * lon / 100, np.arange(20, 71), np.arange(-30, 51)
    )


@pytest.fixture
def marks():
    random = np.random.default_rng(7)
    lat, lon, levelled = random.uniform([35, 0, 0], [55, 25, 2000], (40, 3)).T
    misclosure = 0.3 + 0.1 * np.sin(lat / 3) + random.normal(0, 0.03, 40)
    gnss = levelled + 20 + lat / 2 + lat * lon / 100 + misclosure
    ids = [f"{n:03}" for n in range(40)]
    return pd.DataFrame(
        {"id": ids, "lat": lat, "lon": lon, "h": gnss, "H": levelled, "l": misclosure}
    )


class Network:
    """Sixty marks with three separable kinds of noise, from which misclosures can be drawn."""

    def __init__(self):
        self.random = np.random.default_rng(11)
        lat, lon = self.random.uniform([35, 0], [55, 25], (60, 2)).T
        self.places = pd.DataFrame({"id": [f"M{n}" for n in range(60)], "lat": lat, "lon": lon})
        self.design = four_parameter(lat, lon)
        self.distance = chords(lat, lon, lat, lon)
        self.q = {
            "h": np.diag(np.geomspace(0.005, 0.05, 60) ** 2),
            "H": 1e-4 * np.minimum.outer(np.arange(60), np.arange(60)) + 1e-4,
            "N": markov2(self.distance, 0.03**2, 150),
        }
        self.noise = self.q | {"h": np.sqrt(self.q["h"].diagonal())}
        self.total = sum(self.q.values())

    def draw(self, covariance=None):
        root = np.linalg.cholesky(self.total if covariance is None else covariance)
        errors = root @ self.random.normal(size=60)
        return self.places.assign(h_minus_H=self.design @ [0.5, 0.2, -0.3, 0.1] + errors)

    def adjustment(self, marks, **options):
        return glg.Adjustment(marks, **{"signal": None, "noise": self.noise} | options)


@pytest.fixture
def network():
    return Network()
