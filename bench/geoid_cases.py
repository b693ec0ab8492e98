"""Stokes's integral and the terrain correction."""

import warnings
from functools import partial

import boule
import harmonica
import numpy as np
from common import CANADA, SHARED, Case, largest_difference, on_threads
from scipy.fft import next_fast_len

import glgcore as glg
from glgcore._ext import kernels


def stokes(threads, area=CANADA, tolerance=0.0, goal=15, spread_peer=False):
    """Stokes's own kernel on EGM2008's degrees above 360. The error is in metres."""
    residuals = glg.read_model("EGM2008").grid("gravity_anomaly", **area, min_degree=361)
    lat, step = np.radians(residuals.lat.values), np.radians(area["spacing"])
    rows, columns = residuals.shape
    gamma = boule.GRS80.normal_gravity((None, residuals.lat.values, 0.0))
    to_metres = (6371e3 / (4 * np.pi * gamma))[:, None]
    length = next_fast_len(2 * columns - 1, real=True)

    def plain():
        areas = 2 * step * np.sin(step / 2) * np.cos(lat)
        spectra = np.fft.rfft(residuals.values * areas[:, None], length)
        offsets = np.minimum(np.arange(length), length - np.arange(length))
        along = np.cos(lat)[:, None] * np.sin(offsets * step / 2) ** 2

        def parallel(p):
            s2 = np.sin((lat - lat[p]) / 2)[:, None] ** 2 + np.cos(lat[p]) * along
            s2[p, 0] = 1.0
            s = np.sqrt(s2)
            kernel = 1 / s - 6 * s + 1 - (1 - 2 * s2) * (5 + 3 * np.log(s + s2))
            kernel[p, 0] = 0.0
            return np.fft.irfft((np.fft.rfft(kernel) * spectra).sum(axis=0), length)[:columns]

        return to_metres * np.array(
            on_threads(parallel, range(rows), threads if spread_peer else 1)
        )

    # The peer leaves out the singular cell, so the check adds our near zone to it, untimed.
    padded = np.pad(residuals.values, [(0, 0), (0, columns)])
    near = to_metres * kernels.near_zone(padded, lat, step, step, 2.0, 0, rows, columns)
    return Case(
        "NumPy, spread" if spread_peer else "NumPy 1D FFT",
        goal=goal,
        ours=lambda: glg.stokes(residuals, tolerance=tolerance, threads=threads),
        theirs=plain,
        tolerance=tolerance or 1e-11,
        slow_peer=bool(tolerance),
        error=lambda ours, theirs: largest_difference(ours, theirs + near),
    )


def terrain(threads):
    """A whole grid of terrain corrections on New Mexico's DEM, to 30 km. The error is in mGal RMS.

    The peer gets only the prisms within that radius, at a sample of the nodes.
    """
    with warnings.catch_warnings(action="ignore", category=glg.InputWarning):
        dem = glg.read_grid(SHARED / "data/new-mexico/nmdtm")
    chosen = np.arange(0, dem.size, 151)
    sin_lat = np.sin(np.radians(dem.lat.values))
    normal = boule.GRS80.prime_vertical_radius(sin_lat)
    widths = normal * np.sqrt(1 - sin_lat**2) * np.radians(1 / 120)
    heights = normal**3 * (1 - boule.GRS80.eccentricity**2) / 6378137**2 * np.radians(1 / 120)
    rows, columns = np.indices(dem.shape)
    models = []
    for row, column in zip(*np.unravel_index(chosen, dem.shape), strict=True):
        dx, dy = widths[row] / 2, heights[row] / 2
        x, y = 2 * dx * (columns - column), 2 * dy * (rows - row)
        rise = dem.values - dem.values[row, column]
        used = (np.hypot(x, y) <= 30e3) & (rise != 0)
        x, y, rise = x[used], y[used], rise[used]
        prisms = [x - dx, x + dx, y - dy, y + dy, np.minimum(rise, 0), np.maximum(rise, 0)]
        models.append((np.column_stack(prisms), -2670 * np.sign(rise)))

    def attraction(model):
        origin = tuple(np.zeros((3, 1)))
        return harmonica.prism_gravity(origin, *model, "g_z", parallel=False, disable_checks=True)[
            0
        ]

    return Case(
        "Harmonica",
        goal=600,
        ours=lambda: glg.terrain_correction(dem, radius=30.0, threads=threads),
        theirs=lambda: [attraction(model) for model in models],
        # It has one point at a time here, and so one thread; it is credited with all of them.
        peer_scale=dem.size / chosen.size / threads,
        tolerance=0.05,
        error=lambda ours, theirs: np.sqrt(np.mean((ours.values.ravel()[chosen] - theirs) ** 2)),
    )


MINUTE_GRID = {"region": (-5, 10, 42, 52), "spacing": 1 / 60}
CASES = {
    "stokes": stokes,
    "stokes-spread": partial(stokes, goal=8, spread_peer=True),
    "stokes-tolerance": partial(stokes, area=MINUTE_GRID, tolerance=1e-6, goal=120),
    "terrain": terrain,
}
