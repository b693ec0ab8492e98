"""The sparse solver and streaming, at a nation's size. Each step is a process of its own.

python bench/national.py [agreement] [marks] [stations] [airborne] [rows] [adjust] [dem] [growth]
"""

import contextlib
import io
import multiprocessing
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import simulated
from common import SHARED
from scipy import ndimage

import glgcore as glg
from glgcore.base.threads import thread_count


def _measured(function, *arguments):
    started = time.perf_counter()
    result = function(*arguments)
    # Unlike ru_maxrss, this does not start from the parent's.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return result, time.perf_counter() - started, int(peak) * 1024 / 1e9


def apart(function, *arguments):
    """A function's result, its seconds and its process's peak in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, *arguments).result()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def agreement():
    """Each solver fits its own covariance. They are compared at withheld marks and on a grid."""
    norway = glg.read_table(SHARED / "data/norway/gps_levelling_data.txt")
    geoid = glg.read_grid(SHARED / "data/norway/egm2008_norway.gtx")
    for name, table, options in [
        ("Norway", norway, {"geoid": geoid}),
        ("simulated", simulated.marks(12_500, (0, 20, 40, 54)), {}),
    ]:
        kept, results = table.index % 5 > 0, []
        for solver in ("dense", "sparse"):
            started = time.perf_counter()
            solution = glg.Adjustment(table[kept], solver=solver, **options).solve()
            print(f"{name}, {kept.sum():,} marks, {solver}: {time.perf_counter() - started:.1f} s")
            withheld = solution.predict(lat=table.lat[~kept], lon=table.lon[~kept])
            with warnings.catch_warnings(action="ignore"):
                results.append([withheld, solution.grid(spacing=0.25)])
        for where, dense, sparse in zip(("withheld marks", "a grid"), *results, strict=True):
            print(
                f"  at {where}: {1000 * rms(sparse.correction - dense.correction):.2f} mm RMS, "
                f"sigmas within {float(abs(sparse.sigma / dense.sigma - 1).max()):.1%}"
            )


def _ours(known, new):
    check = glg.Adjustment(known).solve().validate(new)
    return check.difference.to_numpy(), check.sigma.to_numpy()


def _gpboost(known, new):
    """Matérn's function of order 3/2 is the second-order Markov function; it fits one scale."""
    import gpboost

    points, others = (simulated.cartesian(table.lat, table.lon) for table in (known, new))
    design, other_design = (np.insert(xyz / 6371, 0, 1.0, axis=1) for xyz in (points, others))
    model = gpboost.GPModel(
        gp_coords=points, cov_function="matern", cov_fct_shape=1.5, gp_approx="vecchia",
        num_neighbors=30, num_parallel_threads=thread_count(None),
    )  # fmt: skip
    model.fit(y=known.h_minus_H.to_numpy(), X=design)
    found = model.predict(gp_coords_pred=others, X_pred=other_design, predict_var=True)
    return new.h_minus_H.to_numpy() - found["mu"], np.sqrt(found["var"])


def marks():
    """Fit 100,000 marks, then predict 10,000 more with sigmas."""
    table, times = simulated.marks(110_000), []
    for name, function in (("glgcore", _ours), ("GPBoost", _gpboost)):
        (errors, sigmas), seconds, peak = apart(function, table[:100_000], table[100_000:])
        times.append(seconds)
        print(
            f"{name}: {seconds:.1f} s, {peak:.2f} GB, {1000 * rms(errors):.3f} mm RMS, "
            f"{np.mean(np.abs(errors) < 1.96 * sigmas):.1%} within their 95% intervals"
        )
    print(f"Ratio: {times[1] / times[0]:.1f}")


def _geoid(stations, dem):
    with warnings.catch_warnings(action="ignore"):
        result = glg.compute_geoid(glg.read_model("EGM96"), gravity=stations, dem=dem)
    return result.bouguer_anomaly, result.gravity_error, result.station_rejected.values


