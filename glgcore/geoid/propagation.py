"""The geoid's error covariance between points, from the model and from the gravity data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from glgcore.base.arrays import Array, coordinates, positive_number
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.errors import InputError, warn
from glgcore.base.grids import Lattice, unpack
from glgcore.base.memory import check_matrix
from glgcore.base.sampling import bilinear_weights, sample
from glgcore.field.model import GravityModel
from glgcore.geoid.kernels import cap_radius, model_share
from glgcore.geoid.quadrature import Quadrature

_BLOCK_ENTRIES = 2**23


def geoid_covariance(
    result: xr.Dataset,
    *,
    lat: ArrayLike,
    lon: ArrayLike,
    model: GravityModel | None = None,
    gravity_error: xr.DataArray | float | None = None,
    threads: int | None = None,
) -> dict[str, Array]:
    """Covariance matrices in m² of a computed geoid at points, as `Adjustment` takes for noise.

    Parameters
    ----------
    result
        From `compute_geoid`, or its ``parts.nc``.
    model
        The model it was computed with, if that has sigmas. This gives ``"N:model"``: the part
        of the model's commission error that the gravity data do not correct.
    gravity_error
        The sigma in mGal of each gravity node, as a grid or a number; by default, the
        result's own from gridding. This gives ``"N:gravity"``. The nodes' errors count as
        independent, so its scale is best calibrated by `VarianceComponents`.
    """
    if not isinstance(result, xr.Dataset) or "removed_series" not in result.attrs:
        raise InputError(
            "this needs a result of compute_geoid, with a kernel other than a function"
        )
    lat, lon = (values.ravel() for values in coordinates(lat, lon))
    check_matrix(lat.size, copies=4)
    series = np.atleast_1d(result.attrs["removed_series"]).astype(np.float64)
    cap = float(result.attrs["cap"])
    noise = {}
    if model is not None:
        # The data around a typical point reach half their width, whatever the cap.
        reach = cap_radius(min(cap, float(result.attrs["data_width"]) / 2))
        share = model_share(series, reach, int(result.attrs["max_degree"]))
        noise["N:model"] = model.error_covariance(lat=lat, lon=lon, weights=share, threads=threads)

    own = result.get("outer_gravity_error")
    lattice, sigmas = unpack(
        gravity_errors(result) if own is None else own.rename(outer_lat="lat", outer_lon="lon")
    )
    if isinstance(gravity_error, xr.DataArray):
        nodes_lat, nodes_lon = lattice.mesh()
        given = sample(gravity_error, lat=nodes_lat, lon=nodes_lon, missing="nan")
        sigmas = np.where(np.isnan(given) | (sigmas == 0), sigmas, given)
        if np.isnan(sigmas).any():
            raise InputError(f"gravity_error must cover all the gravity data, {lattice}")
    elif gravity_error is not None:
        sigmas = np.where(sigmas == 0, 0.0, positive_number("gravity_error", gravity_error))
    gaps = sample(result["faye_anomaly"].isnull(), lat=lat, lon=lon, missing="nan") > 0.5
    if gaps.any():
        warn(
            f"{gaps.sum()} points have no gravity data around them, so their errors are understated"
        )
    if np.isfinite(sigmas).all():
        # This names any point that is outside.
        sample(lattice.grid(sigmas), lat=lat, lon=lon)
        rule = Quadrature(lattice, None, cap, series)
        noise["N:gravity"] = _through_stokes(rule, lattice, sigmas, lat, lon, threads)
    if not noise:
        raise InputError("give the model, or a gravity_error: this result has none of its own")
    return noise


def gravity_errors(grids: Mapping[Any, xr.DataArray]) -> xr.DataArray:
    """The gridding's. For a gravity grid they are NaN, as unknown, and zero in its gaps."""
    if "gravity_error" in grids:
        return grids["gravity_error"]
    faye = grids["faye_anomaly"]
    return faye.copy(data=np.where(faye.isnull(), 0.0, np.nan))


def _through_stokes(
    rule: Quadrature, lattice: Lattice, sigmas: Array, lat: Array, lon: Array, threads: int | None
) -> Array:
    """W Σ Wᵀ, where W is Stokes's integral followed by bilinear sampling."""
    rows, columns, shares = bilinear_weights(lattice, lat, lon)
    shares = (shares * rule.to_metres[rows]).ravel()
    corners = np.arange(rows.size)
    blend = sparse.csr_array((shares, (corners % lat.size, corners)), shape=(lat.size, rows.size))
    rows, columns = rows.ravel(), columns.ravel() % rule.circle
    covariance = np.zeros((lat.size, lat.size))

    def work(band: slice) -> Array:
        weights = np.empty((rows.size, band.stop - band.start, rule.distinct))
        for parallel in np.unique(rows):
            chosen = rows == parallel
            offsets = np.abs(np.arange(rule.distinct) - columns[chosen, None])
            weights[chosen] = rule.weights(parallel, band)[:, offsets].transpose(1, 0, 2)
        weights *= sigmas[band, : rule.distinct]
        return np.asarray(blend @ weights.reshape(rows.size, -1))

    run_blocks(
        work,
        slices(lattice.lat.count, max(1, _BLOCK_ENTRIES // max(rows.size * rule.distinct, 1))),
        lambda _, root: np.copyto(covariance, covariance + root @ root.T),
        threads=threads,
        label="Propagating the noise",
    )
    return covariance
