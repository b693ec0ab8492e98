import numpy as np
import pandas as pd
import pytest
from truth import grid_of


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
