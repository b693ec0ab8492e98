"""A geoid that is a tilted plane in Colorado, so that every levelled height has a closed form."""

import numpy as np
import pandas as pd
from truth import grid_of

import glgcore as glg

US_FOOT = 1200 / 3937
LAT, LON = (
    np.array([39.155733, 39.6114323, 38.4876525]),
    np.array([-104.7612491, -104.0207914, -103.5869042]),
)
GNSS = np.array([1432.627, 1666.44, 1526.782])


def undulation(lat, lon):
    return -24.0 + 0.9 * (lat - 39) - 0.6 * (lon + 104)


LEVELLED = GNSS - undulation(LAT, LON) - 0.25
POINTS = pd.DataFrame({"id": list("abc"), "lat": LAT, "lon": LON, "h": GNSS})


def geoid():
    return grid_of(undulation, np.linspace(38, 40, 21), np.linspace(-105, -103, 21), units="m")


def marks(count=12, seed=0, noise=0.0):
    random = np.random.default_rng(seed)
    lat, lon, height = random.uniform([38.2, -104.9, 1250], [39.8, -103.1, 1700], (count, 3)).T
    gnss = height + undulation(lat, lon) + 0.25 + random.normal(0, noise, count)
    ids = [f"Ré{number}" for number in range(count)]
    return pd.DataFrame({"id": ids, "lat": lat, "lon": lon, "h": gnss, "H": height})


def solution():
    noise = {"h": 0.01, "H": 0.005}
    return glg.Adjustment(marks(), geoid=geoid(), surface="bias", signal=None, noise=noise).solve()


def dms(degrees):
    """The whole degrees and minutes and the seconds of an angle's size, the last to 1e-7″."""
    seconds = round(abs(degrees) * 3600, 7)
    return int(seconds // 3600), int(seconds // 60 % 60), seconds % 60


def packed(degrees):
    whole, minutes, seconds = dms(degrees)
    return f"{'-' * int(degrees < 0)}{whole}.{minutes:02}{round(seconds * 1e7):09}"


def rows(header, row, separator=","):
    """The three points as text. `row` gives a point's cells from its id, lat, lon and h."""
    lines = [separator.join(map(str, row(*point))) for point in POINTS.itertuples(index=False)]
    return "\n".join([header, *lines, ""])
