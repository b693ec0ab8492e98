"""Writing a file whole or not at all. It is here, below `io`, as a solution saves itself."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import xarray as xr

from glgcore.base.errors import InputError


@contextmanager
def writing(name: str | PathLike[str]) -> Iterator[Path]:
    """Give a scratch path, which becomes the file only if the block succeeds."""
    target = Path(name).resolve()
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{name}: cannot write: it is not a regular file")
        with tempfile.TemporaryDirectory(prefix=".glgcore-", dir=target.parent) as scratch:
            yield Path(scratch, target.name)
            Path(scratch, target.name).replace(target)
    except OSError as error:
        raise InputError(f"{name}: cannot write: {error.strerror or error}") from None


def write_netcdf(dataset: xr.Dataset, path: str | PathLike[str]) -> None:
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
