"""Synthesis to degree 2190, and reading a model. Errors are in metres of height."""

import tempfile
from functools import partial

import boule
import ducc0
import numpy as np
import pyharm
import pyshtools
from common import CANADA, Case, largest_difference

import glgcore as glg

WORLD = {"region": (0, 360 - 1 / 12, -90, 90), "spacing": 1 / 12}
BY_ORDER = np.triu_indices(2191)


def for_pyharm(model, factors=1.0):
    c, s = ((part.T * factors)[BY_ORDER] for part in (model.c, model.s))
    return pyharm.shc.Shc.from_arrays(2190, c, s, model.gm, model.radius)


def geocentric(lat, height):
    sin_lat, cos_lat = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    normal = boule.GRS80.prime_vertical_radius(sin_lat)
    p, z = (
        (normal + height) * cos_lat,
        (normal * (1 - boule.GRS80.eccentricity**2) + height) * sin_lat,
    )
    return np.arctan2(z, p), np.hypot(p, z)


def nodes(area):
    """The parallels, and which of a whole parallel's 4320 columns the area has."""
    west, east, south, north = (round(12 * edge) for edge in area["region"])
    return np.arange(south, north + 1) / 12, np.arange(west, east + 1) % 4320


def in_metres(ours, theirs):
    return largest_difference(ours, theirs) / 9.8


def grid(threads, area, goal):
    model, (lat, columns) = glg.read_model("EGM2008"), nodes(area)
    coefficients, (phi, radius) = for_pyharm(model), geocentric(lat, 0.0)
    # pyharm uses its FFT only on whole parallels, which is faster than asking for the part.
    parallels = pyharm.crd.PointGrid.from_arrays(phi, np.radians(np.arange(4320) / 12), radius)
    return Case(
        "pyharm",
        goal=goal,
        ours=lambda: model.grid("potential", **area, threads=threads),
        theirs=lambda: pyharm.shs.point(parallels, coefficients, 2190)[:, columns],
        tolerance=1e-6,
        error=in_metres,
    )


def against_a_sphere(threads, area):
    """ducc0 has no ellipsoid. Our spherical form is checked, and our ellipsoidal one timed."""
    model, (lat, columns) = glg.read_model("EGM2008"), nodes(area)
    orders = BY_ORDER[0]
    scale = np.sqrt(4 * np.pi / (2 - (orders == 0))) * (-1.0) ** orders * model.gm / 6371e3
    alm = ((model.c - 1j * model.s).T[BY_ORDER] * scale)[None]
    rings = {
        "theta": np.radians(90 - lat),
        "nphi": np.full(lat.size, 4320, dtype=np.uint64),
        "phi0": np.zeros(lat.size),
        "ringstart": 4320 * np.arange(lat.size, dtype=np.uint64),
    }

    def theirs():
        values = ducc0.sht.synthesis(alm=alm, lmax=2190, spin=0, nthreads=threads, **rings)
        return values.reshape(lat.size, 4320)

    return Case(
        "ducc0",
        goal=0.9,
        ours=lambda: model.grid("potential", **area, threads=threads),
        theirs=theirs,
        tolerance=1e-6,
        error=lambda _, theirs: in_metres(
            model.grid("potential", **area, spherical=True), theirs[:, columns]
        ),
    )


def points(threads, count, box, goal):
    """The peer does at most 1,300 of the points. Gravity is checked too, to 0.001 mGal."""
    model = glg.read_model("EGM2008")
    lat, lon, height = np.random.default_rng(0).uniform(*box, (count, 3)).T
    phi, radius = geocentric(lat[:1300], height[:1300])
    sample = pyharm.crd.PointSctr.from_arrays(phi, np.radians(lon[:1300] % 360), radius)
    coefficients, where = for_pyharm(model), {"lat": lat, "lon": lon, "height": height}

    def error(ours, theirs):
        degrees = np.arange(2191.0)
        gravity = pyharm.shs.point(sample, for_pyharm(model, (degrees - 1) * (degrees > 20)), 2190)
        computed = model.at("gravity_anomaly", **where, min_degree=21)[:1300]
        is_right = largest_difference(computed, gravity / radius * 1e5) < 0.001
        return in_metres(ours[:1300], theirs) if is_right else np.inf

    return Case(
        "pyharm",
        goal=goal,
        ours=lambda: model.at("potential", **where, threads=threads),
        theirs=lambda: pyharm.shs.point(sample, coefficients, 2190),
        tolerance=1e-6,
        error=error,
        peer_scale=count / 1300,
    )


def reading(threads):
    """A .gfc of degree 2190 with sigmas, laid out as ICGEM's EGM2008 is. It must read exactly."""
    folder, model, (n, m) = (
        tempfile.TemporaryDirectory(),
        glg.read_model("EGM2008"),
        np.tril_indices(2191),
    )
    header = (
        "product_type gravity_field\nmodelname EGM2008\nearth_gravity_constant 0.3986004415E+15\n"
        "radius 0.63781363E+07\nmax_degree 2190\nerrors calibrated\nend_of_head"
    )
    sigmas = 1e-10 / (1 + n)
    rows = np.column_stack([n, m, model.c[n, m], model.s[n, m], sigmas, sigmas])
    layout = "gfc %5d %4d %24.14e %24.14e %19.9e %19.9e"
    np.savetxt(f"{folder.name}/model.gfc", rows, layout, header=header, comments="")
    return Case(
        "pyshtools",
        goal=5,
        ours=lambda: glg.read_model(f"{folder.name}/model.gfc"),
        theirs=lambda: pyshtools.shio.read_icgem_gfc(
            f"{folder.name}/model.gfc", errors="calibrated"
        ),
        tolerance=0.0,
        error=lambda ours, theirs: largest_difference(
            [ours.c, ours.s, ours.sigma_c, ours.sigma_s], np.vstack([theirs[0], theirs[3]])
        ),
    )


CASES = {
    "canada": partial(grid, area=CANADA, goal=5),
    "canada-ducc0": partial(against_a_sphere, area=CANADA),
    "world": partial(grid, area=WORLD, goal=8),
    "world-ducc0": partial(against_a_sphere, area=WORLD),
    "marks": partial(points, count=1300, box=([41, -142, 0], [72, -53, 3000]), goal=4),
    "stations": partial(points, count=250_000, box=([43, 5, 0], [49, 13, 3000]), goal=100),
    "reading": reading,
}