def stations():
    """A whole geoid from stations 1.8 km apart, of which one in 2,000 is 30 mGal off."""
    random, model, times = np.random.default_rng(0), glg.read_model("EGM96"), []
    local = simulated.markov_field(((10.0, 12.0),), random)
    for count in (100_000, 1_000_000):
        half = 8 * np.sqrt(count / 1e6)
        dem = simulated.hills((-half - 1, half + 1, -half - 1, half + 1), 1 / 60)
        lat, lon = random.uniform(-half, half, (2, count))
        height = glg.sample(dem, lat=lat, lon=lon)
        bouguer = model.at("gravity_anomaly", lat=lat, lon=lon) + local(lat, lon)
        free_air = random.normal(bouguer, 1.0) + 0.11197 * (height - 600)
        free_air -= glg.terrain_correction(dem, lat=lat, lon=lon, height=height)
        free_air[::2000] += 30
        table = pd.DataFrame({"lat": lat, "lon": lon, "H": height, "free_air": free_air})
        (grid, sigma, rejected), seconds, peak = apart(_geoid, table, dem)
        times.append(seconds)
        inside = {"lat": slice(-half, half, 9), "lon": slice(-half, half, 9)}
        nodes = nodes_of(grid.sel(inside))
        errors = grid.sel(inside).values.ravel() + 0.11197 * 600 - local(**nodes)
        errors -= model.at("gravity_anomaly", **nodes)
        print(
            f"{count:,} stations onto {grid.shape}: {seconds:.0f} s, {peak:.2f} GB; errors of "
            f"{rms(errors):.2f} mGal RMS, stated as {rms(sigma.sel(inside)):.2f}; {rejected.sum()} "
            f"rejected, with {rejected[::2000].sum()} of the {count // 2000} blunders"
        )
    print(f"Ten times the stations take {times[1] / times[0]:.1f} times as long")


def _joint_geoid(gravity, dem, region):
    options = {"region": region, "spacing": 1 / 60, "max_degree": 360}
    with warnings.catch_warnings(action="ignore"):
        result = glg.compute_geoid(glg.read_model("EGM2008"), gravity=gravity, dem=dem, **options)
    return result[["quasigeoid", "quasigeoid_sigma", "height", "source_sigma"]]


def _under_hills(earth, lat, lon, height):
    """The anomaly and ζ of EGM2008 plus the hills, which count as a sheet 600 m up."""
    where = {"lat": lat, "lon": lon}
    zeta = earth.at("height_anomaly", **where, height=height)
    anomaly = earth.at("gravity_anomaly", **where, height=height + zeta)
    for wave, k in simulated.hill_waves(lat, lon):
        attraction = 0.11197 * wave * np.exp(-k * (height - 600))
        anomaly, zeta = anomaly + attraction, zeta + attraction / k / 980_000
    return anomaly, zeta


def airborne():
    """60,000 stations with a gap of 130 km, and 60 lines of 5,000 samples, over 5° × 8°."""
    random, earth, region = np.random.default_rng(0), glg.read_model("EGM2008"), (-102, -94, 36, 41)
    dem = simulated.hills((-103, -93, 35, 42), 1 / 120)

    def from_centre(lat, lon):
        return 111.2 * np.hypot(lat - 38.5, (lon + 98) * np.cos(np.radians(38.5)))

    def observed(lat, lon, height, errors):
        free_air = _under_hills(earth, lat, lon, height)[0] + errors
        return pd.DataFrame({"lat": lat, "lon": lon, "H": height, "free_air": free_air})

    places = random.uniform([36, -102], [41, -94], (70_000, 2))
    lat, lon = places[from_centre(*places.T) > 65][:60_000].T
    ground = observed(lat, lon, glg.sample(dem, lat=lat, lon=lon), random.normal(0, 1, lat.size))
    lat, lon = (each.ravel() for each in np.mgrid[36:41:60j, -102:-94:5000j])
    errors = random.normal(0, 2, (60, 1)) + random.normal(0, 1.5, (60, 5000))
    flights = observed(lat, lon, 4000.0, errors.ravel()).assign(platform="air")

    result, seconds, peak = apart(_joint_geoid, [ground, flights], dem, region)
    print(f"{result.height.shape} nodes: {seconds:.0f} s, {peak:.2f} GB")
    print(f"noise of {result.source_sigma.values.round(2)} mGal, for 1 and 1.5")
    inside = result.sel(lat=slice(36.5, 40.5, 4), lon=slice(-101.5, -94.5, 4))
    nodes = nodes_of(inside)
    true = _under_hills(earth, **nodes, height=inside.height.values.ravel())[1]
    errors, sigmas = inside.quasigeoid.values.ravel() - true, inside.quasigeoid_sigma.values.ravel()
    for name, some in (("in", from_centre(**nodes) < 65), ("outside", from_centre(**nodes) > 65)):
        error, sigma = 100 * rms(errors[some]), 100 * rms(sigmas[some])
        print(f"{name} the gap: {error:.1f} cm RMS, stated as {sigma:.1f}")


def nodes_of(grid):
    lat, lon = np.meshgrid(grid.lat, grid.lon, indexing="ij")
    return {"lat": lat.ravel(), "lon": lon.ravel()}


def _command(*words):
    from glgcore.cli.app import app

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        app([str(word) for word in words], standalone_mode=False)


