"""Writing a file whole or not at all. It is here, below `io`, as a solution saves itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import xarray as xr

from glgcore.base.blocks import track
from glgcore.base.errors import InputError
from glgcore.base.work_folders import work_folder

# GDAL and other programs let these overrule a grid's own place, scale, gaps or values.
_AFTER_THE_NAME = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
_FOR_THE_ENDING = {".tif": (".tfw", ".tifw"), ".tiff": (".tfw", ".tiffw")}


@contextmanager
def writing(name: str | PathLike[str]) -> Iterator[Path]:
    """Give a scratch path, which becomes the file only if the block succeeds."""
    target = Path(name).resolve()
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{name}: cannot write: it is not a regular file")
        with work_folder(target.parent) as scratch, track(f"Writing {target.name}", None):
            yield scratch / target.name
            move_into_place(scratch / target.name, target, Path(name))
    except OSError as error:
        raise InputError(f"{name}: cannot write: {error.strerror or error}") from error


def move_into_place(file: Path, target: Path, *other_names: Path) -> None:
    """Replace the `target`, and remove the side-cars that described its earlier content."""
    file.replace(target)
    for name in (target, *other_names):
        stale = [Path(f"{name}{ending}") for ending in _AFTER_THE_NAME]
        stale += [name.with_suffix(each) for each in _FOR_THE_ENDING.get(name.suffix.lower(), ())]
        for path in stale:
            path.unlink(missing_ok=True)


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
            raise OSError(f"{error}; is the disk full?") from error
