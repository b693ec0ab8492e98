"""The benchmarks. Each times a whole public call; a peer gets its inputs ready-made."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import boule
import numpy as np
import pyharm
from scipy.spatial.distance import cdist

import glgcore as glg
from glgcore._ext import kernels

SHARED = Path(os.environ.get("GLGCORE_SHARED", "../shared"))
CANADA = {"region": (-142, -53, 41, 72), "spacing": 1 / 12}


def largest_difference(ours, theirs):
    return float(np.abs(np.asarray(ours) - theirs).max())


@dataclass(frozen=True)
class Case:
    peer: str
    goal: float
    ours: Callable
    theirs: Callable
    tolerance: float
    error: Callable = largest_difference
    #: What to multiply the peer's time by, if it does a sample of the work.
    peer_scale: float = 1.0


def on_threads(work, items, threads):
    """NumPy and SciPy release the GIL, so this gives a plain peer as many threads as we have."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def synthesis(threads):
    """Degree 2190 on the ellipsoid. The error is in metres of height."""
    model = glg.read_model("EGM2008")
    by_order = np.triu_indices(2191)
    coefficients = pyharm.shc.Shc.from_arrays(
        2190, model.c.T[by_order], model.s.T[by_order], model.gm, model.radius
    )
    _, lat, radius = boule.GRS80.geodetic_to_spherical((None, np.linspace(41, 72, 373), 0.0))
    # pyharm uses its FFT only on whole parallels, which is faster than asking for the part.
    grid = pyharm.crd.PointGrid.from_arrays(
        np.radians(lat), np.radians(np.arange(4320) / 12), radius
    )
    return Case(
        "pyharm",
        goal=2,
        ours=lambda: model.grid("potential", **CANADA, threads=threads),
        theirs=lambda: pyharm.shs.point(grid, coefficients, 2190)[:, 218 * 12 : 307 * 12 + 1],
        tolerance=1e-6,
        error=lambda ours, theirs: largest_difference(ours, theirs) / 9.8,
    )


def stokes(threads):
    """Stokes's own kernel on EGM2008's degrees above 360. The error is in metres."""
    model = glg.read_model("EGM2008")
    residuals = model.grid("gravity_anomaly", **CANADA)
    residuals -= model.grid("gravity_anomaly", **CANADA, max_degree=360)
    lat, step = np.radians(residuals.lat.values), np.radians(CANADA["spacing"])
    rows, columns = residuals.shape
    gamma = boule.GRS80.normal_gravity((None, residuals.lat.values, 0.0))
    to_metres = (6371e3 / (4 * np.pi * gamma))[:, None]
    length = 2160  # the first fast length that holds the padded row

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

        return to_metres * np.array(on_threads(parallel, range(rows), threads))

    # The peer leaves out the singular cell, so the check adds our near zone to it, untimed.
    padded = np.pad(residuals.values, [(0, 0), (0, columns)])
    near = to_metres * kernels.near_zone(padded, lat, step, step, 2.0, 0, rows, columns)
    return Case(
        "NumPy 1D FFT",
        goal=8,
        ours=lambda: glg.stokes(residuals, threads=threads),
        theirs=plain,
        tolerance=1e-11,
        error=lambda ours, theirs: largest_difference(ours, theirs + near),
    )


def covariance(threads):
    """A 10,000² second-order Markov matrix of unit variance."""
    lat, lon = np.random.default_rng(0).uniform([41, -142], [72, -53], (10_000, 2)).T
    phi, lam = np.radians([lat, lon])
    points = 6371 * np.column_stack(
        [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    )

    def plain():
        matrix = np.empty((lat.size, lat.size))

        def fill(rows):
            x = cdist(points[rows], points) / 50.0
            np.multiply(1 + x, np.exp(-x), out=matrix[rows])

        share = -(-lat.size // threads)
        on_threads(fill, [slice(k * share, (k + 1) * share) for k in range(threads)], threads)
        return matrix

    return Case(
        "SciPy cdist",
        goal=4,
        ours=lambda: glg.Markov2(variance=1.0, length=50.0).matrix(
            lat=lat, lon=lon, threads=threads
        ),
        theirs=plain,
        tolerance=1e-12,
    )


def terrain(threads):
    """A whole grid of terrain corrections on New Mexico's DEM, to 30 km. The error is in mGal RMS.

    The peer gets only the prisms within that radius, at a sample of the nodes.
    """
    import harmonica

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
        goal=20,
        ours=lambda: glg.terrain_correction(dem, radius=30.0, threads=threads),
        theirs=lambda: [attraction(model) for model in models],
        # It has one point at a time here, and so one thread; it is credited with all of them.
        peer_scale=dem.size / chosen.size / threads,
        tolerance=0.1,
        error=lambda ours, theirs: np.sqrt(np.mean((ours.values.ravel()[chosen] - theirs) ** 2)),
    )


CASES = {case.__name__: case for case in (synthesis, stokes, covariance, terrain)}
