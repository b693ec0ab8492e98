"""netCDF-4 files, through xarray."""

from pathlib import Path

import xarray as xr

from glgcore.base.errors import InputError
from glgcore.io.files import FileName, writing

SIGNATURE = b"\x89HDF"


def write_netcdf(dataset: xr.Dataset, path: FileName) -> None:
    """Write compressed, with checksums so that damage cannot pass for data."""
    encoding = {
        name: {"zlib": True, "complevel": 1, "fletcher32": True}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind == "f" and variable.ndim and variable.size
    }
    with writing(path) as scratch:
        try:
            dataset.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:
            raise OSError(f"{error}; is the disk full?") from None


def read_netcdf(path: Path) -> xr.Dataset:
    """Read a whole file into memory."""
    try:
        return xr.load_dataset(path.resolve(), engine="netcdf4")
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise InputError(f"the file is damaged or cut off: {error}") from None
