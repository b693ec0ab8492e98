"""From gravity data to heights that can be trusted.

- Angles are in degrees, heights in metres, gravity in mGal, and distances in km.
- `lat` and `lon` are keyword-only, and broadcast as in NumPy. Longitudes work from −180 to 180,
  from 0 to 360, and across 180°.
- A region is `(west, east, south, north)`, outer nodes included. A spacing is one step, or the
  steps in latitude and longitude.
- A grid is a `DataArray` on ascending `lat` and `lon` nodes, with NaN in gaps. Its `attrs` have
  `units`, `ellipsoid` and `tide_system` where these are known.
- A table is a `DataFrame` with the columns that `read_table` gives.
- `threads` is the number of threads for the kernels; by default, one for each processor.
  `cluster` is a `dask.distributed.Client`. Results do not depend on either, but for the
  rounding of another processor or of BLAS's threads.
"""

from lazy_loader import attach_stub as _attach_stub

from glgcore._checkout import package_path as _package_path

__path__ = _package_path(__path__)
_load, _, __all__ = _attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("glgcore")
    globals()[name] = _load(name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
