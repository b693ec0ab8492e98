"""netCDF through xarray: whole datasets, and grids as GMT and GDAL write them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, some_of
from glgcore.base.grids import Axis, Lattice
from glgcore.base.output import write_netcdf
from glgcore.io.files import read_start
from glgcore.io.stored import StoredGrid, between_nodes

SIGNATURE = b"\x89HDF"
SIGNATURES = (SIGNATURE, b"CDF\x01", b"CDF\x02")
_AXES = {"lat": ("lat", "latitude", "y"), "lon": ("lon", "longitude", "x")}
_MAIN_VARIABLES = ("geoid", "hybrid", "z", "Band1")


def write_netcdf_grid(grid: xr.DataArray, path: Path) -> None:
    attrs = {
        key: value for key, value in grid.attrs.items() if isinstance(value, str | int | float)
    }
    dataset = grid.drop_attrs(deep=False).assign_attrs(attrs).to_dataset(name=grid.name or "z")
    dataset["lat"].attrs["standard_name"], dataset["lon"].attrs["standard_name"] = (
        "latitude",
        "longitude",
    )
    write_netcdf(dataset.assign_attrs(Conventions="CF-1.8"), path)


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """Open a file lazily. Whatever its library finds wrong in it becomes an `InputError`."""
    # netCDF's own library reads a classic file that was cut off as zeros; SciPy's does not.
    engine: Literal["netcdf4", "scipy"] = (
        "netcdf4" if read_start(path).startswith(SIGNATURE) else "scipy"
    )
    try:
        with xr.open_dataset(path.resolve(), engine=engine, decode_times=False) as dataset:
            yield dataset
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"the file is too large for the memory, or damaged: {error}") from None
    except (
        OSError,
        RuntimeError,
        ValueError,
        AttributeError,
        TypeError,
        LookupError,
    ) as error:
        raise InputError(f"the file is damaged or cut off: {error}") from None


def netcdf_grid(dataset: xr.Dataset) -> StoredGrid:
    if {"x_range", "y_range", "dimension", "z"} <= set(dataset):
        return _old_gmt(dataset)
    grids = {}
    for name, variable in dataset.data_vars.items():
        dims = {
            dim: axis
            for dim in variable.dims
            for axis, names in _AXES.items()
            if str(dim).lower() in names
        }
        flat = variable.squeeze(
            [dim for dim in variable.dims if dim not in dims and variable.sizes[dim] == 1],
            drop=True,
        )
        if flat.ndim == 2 and set(dims.values()) == set(_AXES) and set(dims) <= set(flat.coords):
            grids[str(name)] = flat.rename(dims).transpose("lat", "lon")
    chosen = list(grids) if len(grids) == 1 else [name for name in _MAIN_VARIABLES if name in grids]
    if not chosen:
        raise InputError(
            f"expected one variable on lat and lon, but found {some_of(list(grids)) or 'none'}"
        )
    grid = grids[chosen[0]]
    grid = grid.isel(
        {axis: slice(None, None, -1) for axis in _AXES if grid[axis][0] > grid[axis][-1]}
    )
    lattice = Lattice(*(Axis.through(axis, grid[axis].values) for axis in _AXES))

    def read(rows: slice, columns: slice) -> Array:
        return np.array(grid[rows, columns].values, dtype=np.float64)

    labels = {key: grid.attrs.get(key) for key in ("units", "ellipsoid", "tide_system")}
    return StoredGrid(lattice, read, {key: value or None for key, value in labels.items()})


def _old_gmt(dataset: xr.Dataset) -> StoredGrid:
    columns, rows = (int(count) for count in dataset["dimension"].values)
    bounds = []
    for name, count in (("y_range", rows), ("x_range", columns)):
        low, high = dataset[name].values
        inset = (high - low) / count / 2 if dataset["z"].attrs.get("node_offset") else 0.0
        bounds += [float(low + inset), float(high - inset)]
    return StoredGrid.of(
        between_nodes(bounds, rows, columns), dataset["z"].values.reshape(rows, columns)[::-1]
    )
