"""A gravimetric geoid and quasigeoid by remove-compute-restore."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from glgcore.base.arrays import Array, positive_number
from glgcore.base.ellipsoids import MGAL, as_ellipsoid, normal_gravity
from glgcore.base.errors import InputError, warn
from glgcore.base.grids import Lattice, check_units, unpack
from glgcore.field.model import GravityModel
from glgcore.geoid.kernels import WongGore
from glgcore.geoid.resampling import cell_means
from glgcore.geoid.stokes import stokes

if TYPE_CHECKING:
    from boule import Ellipsoid

GRAVITATIONAL_CONSTANT = 6.6743e-11
CRUSTAL_DENSITY = 2670.0
# What the Earth has, with room to spare: units, lowest and highest value.
_PLAUSIBLE = {
    "the free-air anomaly grid": ("mGal", -700.0, 1500.0),
    "the DEM": ("m", -11_500.0, 9000.0),
    "the terrain correction grid": ("mGal", -100.0, 500.0),
}


def compute_geoid(
    model: GravityModel,
    *,
    gravity: xr.DataArray,
    dem: xr.DataArray,
    terrain_correction: xr.DataArray | None = None,
    max_degree: int | None = None,
    kernel: WongGore | Literal["auto"] | None = "auto",
    cap: float | None = None,
    density: float = CRUSTAL_DENSITY,
    ellipsoid: "str | Ellipsoid" = "GRS80",
    threads: int | None = None,
) -> xr.Dataset:
    """Compute a geoid on the nodes of a grid of free-air anomalies.

    N = N_model + Stokes(Δg + c − Δg_model) − πGρH²/γ, and ζ = N − Δg_Bouguer H/γ̄.

    Parameters
    ----------
    gravity
        Free-air anomalies in mGal. In a gap, the residual is taken as zero.
    dem, terrain_correction
        Heights H in metres and corrections c in mGal, on any nodes that cover `gravity`.
        Heights below zero count as sea.
    max_degree
        The degree to which the model is removed and restored; by default, all of it.
    kernel
        A `WongGore`, None for Stokes's own, or ``"auto"``: a taper from the degree whose
        wavelength fits once across the data to the one that fits twice.
    cap
        The radius of integration in degrees; by default, all the data.
    density
        Of the topography, in kg/m³.

    Returns
    -------
    A Dataset of ``geoid`` and ``quasigeoid`` and of every grid on the way to them.
    """
    if not isinstance(model, GravityModel):
        raise InputError(f"model must be a GravityModel, as from read_model, not {model!r}")
    if not 500 < positive_number("density", density) < 6000:
        raise InputError(f"a density of {density:g} kg/m³ is not that of ice or rock")
    reference = as_ellipsoid(ellipsoid)
    lattice, free_air = _checked(gravity, "the free-air anomaly grid")
    if min(lattice.shape) < 2 or np.isnan(free_air).all():
        raise InputError("the free-air anomaly grid needs values on at least 2 × 2 nodes")
    height, height_squared = _topography(dem, lattice)
    correction = _terrain_correction(terrain_correction, lattice)

    model_anomaly, model_geoid = (
        model.grid(
            quantity,
            region=lattice.region,
            spacing=lattice.spacing,
            max_degree=max_degree,
            ellipsoid=reference,
            threads=threads,
        ).values
        for quantity in ("gravity_anomaly", "height_anomaly")
    )
    _check_scale(free_air, model_anomaly)
    _check_place(model, lattice, free_air, model_anomaly, max_degree)
    residual = _residual(free_air + correction, model_anomaly)
    degree = model.max_degree if max_degree is None else int(max_degree)
    chosen = _choose_kernel(kernel, lattice, np.isfinite(free_air), degree)
    residual_geoid = stokes(lattice.grid(residual), kernel=chosen, cap=cap, threads=threads).values

    lat = lattice.latitudes[:, None]
    slab = 2 * np.pi * GRAVITATIONAL_CONSTANT * density
    indirect = -slab / 2 * height_squared / normal_gravity(reference, lat)
    geoid = model_geoid + residual_geoid + indirect
    bouguer = model_anomaly + residual - slab * height / MGAL
    separation = bouguer * MGAL * height / normal_gravity(reference, lat, height / 2)

    parts = {
        "geoid": (geoid, "m"),
        "quasigeoid": (geoid - separation, "m"),
        "model_geoid": (model_geoid, "m"),
        "residual_geoid": (residual_geoid, "m"),
        "indirect_effect": (indirect, "m"),
        "separation": (separation, "m"),
        "height": (height, "m"),
        "free_air": (free_air, "mGal"),
        "terrain_correction": (correction, "mGal"),
        "model_anomaly": (model_anomaly, "mGal"),
        "residual_anomaly": (residual, "mGal"),
        "bouguer_anomaly": (bouguer, "mGal"),
    }
    frame = {"ellipsoid": reference.name, "tide_system": model.tide_system}
    settings = {"model": model.name, "max_degree": degree, "kernel": str(chosen or "Stokes")}
    return xr.Dataset(
        {name: lattice.grid(part, units=units, **frame) for name, (part, units) in parts.items()},
        attrs={**frame, **settings, "cap": 180.0 if cap is None else cap, "density": density},
    )


def _checked(grid: xr.DataArray, what: str) -> tuple[Lattice, Array]:
    units, lowest, highest = _PLAUSIBLE[what]
    lattice, values = unpack(grid, what)
    check_units(grid, units, what)
    wild = np.argwhere((values < lowest) | (values > highest) | (values == -9999))
    if wild.size:
        row, column = wild[0]
        raise InputError(
            f"{what} has {values[row, column]:g} at lat {lattice.latitudes[row]:g}, "
            f"lon {lattice.lon.nodes[column]:g}, "
            f"where real ones have {lowest:g} to {highest:g} {units}; "
            "is it the right grid, in the right units, with its gaps marked?"
        )
    return lattice, values


def _topography(dem: xr.DataArray, lattice: Lattice) -> tuple[Array, Array]:
    """The means of H and of H² in each cell."""
    nodes, heights = _checked(dem, "the DEM")
    land = np.maximum(heights, 0.0)
    return cell_means(nodes, land, lattice, "the DEM"), cell_means(
        nodes, land**2, lattice, "the DEM"
    )


def _terrain_correction(grid: xr.DataArray | None, lattice: Lattice) -> Array:
    if grid is None:
        warn("no terrain correction was given; in mountains that costs centimetres to decimetres")
        return np.zeros(lattice.shape)
    what = "the terrain correction grid"
    return cell_means(*_checked(grid, what), lattice, what)


def _check_scale(free_air: Array, model_anomaly: Array) -> None:
    """Anomalies in Gal or m/s² are all near zero, which no range check would notice."""
    size, expected = np.nanmax(np.abs(free_air)), np.abs(model_anomaly).max()
    if 0 < size < min(0.5, expected / 100):
        raise InputError(
            f"the free-air anomalies reach only {size:.2g}, where the model's reach "
            f"{expected:.0f} mGal; are they in Gal or m/s²?"
        )


def _check_place(
    model: GravityModel, lattice: Lattice, free_air: Array, model_anomaly: Array, degree: int | None
) -> None:
    """Data that the model explains far better with lat and lon exchanged have them swapped."""
    known = np.flatnonzero(np.isfinite(free_air))
    chosen = np.unravel_index(known[np.linspace(0, known.size - 1, 397).astype(int)], lattice.shape)
    lat, lon = (nodes[chosen] for nodes in lattice.mesh())
    observed, misfit = free_air[chosen], np.std((free_air - model_anomaly)[chosen])
    if np.abs(lon).max() <= 90 and misfit > 0.9 * observed.std():
        swapped = model.at("gravity_anomaly", lat=lon, lon=lat, max_degree=degree)
        if np.std(observed - swapped) < 0.7 * min(misfit, observed.std()):
            raise InputError("the anomalies fit the model only with lat and lon swapped; are they?")


def _residual(faye: Array, model_anomaly: Array) -> Array:
    gaps = np.isnan(faye)
    if gaps.any():
        warn(f"{gaps.sum()} of {gaps.size} nodes have no gravity; the model alone counts there")
    return np.where(gaps, 0.0, faye - model_anomaly)


def _choose_kernel(
    kernel: WongGore | Literal["auto"] | None, lattice: Lattice, has_data: Array, degree: int
) -> WongGore | None:
    if isinstance(kernel, str):
        if kernel != "auto":
            raise InputError(f"kernel must be 'auto', None or a WongGore, not {kernel!r}")
        return _default_kernel(lattice, has_data, degree)
    if isinstance(kernel, WongGore) and kernel.removed_share()[degree + 1 :].any():
        raise InputError(
            f"{kernel} takes out degrees that the model, to degree {degree}, does not restore"
        )
    return kernel


def _default_kernel(lattice: Lattice, has_data: Array, degree: int) -> WongGore | None:
    """Leave to the model the wavelengths that the data cannot determine.

    Data w degrees across say nothing of waves longer than w, and resolve those that
    fit twice. The model must restore whatever is taken out, so its degree is the limit.
    """
    rows, columns = np.flatnonzero(has_data.any(axis=1)), np.flatnonzero(has_data.any(axis=0))
    south_north = (np.ptp(rows) + 1) * lattice.lat.step
    middle = math.radians(lattice.latitudes[rows[[0, -1]]].mean())
    # Around the globe, the data are what the widest stretch without them leaves.
    turn = lattice.lon.period or 2 * lattice.lon.count
    west_east = (
        (turn + 1 - np.diff(columns, append=columns[0] + turn).max())
        * lattice.lon.step
        * math.cos(middle)
    )
    end = min(round(720 / min(south_north, west_east)), degree)
    return WongGore(end // 2, end) if end >= 4 else None
