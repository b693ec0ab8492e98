"""Independent computations that several tests compare with. None of this calls glgcore."""

import mpmath as mp
import numpy as np
import xarray as xr

GRS80 = {"a": 6378137.0, "f": 1 / 298.257222101, "gm": 3.986005e14}


def legendre(n, m, lat):
    """The 4π-normalized function, from its hypergeometric series in as many digits as it needs."""
    with mp.workdps(40):
        colatitude = mp.radians(90 - mp.mpf(lat))
        norm = mp.sqrt((2 - (m == 0)) * (2 * n + 1) * mp.factorial(n + m) / mp.factorial(n - m))
        series = mp.hyp2f1(
            m - n, n + m + 1, m + 1, mp.sin(colatitude / 2) ** 2,
            maxprec=100_000, maxterms=10**6, zeroprec=60_000,
        )  # fmt: skip
        return float(norm * (mp.sin(colatitude) / 2) ** m / mp.factorial(m) * series)


def somigliana(lat):
    """Normal gravity on GRS80 in m/s², with Moritz's constants."""
    sin2 = np.sin(np.radians(lat)) ** 2
    return 9.7803267715 * (1 + 0.001931851353 * sin2) / np.sqrt(1 - 0.0066943800229 * sin2)


def chords(lat, lon, other_lat, other_lon):
    """Chord distances in km, by the haversine."""
    lat, lon = np.radians(np.array([lat, lon]))[:, :, None]
    other_lat, other_lon = np.radians(np.array([other_lat, other_lon]))
    along = np.cos(lat) * np.cos(other_lat) * np.sin((lon - other_lon) / 2) ** 2
    return 2 * 6371.0 * np.sqrt(np.sin((lat - other_lat) / 2) ** 2 + along)


def markov2(distance, variance, length):
    return variance * (1 + distance / length) * np.exp(-distance / length)


def four_parameter(lat, lon):
    lat, lon = np.radians(np.array([lat, lon]))
    return np.column_stack(
        [np.ones_like(lat), np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def grid_of(function, lat, lon, **attrs):
    """A grid of function(lat, lon) on these nodes."""
    lat, lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
    values = function(lat[:, None], lon) + np.zeros((lat.size, lon.size))
    return xr.DataArray(values, coords={"lat": lat, "lon": lon}, attrs=attrs)


def proj_heights(path, lat, lon):
    """The grid's values as PROJ applies them."""
    from pyproj import Transformer

    shift = Transformer.from_pipeline(f"+proj=vgridshift +grids={path} +multiplier=1")
    return shift.transform(np.asarray(lon), np.asarray(lat), np.zeros(len(lat)))[2]


def projector(design, covariance):
    """R = M⁻¹ − M⁻¹A (AᵀM⁻¹A)⁻¹ AᵀM⁻¹, as the papers write it."""
    inverse = np.linalg.inv(covariance)
    normal = design.T @ inverse @ design
    return inverse - inverse @ design @ np.linalg.solve(normal, design.T @ inverse)


def prism_correction(dem, lat, lon, height, radius=166.7e3):
    """The terrain correction in mGal at one point, from Harmonica's prisms in its tangent plane."""
    import harmonica

    e2, sin2 = GRS80["f"] * (2 - GRS80["f"]), np.sin(np.radians(lat)) ** 2
    east = np.radians(GRS80["a"] * np.cos(np.radians(lat)) / np.sqrt(1 - e2 * sin2))
    north = np.radians(GRS80["a"] * (1 - e2) / (1 - e2 * sin2) ** 1.5)
    x, y = np.meshgrid(east * (dem.lon.values - lon), north * (dem.lat.values - lat))
    dx, dy = (x[0, 1] - x[0, 0]) / 2, (y[1, 0] - y[0, 0]) / 2
    used = (np.hypot(x, y) <= radius) & (dem.values != height)
    x, y, rise = x[used], y[used], dem.values[used] - height
    prisms = np.column_stack(
        [x - dx, x + dx, y - dy, y + dy, np.minimum(rise, 0), np.maximum(rise, 0)]
    )
    # Mass above the point is taken away, and the hollows below it are filled.
    origin = np.zeros((3, 1))
    return harmonica.prism_gravity(
        tuple(origin), prisms, -2670 * np.sign(rise), "g_z", parallel=False
    )[0]
