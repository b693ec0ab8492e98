"""Covariances, collocation and sampling."""

import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import SHARED, Case, largest_difference, on_threads
from pykrige import OrdinaryKriging
from pyproj import Transformer
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

import glgcore as glg
from glgcore.stochastic.functions import positions


def covariance(threads, goal=8, spread_peer=False):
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

        parts = threads if spread_peer else 1
        share = -(-lat.size // parts)
        on_threads(fill, [slice(k * share, (k + 1) * share) for k in range(parts)], parts)
        return matrix

    return Case(
        "cdist, spread" if spread_peer else "SciPy cdist",
        goal=goal,
        ours=lambda: glg.Markov2(variance=1.0, length=50.0).matrix(
            lat=lat, lon=lon, threads=threads
        ),
        theirs=plain,
        tolerance=1e-12,
    )


def kriging(threads):
    """2,000 marks onto 161 × 241 nodes with sigmas, from a given covariance; errors in m.

    The peer works in a plane, where it is fastest; the area is small enough for that.
    """
    random = np.random.default_rng(0)
    lat, lon = random.uniform([-0.4, -0.6], [0.4, 0.6], (2000, 2)).T
    signal, noise = glg.Exponential(0.05**2, 20.0), 0.01
    root = np.linalg.cholesky(signal.matrix(lat=lat, lon=lon) + noise**2 * np.eye(2000))
    marks = pd.DataFrame({"lat": lat, "lon": lon, "h_minus_H": root @ random.normal(size=2000)})
    km = np.radians(6371.0)

    def ours():
        adjustment = glg.Adjustment(marks, surface="bias", signal=signal, noise={"h": noise})
        return adjustment.solve(threads=threads).grid(region=(-0.6, 0.6, -0.4, 0.4), spacing=0.005)

    def theirs():
        variogram = {"psill": signal.variance, "range": 3 * signal.length, "nugget": noise**2}
        kriger = OrdinaryKriging(km * lon, km * lat, marks.h_minus_H, "exponential", variogram)
        return kriger.execute(
            "grid", km * np.linspace(-0.6, 0.6, 241), km * np.linspace(-0.4, 0.4, 161)
        )

    def error(ours, theirs):
        sigma = np.sqrt(theirs[1] - noise**2)
        return max(
            largest_difference(ours.correction, theirs[0]), largest_difference(ours.sigma, sigma)
        )

    return Case("PyKrige", goal=5, ours=ours, theirs=theirs, tolerance=1e-5, error=error)


def reml(threads):
    """Two scales and a nugget on Norway's marks. The error is the predictions' RMS, in m.

    The peer has no surface, so it gets the residuals of one, and maximizes the plain likelihood.
    """
    marks = glg.read_table(SHARED / "data/norway/gps_levelling_data.txt")
    geoid = glg.read_grid(SHARED / "data/norway/egm2008_norway.gtx")
    # The peer's model has no terrain, priors or blunders, so ours gets none.
    marks["N"] = glg.sample(geoid, lat=marks.lat, lon=marks.lon)
    plain = glg.Adjustment(marks, surface="4-parameter", signal=None).solve()
    points, residuals = positions(marks.lat.values, marks.lon.values), plain.residuals.total
    third = residuals.var() / 3
    # Matérn's function of order 3/2 is the second-order Markov function. It starts where we do.
    kernel = third * Matern(20.0, nu=1.5) + third * Matern(250.0, nu=1.5) + WhiteKernel(third)
    where = {"lat": marks.lat + 0.02, "lon": marks.lon}

    def theirs():
        with warnings.catch_warnings(action="ignore"):
            return GaussianProcessRegressor(kernel).fit(points, residuals)

    def error(ours, theirs):
        other = theirs.predict(positions(where["lat"].values, where["lon"].values))
        other += plain.predict(**where).correction.values
        return np.sqrt(np.mean((ours.predict(**where).correction - other) ** 2))

    return Case(
        "scikit-learn",
        goal=10,
        ours=lambda: glg.Adjustment(marks, surface="4-parameter", robust=False).solve(
            threads=threads
        ),
        theirs=theirs,
        tolerance=1e-3,
        error=error,
        slow_peer=True,
    )


def sampling(threads):
    """Ten million points on a 1′ grid of 10° × 15°. The error is in metres."""
    folder = tempfile.TemporaryDirectory()
    model = glg.read_model("EGM96")
    glg.write_grid(
        model.grid("geoid", region=(-5, 10, 42, 52), spacing=1 / 60), f"{folder.name}/g.gtx"
    )
    lat, lon = np.random.default_rng(0).uniform([[42], [-5]], [[52], [10]], (2, 10**7))
    zeros = np.zeros(lat.size)

    def theirs():
        pipeline = f"+proj=vgridshift +grids={folder.name}/g.gtx +multiplier=1"
        return Transformer.from_pipeline(pipeline).transform(lon, lat, zeros)[2]

    return Case(
        "pyproj",
        goal=3,
        ours=lambda: glg.sample(
            glg.read_grid(f"{folder.name}/g.gtx"), lat=lat, lon=lon, threads=threads
        ),
        theirs=theirs,
        # A point within 2e-7 of a cell from a node is taken to be on it.
        tolerance=1e-7,
    )


CASES = {
    "covariance": covariance,
    "covariance-spread": partial(covariance, goal=4, spread_peer=True),
    "kriging": kriging,
    "reml": reml,
    "sampling": sampling,
}
