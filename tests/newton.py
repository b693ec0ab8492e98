"""Made-up worlds whose gravity, geoid and quasigeoid come from Newton's integral.

A world is the level ellipsoid GRS80 with masses added and taken away: a flat-topped column of rock
or water in each cell of a grid, Airy's root under each column, and some buried spheres. Their
potential is the disturbing potential T. Beyond the grid there is nothing, and there is no air. Then

    N = T/γ at height zero, inside the rock,
    ζ = T/γ on the ground,
    Δg = −∂T/∂h − 2T/r on the ground, which at sea is the water's surface.

The theory is linear: the columns stand on the ellipsoid, not on the geoid a few metres from it.
They follow its normals, so no sphere stands in for it at any latitude.

Columns near a point are exact prisms. For all others, the mass of each column is shared among a few
fixed heights, so that any smooth function of height sums to the same. Each height then holds a
sheet of point masses, whose field is a convolution. The same sheets give the spherical harmonics.
tests/geoid/test_newton.py checks both against plain sums. Of glgcore, this uses only
`GravityModel`, to hold the coefficients.
"""

import itertools
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, ndimage
from truth import GRS80, somigliana

from glgcore import GravityModel

G, MGAL = 6.6743e-11, 1e-5
A, E2, J2 = GRS80["a"], GRS80["f"] * (2 - GRS80["f"]), 108263e-8
#: Densities in kg/m³, and the depth of a crust that carries no load.
ROCK, WATER, MANTLE_LESS_CRUST, MOHO = 2670.0, 1030.0, 450.0, 30e3
#: Columns are prisms to this many metres from a point, which must exceed half the relief.
NEAR = 3500.0


def curvature_radii(lat):
    """Of the meridian and of the prime vertical."""
    w2 = 1 - E2 * np.sin(np.radians(lat)) ** 2
    return A * (1 - E2) / w2**1.5, A / np.sqrt(w2)


def meridian_plane(lat, height):
    """A point's distances from the Earth's axis and from the equator's plane."""
    prime, lat = curvature_radii(lat)[1], np.radians(lat)
    return (prime + height) * np.cos(lat), (prime * (1 - E2) + height) * np.sin(lat)


def point_field(lat, height, mass_lat, mass_height, lon_difference):
    """T and −∂T/∂h of a point mass with Gm = 1."""
    (p, z), (mass_p, mass_z) = meridian_plane(lat, height), meridian_plane(mass_lat, mass_height)
    versine = 1 - np.cos(np.radians(lon_difference))
    # The square millimetre keeps a mass at the point itself finite, until it is left out.
    squared = (p - mass_p) ** 2 + (z - mass_z) ** 2 + 1e-6 + 2 * p * mass_p * versine
    cos, sin = np.cos(np.radians(lat)), np.sin(np.radians(lat))
    below = (p - mass_p) * cos + (z - mass_z) * sin + mass_p * cos * versine
    potential = 1 / np.sqrt(squared)
    return np.array([potential, potential * below / squared])


def prism_field(east, north, up):
    """T and −∂T/∂h at the origin, of a prism with Gρ = 1 between these three pairs of faces."""
    potential = attraction = 0.0
    for (i, x), (j, y), (k, z) in itertools.product(*map(enumerate, (east, north, up))):
        sign, r = (-1) ** (i + j + k + 1), np.sqrt(x * x + y * y + z * z)
        logs = x * np.log(y + r) + y * np.log(x + r)
        angle = np.abs(z) * np.arctan2(x * y, np.abs(z) * r)
        sides = x * x * np.arctan(y * z / (x * r)) + y * y * np.arctan(x * z / (y * r))
        potential += sign * (x * y * np.log(z + r) + z * logs - (z * angle + sides) / 2)
        attraction += sign * (logs - angle)
    return np.array([potential, attraction])