def rows():
    """Ten million points in no order, through a dense solution and through a sparse one."""
    random, region = np.random.default_rng(0), simulated.UNITED_STATES
    geoid = glg.read_model("EGM96").grid("geoid", region=(-130, -60, 20, 55), spacing=1 / 30)
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "points.csv").open("w") as file:
            file.write("id,lat,lon,h\n")
            for first in range(0, 10**7, 10**5):
                table = random.uniform([*region[::2], 0], [*region[1::2], 3000], (10**5, 3))
                file.writelines(
                    f"P{first + n},{lat:.8f},{lon:.8f},{h:.3f}\n"
                    for n, (lon, lat, h) in enumerate(table.tolist())
                )
        for count in (500, 100_000):
            table = simulated.marks(count)
            table["h_minus_H"] += glg.sample(geoid, lat=table.lat, lon=table.lon)
            solution = glg.Adjustment(table, geoid=geoid).solve()
            solution.save(f"{folder}/solution.nc")
            words = ["transform", f"{folder}/points.csv", "--solution", f"{folder}/solution.nc"]
            _, seconds, peak = apart(_command, *words, "-o", f"{folder}/heights.csv")
            print(f"{count:,} marks, {solution.solver}: {seconds:.0f} s, {peak:.2f} GB")


def adjust():
    """All of ``glgcore adjust`` on Norway, from the start of its process."""
    norway = SHARED / "data/norway"
    words = [norway / "gps_levelling_data.txt", "--geoid", norway / "egm2008_norway.gtx"]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, "-m", "glgcore", "adjust", *words, "-o", folder]
        subprocess.run(command, check=True, capture_output=True)
    print(f"{time.perf_counter() - started:.1f} s")


def _write_coast(folder):
    terrain = simulated.coast((5, 13, 43, 48), 1 / 1200)
    gravity = glg.read_model("EGM2008").grid(
        "gravity_anomaly", region=(5, 13, 43, 48), spacing=1 / 60
    )
    land = np.maximum(terrain.values[::20, ::20], 0.0)
    gravity += 0.112 * (land - ndimage.gaussian_filter(land, 4))
    glg.write_grid(terrain, f"{folder}/dem.tif")
    glg.write_grid(gravity, f"{folder}/gravity.tif")
    return terrain.size


def dem():
    """``glgcore geoid`` from a 1′ gravity grid and a 3″ DEM of mountains and a sea, 5° × 8°."""
    with tempfile.TemporaryDirectory() as folder:
        nodes, _, _ = apart(_write_coast, folder)
        words = ["--gravity", f"{folder}/gravity.tif", "--dem", f"{folder}/dem.tif"]
        _, seconds, peak = apart(
            _command, "geoid", "--model", "EGM2008", *words, "-o", f"{folder}/out"
        )
    print(f"{nodes:,} nodes: {seconds:.0f} s, {peak:.2f} GB")


def _snooping(count):
    """One mark in fifty is 30 cm off, and those all lie together."""
    half = 5 * np.sqrt(count / 1e4)
    table = simulated.marks(count, (-half, half, -half, half))
    crowd = np.argsort(np.hypot(table.lat, table.lon).to_numpy())[: count // 10 : 5]
    table.loc[crowd, "h_minus_H"] += 0.3
    signal = glg.Markov2(0.05**2, 150.0) + glg.Markov2(0.02**2, 20.0)
    solution = glg.Adjustment(table, signal=signal, noise={"h": simulated.NOISE}).solve()
    return lambda: glg.StatisticalTests(solution).snooping()


def _network(count):
    """A square net of levelling lines."""
    names = np.arange(round(count**0.5) ** 2).reshape(round(count**0.5), -1)
    starts, ends = (
        np.append(*each).astype(str)
        for each in ((names[:-1], names[:, :-1]), (names[1:], names[:, 1:]))
    )
    errors = np.random.default_rng(0).normal(0, 0.001, starts.size)
    lines = pd.DataFrame({"from": starts, "to": ends, "difference": errors, "sigma": 0.001})
    return lambda: glg.adjust_network(lines).heights


def growth():
    """The time for ten times the input, where it could grow faster than that."""
    for prepare, count in ((_snooping, 5000), (_network, 2000)):
        times = []
        with warnings.catch_warnings(action="ignore"):
            for work in map(prepare, (count, 10 * count)):
                started = time.perf_counter()
                work()
                times.append(time.perf_counter() - started)
        print(f"{prepare.__name__[1:]}, {count:,} and {10 * count:,}: {np.round(times, 2)} s")


CASES = {
    case.__name__: case
    for case in (agreement, marks, stations, airborne, rows, adjust, dem, growth)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(f"-- {name}", flush=True)
        CASES[name]()
