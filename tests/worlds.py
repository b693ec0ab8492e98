"""Simulated marks whose true heights are known. None of this calls glgcore."""

import numpy as np
import pandas as pd
import truth

LAYOUTS = ("scatter", "ring", "line", "clusters")
#: The covariance of the geoid's error at distances d, for a network of this size, both in km.
GEOIDS = {
    "tilted": lambda d, size: 0 * d,
    "good": lambda d, size: truth.markov2(d, 0.01**2, 4) + truth.markov2(d, 0.03**2, 60),
    "poor": lambda d, size: 0.1**2 * np.exp(-d / 80) + 0.03**2 * np.exp(-((d / 8) ** 2)),
    "rough": lambda d, size: (
        truth.markov2(d, 0.015**2, size / 30) + truth.markov2(d, 0.04**2, size / 4)
    ),
}


def layout(random, name, count, new):
    """East and north within ±0.5, of the marks and then of new points in their area."""
    anywhere = random.uniform(-0.5, 0.5, (2, count + new))
    if name == "ring":
        angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.3, 0.3, count)) / count
        return np.hstack([[np.cos(angles) / 2, np.sin(angles) / 2], 0.7 * anywhere[:, count:]])
    if name == "line":
        across = random.normal(0, np.repeat([0.003, 0.03], [count, new]))
        return np.array([anywhere[0], 0.3 * anywhere[0] + across])
    if name == "clusters":
        centres = random.uniform(-0.5, 0.5, (2, 3 if count < 50 else 6))
        anywhere[:, :count] = centres[:, np.arange(count) % centres.shape[1]]
        anywhere[:, :count] += random.normal(0, 0.03, (2, count))
    return anywhere


def survey(seed, count, size, shape="scatter", geoid="tilted", stated=False, noise=0.01, new=50):
    """Marks and new points over `size` km somewhere on Earth. The points' H is the true one.

    The datum is offset and tilted, by 5 mm a km but no more than 10 cm across the network.
    """
    random = np.random.default_rng(seed)
    east, north = size * layout(random, shape, count, new)
    lat = random.uniform(-55, 55) + north / 111.2
    lon = random.uniform(-180, 180) + east / 111.2 / np.cos(np.radians(lat))
    covariance = GEOIDS[geoid](truth.chords(lat, lon, lat, lon), size) + 1e-12 * np.eye(lat.size)
    error = np.linalg.cholesky(covariance) @ random.normal(size=lat.size)
    error += 0.4 + random.normal(0, min(0.005, 0.1 / size), 2) @ [east, north]
    gnss = 130 + error + random.normal(0, noise, lat.size)
    table = pd.DataFrame({"lat": lat, "lon": lon, "h": gnss, "H": 100.0, "N": 30.0})
    table = table.assign(sigma_h=noise) if stated else table
    return table[:count].copy(), table[count:]


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))
