"""Closed loops on the Earth's own field, seen from a plain at sea level.

The truth is EGM2008 to degree 1440, at places all over the Earth. The model that a user has ends
lower, and has random errors.
"""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import glgcore as glg

DEGREE, SIZE, SPACING = 1440, 3.0, 0.04
#: In km: the radius of a gap, and how near its edge a node is near the data's edge.
GAP, RIM = 40.0, 20.0


@cache
def earth():
    return glg.read_model("EGM2008").truncated(DEGREE)


def faulty_model(random, degree, errors=1.0, stated=1.0):
    """The truth to a degree, with `errors` times EGM2008's own. It states `stated` times those."""
    true = earth().truncated(degree)
    variances = np.asarray(true.degree_variances("height_anomaly")["error"])
    degrees = np.arange(degree + 1)
    sigma_c = np.tri(degree + 1) * np.sqrt(variances / (2 * degrees + 1))[:, None] / true.radius
    sigma_s = sigma_c * (degrees > 0)
    return glg.GravityModel(
        random.normal(true.c, errors * sigma_c),
        random.normal(true.s, errors * sigma_s),
        gm=true.gm,
        radius=true.radius,
        **({"sigma_c": stated * sigma_c, "sigma_s": stated * sigma_s} if stated else {}),
    )


class Plain:
    """A square of `size` degrees of arc, anywhere between 55°S and 55°N, with a gap in its data."""

    def __init__(self, seed, size=SIZE):
        self.random = np.random.default_rng(seed)
        lat, lon = round(self.random.uniform(-55, 55)), round(self.random.uniform(-180, 180))
        self.centre, self.cos, self.size = (lat, lon), np.cos(np.radians(lat)), size
        across = SPACING * round(size / 2 / self.cos / SPACING)
        along = SPACING * round(size / 2 / SPACING)
        self.region = (lon - across, lon + across, lat - along, lat + along)
        self.nodes = {"region": self.region, "spacing": SPACING, "ellipsoid": "GRS80"}
        self.geoid = self.true("height_anomaly")
        self.dem = xr.zeros_like(self.geoid).drop_attrs()

    def true(self, quantity):
        return earth().grid(quantity, **self.nodes)

    def from_gap(self, lat, lon):
        """In km. The gap is north-east of the centre."""
        north, east = lat - self.centre[0], (lon - self.centre[1]) * self.cos
        return 111.2 * np.hypot(north - self.size / 8, east - self.size / 8)

    def stations(self, count, noise=1.0, gap=GAP):
        west, east, south, north = self.region
        lat, lon = self.random.uniform([south, west], [north, east], (count, 2)).T
        true = glg.sample(self.true("gravity_anomaly"), lat=lat, lon=lon, method="bicubic")
        table = pd.DataFrame({"lat": lat, "lon": lon, "H": 0.0})
        table["free_air"] = self.random.normal(true, noise)
        return table[self.from_gap(lat, lon) > gap].reset_index(drop=True)

    def grid(self, noise=1.0, gap=GAP):
        true = self.true("gravity_anomaly")
        noisy = true.copy(data=self.random.normal(true, noise))
        return noisy.where(self.from_gap(true.lat, true.lon) > gap)

    def computed(self, model, gravity, **options):
        return glg.compute_geoid(model, gravity=gravity, dem=self.dem, **self.nodes | options)

    @property
    def places(self):
        """Flags on the nodes, for each kind of place."""
        lat, lon = self.geoid.lat, self.geoid.lon
        north, east = abs(lat - self.centre[0]), abs(lon - self.centre[1]) * self.cos
        from_edge = 111.2 * (self.size / 2 - np.maximum(north, east))
        from_gap = self.from_gap(lat, lon)
        return {
            "among the data": ((from_edge > 3 * RIM) & (from_gap > GAP + RIM)).values,
            "in the gap": (from_gap < 0.8 * GAP).values,
            "near the edge": (from_edge < RIM).values,
        }