def chebyshev_nodes(low, high, count):
    return (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def shares(nodes, x):
    """Lagrange's weights, one array for each node: f(x) ≈ Σ share · f(node)."""
    return np.array([np.prod([(x - b) / (a - b) for b in nodes if b != a], axis=0) for a in nodes])


def normal_coefficients(degree):
    """GRS80's own C̄nm."""
    c = np.zeros((degree + 1, degree + 1))
    for k in range(11):
        j = (-1) ** (k + 1) * 3 * E2**k * (1 - k + 5 * k * J2 / E2) / ((2 * k + 1) * (2 * k + 3))
        c[2 * k, 0] = -j / np.sqrt(4 * k + 1)
    return c


def legendre_rows(sin, degree):
    """P̄nm as an array [m, point] for each n in turn. It is sound to degree 1,800."""
    older, old = np.zeros((2, degree + 1, sin.size))
    old[0] = 1.0
    yield old[:1]
    for n in range(1, degree + 1):
        m, new = np.arange(n)[:, None], np.zeros_like(old)
        back = np.sqrt(((n - 1) ** 2 - m**2) / abs(4 * (n - 1) ** 2 - 1))
        new[:n] = np.sqrt((4 * n**2 - 1) / (n**2 - m**2)) * (sin * old[:n] - back * older[:n])
        new[n] = np.sqrt((1 + (n == 1)) * (2 * n + 1) / (2 * n) * (1 - sin**2)) * old[n - 1]
        older, old = old, new
        yield new[: n + 1]


class Layer(NamedTuple):
    """A column in each cell, between two heights, with this much density added."""

    bottom: np.ndarray
    top: np.ndarray
    density: np.ndarray


class Sphere(NamedTuple):
    lat: float
    lon: float
    height: float
    mass: float


class World:
    """The masses of a terrain, and what a geodesist would be given of them.

    `height` is the rock's surface on the nodes `lat` × `lon`. Where it is negative, it is under
    water if `sea` says so, and else dry. `density` is that of the rock above sea level. The DEM has
    the means of `coarsen` × `coarsen` cells, an odd number.
    """

    def __init__(self, lat, lon, height, sea=False, density=ROCK, spheres=(), coarsen=1):
        self.lat, self.lon, self.step = lat, lon, lat[1] - lat[0]
        self.spheres, self.coarsen = spheres, coarsen
        sea, density = sea & (height < 0), np.where(height > 0, density, ROCK)
        #: The height at which gravity is measured.
        self.ground = np.where(sea, 0.0, height)
        added = np.where(height > 0, density, WATER * sea - ROCK)
        self.relief = Layer(np.minimum(height, 0), np.maximum(height, 0), added)
        root = added * np.abs(height) / MANTLE_LESS_CRUST
        self.roots = Layer(
            -MOHO - np.maximum(root, 0),
            -MOHO - np.minimum(root, 0),
            -MANTLE_LESS_CRUST * np.sign(root),
        )
        self.dem = self._cell_means(height).assign_attrs(units="m")
        self.sea = self._cell_means(sea) > 0.5
        self.density = self._cell_means(density)

    @cached_property
    def gravity(self):
        """Free-air anomalies on the DEM's nodes.

        Where the DEM is coarser than the terrain, Bouguer's slab takes each from the ground at the
        node to the cell's mean height, as in a grid of mean anomalies.
        """
        rows, columns = self._dem_nodes()
        slab = 2 * np.pi * G * ROCK * (self._cell_means(self.ground) - self.ground[rows, columns])
        return (self._free_air(rows, columns) + slab / MGAL).assign_attrs(units="mGal")

    def stations(self, count, seed=0, noise=0.0):
        """Stations at the centres of random cells of the true terrain, with `noise` in mGal."""
        random = np.random.default_rng(seed)
        cells = random.choice(self.ground.size, count, replace=False)
        rows, columns = np.unravel_index(cells, self.ground.shape)
        free_air = self._free_air(rows, columns) + random.normal(0, noise, count)
        place = {"lat": self.lat[rows], "lon": self.lon[columns], "H": self.ground[rows, columns]}
        return pd.DataFrame(place | {"free_air": free_air})

    def aloft(self, height):
        """Free-air anomalies over the true terrain's nodes, at a height well above its summits."""
        lat, lon = self.lat[:, None], self.lon
        total = self._convolved([height], (-1, -1))[:, 0]
        for sphere in self.spheres:
            unit = point_field(lat, height, sphere.lat, sphere.height, lon - sphere.lon)
            total += G * sphere.mass * unit
        anomaly = total[1] - 2 * total[0] / np.hypot(*meridian_plane(lat, height))
        return xr.DataArray(anomaly / MGAL, {"lat": self.lat, "lon": self.lon})

    def truth(self, every=5):
        """The true ``geoid`` and ``quasigeoid``, on every so many of the DEM's nodes."""
        rows, columns = (index[::every, ::every] for index in self._dem_nodes())
        ground, gamma = self.ground[rows, columns], somigliana(self.lat[rows])
        geoid = self.field(rows, columns, 0 * ground)[0] / gamma
        quasigeoid = self._on_ground(rows, columns)[0] / (gamma * (1 - 2 * ground / A))
        nodes = self.dem[::every, ::every]
        return xr.Dataset(
            {"geoid": nodes.copy(data=geoid), "quasigeoid": nodes.copy(data=quasigeoid)}
        )

    def model(self, degree):
        """A global model without errors: the normal field, and the masses' series to `degree`.

        C̄nm + i S̄nm = Σ m (r/a)ⁿ P̄nm(sin φ) exp(i m λ) / ((2n + 1) M), at geocentric φ and r.
        """
        orders = np.arange(degree + 1)
        # The harmonics are smooth in latitude too, so a few parallels can carry all the mass.
        count = 12 + int(0.6 * degree * np.radians(np.ptp(self.lat)))
        parallels = chebyshev_nodes(self.lat[0], self.lat[-1], count)
        to_parallels = shares(parallels, self.lat)
        waves = np.exp(1j * np.outer(np.radians(self.lon), orders))
        rings = [
            (lat, height, spectrum)
            for layer in self._sheets
            for height, masses in layer
            for lat, spectrum in zip(parallels, to_parallels @ masses @ waves, strict=True)
        ]
        rings += [
            (lat, height, mass * np.exp(1j * np.radians(lon) * orders))
            for lat, lon, height, mass in self.spheres
        ]
        lat, height, spectra = map(np.array, zip(*rings, strict=True))
        p, z = meridian_plane(lat, height)
        r, series = np.hypot(p, z), normal_coefficients(degree).astype(complex)
        for n, functions in enumerate(legendre_rows(z / r, degree)):
            sums = (functions * spectra.T[: n + 1]) @ (r / A) ** n
            series[n, : n + 1] += G / GRS80["gm"] / (2 * n + 1) * sums
        return GravityModel(
            series.real, series.imag, gm=GRS80["gm"], radius=A, name=f"Newton {degree}"
        )

    def field(self, rows, columns, height):
        """The masses' T and −∂T/∂h in SI units, over nodes, at heights within the relief's."""
        levels, far = self._far_field
        total = np.sum(shares(levels, height) * far[:, :, rows, columns], axis=1)
        lat, lon = self.lat[rows], self.lon[columns]
        for sphere in self.spheres:
            unit = point_field(lat, height, sphere.lat, sphere.height, lon - sphere.lon)
            total += G * sphere.mass * unit
        pieces = (
            np.array_split(np.ravel(a), rows.size // 4000 + 1) for a in (rows, columns, height)
        )
        return total + np.hstack(list(map(self._near_field, *pieces))).reshape(total.shape)

    def _on_ground(self, rows, columns):
        """T and −∂T/∂h on the ground.

        Below sea level, the normal field in use is the outer one continued down. The level
        ellipsoid's true field there, inside its rock, differs from that as Poisson's equation says.
        """
        ground = self.ground[rows, columns]
        depth = np.maximum(-ground, 0)
        inside = 2 * np.pi * G * ROCK * np.array([depth**2, 2 * depth])
        return self.field(rows, columns, ground) - inside

    def _free_air(self, rows, columns):
        potential, attraction = self._on_ground(rows, columns)
        r = np.hypot(*meridian_plane(self.lat[rows], self.ground[rows, columns]))
        return (attraction - 2 * potential / r) / MGAL

    def _dem_nodes(self):
        """Their rows and columns in the true terrain."""
        return self.coarsen * np.indices(self.dem.shape) + self.coarsen // 2

    def _cell_means(self, values):
        k = self.coarsen
        means = values.reshape(self.lat.size // k, k, self.lon.size // k, k).mean(axis=(1, 3))
        return xr.DataArray(means, {"lat": self.lat[k // 2 :: k], "lon": self.lon[k // 2 :: k]})

    def _cell_sides(self, lat, height):
        """In metres, to the north and to the east."""
        meridian, prime = curvature_radii(lat)
        step = np.radians(self.step)
        return (meridian + height) * step, (prime + height) * np.cos(np.radians(lat)) * step

    @cached_property
    def _reach(self):
        """How many rows and columns on each side of a point are prisms."""
        return [max(round(NEAR / side), 3) for side in self._cell_sides(self.lat.mean(), 0.0)]

    @cached_property
    def _sheets(self):
        """For the relief and for the roots, pairs of a height and a grid of masses in kg."""
        layers = []
        for (bottom, top, density), count in ((self.relief, 7), (self.roots, 5)):
            levels, masses = chebyshev_nodes(bottom.min(), top.max(), count), 0.0
            for node, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
                height = bottom + (top - bottom) * (node + 1) / 2
                north, east = self._cell_sides(self.lat[:, None], height)
                volume = north * east * (top - bottom) * weight / 2
                masses += density * volume * shares(levels, height)
            layers.append(list(zip(levels, masses, strict=True)))
        return layers

    @cached_property
    def _far_field(self):
        """Some heights, and the field at each of all but the prisms: [2, height, row, column]."""
        levels = [height for height, _ in self._sheets[0]]
        return levels, self._convolved(levels, self._reach)

    def _convolved(self, levels, reach):
        """The field of the sheets beyond `reach` rows and columns.

        It is a convolution along parallels, and nearly one along meridians. So it is computed with
        the geometry of three latitudes, and interpolated between them.
        """
        count, width = self.ground.shape
        north, east = -fft.fftfreq(2 * count, 0.5 / count)[:, None], np.arange(width + 1)
        near = (np.abs(north) < reach[0] + 0.5) & (east <= reach[1])
        sheets = [
            (height, fft.rfft2(G * masses, (2 * count, 2 * width)), left_out)
            for layer, left_out in zip(self._sheets, (near, near & False), strict=True)
            for height, masses in layer
        ]
        parallels = chebyshev_nodes(self.lat[0], self.lat[-1], 3)
        far = np.zeros((2, len(levels), count, width))
        for lat, share in zip(parallels, shares(parallels, self.lat[:, None]), strict=True):
            for k, level in enumerate(levels):
                total = 0.0
                for height, spectrum, left_out in sheets:
                    kernel = point_field(
                        lat, level, lat + north * self.step, height, east * self.step
                    )
                    # From the value at a cell's centre to the mean over the cell.
                    for axis, mode in ((1, "wrap"), (2, "mirror")):
                        kernel = ndimage.convolve1d(
                            kernel, [1 / 24, 22 / 24, 1 / 24], axis, mode=mode
                        )
                    kernel[:, left_out] = 0.0
                    # It is even in longitude, so its eastern half will do.
                    total += spectrum * fft.fft(fft.dct(kernel, 1), axis=1)
                far[:, k] += share * fft.irfft2(total)[:, :count, :width]
        return far

    def _near_field(self, rows, columns, height):
        """Of the prisms, in each point's horizon, from which they drop as the Earth curves."""
        total = np.zeros((2, rows.size))
        for i, j in itertools.product(*(range(-reach, reach + 1) for reach in self._reach)):
            row, column = rows + i, columns + j
            exists = (row >= 0) & (row < self.lat.size) & (column >= 0) & (column < self.lon.size)
            row, column = row * exists, column * exists
            bottom, top, density = (values[row, column] for values in self.relief)
            north, east = self._cell_sides(self.lat[row], (bottom + top) / 2)
            drop = height + ((i * north) ** 2 + (j * east) ** 2) / (2 * A)
            total += (G * density * exists) * prism_field(
                ((j - 0.5) * east, (j + 0.5) * east),
                ((i - 0.5) * north, (i + 0.5) * north),
                (bottom - drop, top - drop),
            )
        return total


class Canvas:
    """Nodes to draw a world on, `size` degrees of arc across and `seconds` apart.

    `east` and `north` are about the distances in km from the centre.
    """

    def __init__(self, size, seconds, lat=0.0, lon=10.0):
        step, self.centre, self.cos = seconds / 3600, (lat, lon), np.cos(np.radians(lat))
        # Whole quarters of a degree, which suit the FFT and a coarser DEM.
        rows, columns = (round(round(4 * side) / 4 / step) for side in (size, size / self.cos))
        self.lat = lat + step * (np.arange(rows) - rows // 2)
        self.lon = lon + step * (np.arange(columns) - columns // 2)
        self.east, self.north = np.meshgrid(
            111.2 * self.cos * (self.lon - lon), 111.2 * (self.lat - lat)
        )

    def patch(self, inner, outer, east=0.0, north=0.0):
        """One within `inner` km of a place, falling smoothly to zero at `outer`."""
        distance = np.hypot(self.east - east, self.north - north)
        return np.sin(np.pi / 2 * np.clip((outer - distance) / (outer - inner), 0, 1)) ** 2

    def fractal(self, seed, longest=30.0):
        """A random surface of unit variance, self-similar in waves shorter than `longest` km."""
        north = fft.fftfreq(self.lat.size, self.north[1, 0] - self.north[0, 0])[:, None]
        east = fft.rfftfreq(self.lon.size, self.east[0, 1] - self.east[0, 0])
        white = fft.rfft2(np.random.default_rng(seed).normal(size=self.east.shape))
        spectrum = white * (longest**-2 + north**2 + east**2) ** -0.9
        surface = fft.irfft2(spectrum, self.east.shape)
        return (surface - surface.mean()) / surface.std()

    def lowland(self):
        """Hills about 200 m high, which sink to 2 m at the edge."""
        radius = self.north.max()
        return 2 + self.patch(0.7 * radius, radius) * np.abs(200 + 50 * self.fractal(1))

    def mountains(self, inner, outer, east=0.0, north=0.0):
        """Ridges and valleys to stand on the lowland, with the heights and slopes of the Alps."""
        relief = np.logaddexp(0, (1800 + 600 * self.fractal(2)) / 200) * 200
        return self.patch(inner, outer, east, north) * relief

    def spheres(self, scale):
        """Four bodies 8 to 20 km down, of 15 to 40 mGal, within `scale` km of the centre."""
        bodies = [
            (-0.6, 0.3, 12, 40),
            (0.5, 0.6, 8, -20),
            (0.2, -0.4, 20, 30),
            (-0.3, -0.8, 10, -15),
        ]
        lat, lon = self.centre
        return [
            Sphere(
                lat + scale * north / 111.2,
                lon + scale * east / 111.2 / self.cos,
                -1e3 * depth,
                peak * MGAL * (1e3 * depth) ** 2 / G,
            )
            for east, north, depth, peak in bodies
        ]


@cache
def alps(size=3.0, seconds=30, lat=0.0, coarsen=1, density_range=0.0):
    """A round range whose core is half as wide as the world, and whose foot is near its edge.

    The terrain has cells of `seconds`, and the DEM's are `coarsen` times as wide. The rock's
    density departs from 2670 kg/m³ by up to `density_range`, in bodies some tens of km across.
    """
    canvas, radius = Canvas(size, seconds, lat), 111.2 * size / 2
    height = canvas.lowland() + canvas.mountains(0.4 * radius, 0.8 * radius)
    density = ROCK + density_range * np.tanh(1.5 * canvas.fractal(3, longest=100.0))
    spheres = canvas.spheres(0.5 * radius)
    return World(canvas.lat, canvas.lon, height, False, density, spheres, coarsen)


@cache
def inland_sea(strait=False):
    """A sea 2,100 m deep and 150 km across, with mountains on its northern shore, at 1′.

    The strait, three cells wide and 40 m deep, joins it to the DEM's western edge.
    """
    canvas = Canvas(3.0, 60)
    land = canvas.lowland() + 0.6 * canvas.mountains(15, 50, north=85)
    basin = canvas.patch(35, 85)
    height = (1 - basin) * land + basin * (-2100 + 60 * canvas.fractal(4))
    if strait:
        channel = (np.abs(canvas.north) < 2.5) & (canvas.east < 0)
        height = np.where(channel, np.minimum(height, -40), height)
    return World(canvas.lat, canvas.lon, height, sea=True, spheres=canvas.spheres(80))


@cache
def dry_basin():
    """A plain 400 m below sea level and 70 km across, with highlands to its east, at 1′."""
    canvas = Canvas(3.0, 60)
    land = canvas.lowland() + 0.5 * canvas.mountains(20, 60, east=65)
    basin = canvas.patch(35, 60)
    height = (1 - basin) * land + basin * (-400 + 10 * canvas.fractal(4))
    return World(canvas.lat, canvas.lon, height, spheres=canvas.spheres(80))


@cache
def lone_massif():
    """Steep mountains within 40 km of the centre of a lowland 4° across, at 1′."""
    canvas = Canvas(4.0, 60)
    return World(canvas.lat, canvas.lon, canvas.lowland() + 1.2 * canvas.mountains(25, 40))


@cache
def ore_mountains():
    """Mountains at 1′ over 150 bodies of up to 60 mGal, 5 to 12 km down, which no DEM shows."""
    canvas, random = Canvas(3.5, 60), np.random.default_rng(5)
    north, east, depth, peak = random.uniform(
        [-1.4, -1.4, 5e3, -60], [1.4, 1.4, 12e3, 60], (150, 4)
    ).T
    spheres = list(map(Sphere, north, 10 + east, -depth, peak * MGAL * depth**2 / G))
    height = canvas.lowland() + 0.7 * canvas.mountains(90, 160)
    return World(canvas.lat, canvas.lon, height, spheres=spheres)
