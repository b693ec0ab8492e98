"""Made-up campaigns on the ground and in the air, whose truth is EGM2008 to degree 2190."""

from functools import cache

import boule
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage
from worlds import rms

import glgcore as glg

KM = 111.2


@cache
def earth():
    return glg.read_model("EGM2008")


@cache
def model():
    """What the user has: degrees 361 to 2190 must come from the data."""
    return earth().truncated(360)


def with_gnss_heights(table):
    """What a crew with no levelling would have of these anomalies: gravity, and h."""
    where, height = {"lat": table.lat.values, "lon": table.lon.values}, table.H.values
    ellipsoidal = height
    for _ in range(2):
        ellipsoidal = height + earth().at("height_anomaly", **where, height=ellipsoidal)
    normal = boule.GRS80.normal_gravity((None, where["lat"], height))
    atmosphere = 0.874 - 9.9e-5 * height + 3.56e-9 * height**2
    observed = {"h": ellipsoidal, "gravity": table.free_air + normal - atmosphere}
    return table.drop(columns=["H", "free_air"]).assign(**observed)


class Campaign:
    """A plain 2 m high and `size` km across. Its stations leave a round `gap` so many km across."""

    def __init__(self, lat=39.0, lon=-106.5, size=330.0, gap=130.0, seed=0):
        self.lat, self.lon, self.size, self.gap = lat, lon, size, gap
        self.random, self.cos = np.random.default_rng(seed), np.cos(np.radians(lat))
        along, across = (np.ceil(30 * size / 2 / KM / cos + 1) / 30 for cos in (1, self.cos))
        region = lon - across, lon + across, lat - along, lat + along
        self.nodes = {"region": region, "spacing": 1 / 30}
        self.quasigeoid = earth().grid("height_anomaly", **self.nodes)
        self.dem = xr.full_like(self.quasigeoid, 2.0).drop_attrs()
        north, east = self.km(self.dem.lat, self.dem.lon)
        self.from_centre = np.hypot(north, east)
        self.from_edge = size / 2 - np.maximum(abs(north), abs(east))

    def km(self, lat, lon):
        return KM * (lat - self.lat), KM * self.cos * (lon - self.lon)

    def table(self, north, east, height, noise):
        """With the true anomalies plus `noise`. The model counts heights from the ellipsoid."""
        where = {"lat": self.lat + north / KM, "lon": self.lon + east / KM / self.cos}
        ellipsoidal = height + glg.sample(self.quasigeoid, **where)
        anomaly = earth().at("gravity_anomaly", **where, height=ellipsoidal)
        return pd.DataFrame(where | {"H": height, "free_air": anomaly + noise})

    def steps(self, step):
        return np.arange(-(self.size // 2 // step), self.size // 2 // step + 0.5) * step

    def stations(self, step=6.0, noise=0.5):
        north, east = (each.ravel() for each in np.meshgrid(self.steps(step), self.steps(step)))
        north, east = (each + self.random.uniform(-1, 1, each.size) for each in (north, east))
        kept = np.hypot(north, east) >= self.gap / 2
        return self.table(north[kept], east[kept], 2.0, self.random.normal(0, noise, kept.sum()))

    def flights(self, height=4000.0, step=1.0, noise=1.5, bias=2.0, smoothing=0.0, reach=np.inf):
        """Lines 9 km apart that run east. Their noise is smoothed over `smoothing` km.

        Each line's true bias is left in `biases`.
        """
        across, along = (each[abs(each) < reach] for each in (self.steps(9.0), self.steps(step)))
        north, east = np.meshgrid(across, along, indexing="ij")
        errors = self.random.normal(size=north.shape)
        if smoothing:
            errors = ndimage.gaussian_filter1d(errors, smoothing / step, mode="wrap")
        names = [f"L{number:02}" for number in range(across.size)]
        self.biases = pd.Series(self.random.normal(0, bias, across.size), names)
        errors = noise * errors / errors.std() + self.biases.to_numpy()[:, None]
        table = self.table(north.ravel(), east.ravel(), height, errors.ravel())
        return table.assign(platform="air", line=np.repeat(names, along.size))

    def anomaly_grid(self):
        """The true anomalies on the DEM's nodes."""
        lat, lon = (each.values for each in xr.broadcast(self.dem.lat, self.dem.lon))
        height = self.quasigeoid.values
        return self.dem.copy(data=earth().at("gravity_anomaly", lat=lat, lon=lon, height=height))

    def computed(self, gravity, given=None, **options):
        given = given or model()
        return glg.compute_geoid(given, gravity=gravity, dem=self.dem, **self.nodes | options)

    def errors(self, result, where):
        """Those of the quasigeoid and its sigmas, in cm at the nodes `where`."""
        error = result.quasigeoid.values - self.quasigeoid.values
        return 100 * np.array([error, result.quasigeoid_sigma.values])[:, where.values]

    @property
    def in_gap(self):
        return self.from_centre < self.gap / 2

    @property
    def among_stations(self):
        return (self.from_centre > self.gap / 2 + 10) & (self.from_edge > 60)

    def rms(self, result, where):
        return rms(self.errors(result, where)[0])
