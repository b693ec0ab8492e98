"""Fields with a known covariance at any number of points, as sums of random waves."""

import numpy as np
import pandas as pd
import xarray as xr

UNITED_STATES = (-125, -67, 25, 49)
#: The marks' signal as second-order Markov terms, each a sigma in m and a length in km.
SIGNAL, NOISE = ((0.05, 150.0), (0.02, 20.0)), 0.015
_WAVES = 2000


def cartesian(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    across = np.cos(lat)
    return 6371 * np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])


def markov_field(terms, random):
    """A function of (lat, lon). In space, this covariance has Student's t for its spectrum."""
    sigmas, lengths = np.repeat(terms, _WAVES, axis=0).T
    waves = random.normal(size=(3, sigmas.size)) / np.sqrt(random.chisquare(3, sigmas.size))
    phases = random.uniform(0, 2 * np.pi, sigmas.size)
    amplitudes = (sigmas * np.sqrt(2 / _WAVES)).astype(np.float32)

    def field(lat, lon):
        parts = np.array_split(cartesian(lat, lon), 1 + len(lat) // 500)
        angles = ((part @ (waves / lengths) + phases).astype(np.float32) for part in parts)
        return np.concatenate([np.cos(angle) @ amplitudes for angle in angles]).astype(float)

    return field


def marks(count, region=UNITED_STATES, seed=0):
    random = np.random.default_rng(seed)
    lon, lat = random.uniform(region[::2], region[1::2], (count, 2)).T
    values = 0.3 + markov_field(SIGNAL, random)(lat, lon) + random.normal(0, NOISE, count)
    return pd.DataFrame({"lat": lat, "lon": lon, "h_minus_H": values})


def hills(region, spacing):
    """A DEM in metres."""
    lat, lon = (
        np.linspace(low, high, round((high - low) / spacing) + 1)
        for low, high in (region[2:], region[:2])
    )
    heights = 600 + sum(height for height, _ in hill_waves(lat[:, None], lon))
    return xr.DataArray(heights, coords={"lat": lat, "lon": lon}, attrs={"units": "m"})


def hill_waves(lat, lon):
    """The two waves of `hills`: each one's height in m, and its wavenumber in 1/m."""
    cos = np.cos(np.radians(lat))
    yield 300 * np.cos(9 * lat) * np.sin(7 * lon), np.hypot(9, 7 / cos) / 111_195
    yield 100 * np.sin(41 * lat) * np.sin(37 * lon), np.hypot(41, 37 / cos) / 111_195


def coast(region, spacing):
    """A DEM in metres: a sea in the west, and land with slopes of 35° RMS at 3″ in the east."""
    nodes, random = hills(region, spacing), np.random.default_rng(0)
    waves = np.hypot(np.fft.fftfreq(1200, 93.0)[:, None], np.fft.rfftfreq(1200, 64.0))
    tile = np.fft.irfft2(np.fft.rfft2(random.normal(size=(1200, 1200))) / (waves**2 + 12e3**-2))
    heights = np.pad(500 * tile / tile.std(), [(0, size) for size in nodes.shape], "wrap")
    east = np.linspace(0, 1, nodes.lon.size)
    heights = heights[: nodes.lat.size, : nodes.lon.size] * np.clip(3 * east - 0.3, 0.1, 1.0)
    return nodes.copy(data=heights + np.clip(6000 * east - 1200, -900, 1800))
