"""GeoTIFF and ESRI's text grids, read through GDAL, which also reprojects them."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, warn
from glgcore.base.grids import Axis, Lattice
from glgcore.io.geotiff import LABELS
from glgcore.io.stored import StoredGrid, is_usual_gap

# No compression packs more values than this into a byte, but for grids too small to matter.
_VALUES_PER_BYTE = {"GTiff": 2000, "AAIGrid": 0.5}


@contextmanager
def open_with_gdal(path: Path, driver: str) -> Iterator[StoredGrid]:
    """The first band, with its scale and offset applied."""
    import rasterio
    from rasterio import errors
    from rasterio._err import CPLE_BaseError

    try:
        with ExitStack() as stack:
            # Without the first, GDAL misplaces a grid stored from south to north; PROJ does not.
            stack.enter_context(
                rasterio.Env(GTIFF_HONOUR_NEGATIVE_SCALEY="YES", AAIGRID_DATATYPE="Float64")
            )
            with warnings.catch_warnings(action="error", category=errors.NotGeoreferencedWarning):
                file = stack.enter_context(rasterio.open(path.resolve(), driver=driver))
            nodes = file.width * file.height
            if nodes > 2**20 and nodes > _VALUES_PER_BYTE[driver] * path.stat().st_size:
                raise InputError(
                    f"the header promises {file.height} × {file.width} values, "
                    "more than the file holds"
                )
            if file.subdatasets:
                raise InputError(
                    f"the TIFF holds {len(file.subdatasets)} grids; extract one of them"
                )
            view = file
            if file.crs is not None and file.crs.is_projected:
                warn(f"{path}: reprojected from {file.crs.to_string()[:60]} to degrees")
                view = stack.enter_context(_in_degrees(file))
            yield _grid(file, view)
    except errors.NotGeoreferencedWarning:
        raise InputError("the image does not say where it lies") from None
    except (errors.RasterioError, errors.CRSError, CPLE_BaseError, UnicodeError) as error:
        raise InputError(f"the grid is damaged or cut off: {error.__cause__ or error}") from None


def _in_degrees(file: Any) -> Any:
    from rasterio.enums import Resampling
    from rasterio.vrt import WarpedVRT

    return WarpedVRT(
        file, crs="EPSG:4326", resampling=Resampling.bilinear, dtype="float64", nodata=np.nan,
        # GDAL's default would let positions err by an eighth of a cell.
        tolerance=1e-4,
    )  # fmt: skip


def _grid(file: Any, view: Any) -> StoredGrid:
    if (
        view.crs is not None
        and view.crs.is_geographic
        and not np.isclose(view.crs.units_factor[1], np.pi / 180)
    ):
        raise InputError(f"the grid's coordinates are in {view.crs.units_factor[0]}, not degrees")
    dlon, skew, left, shear, dlat, top = view.transform[:6]
    if skew or shear or not dlon > 0 or not dlat:
        raise InputError("the grid's rows do not run from west to east along parallels")
    south = min(top + dlat / 2, top + dlat * (view.height - 0.5))
    lattice = Lattice(Axis(south, abs(dlat), view.height), Axis(left + dlon / 2, dlon, view.width))
    scale, offset = file.scales[0], file.offsets[0]

    def read(rows: slice, columns: slice) -> Array:
        span = (
            (rows.start, rows.stop)
            if dlat > 0
            else (view.height - rows.stop, view.height - rows.start)
        )
        with np.errstate(all="ignore"):
            masked = view.read(1, masked=True, window=(span, (columns.start, columns.stop)))
            stored: Array = masked.astype(np.float64).filled(np.nan)
            if file.nodata is None and (scale, offset) == (1, 0):
                stored[is_usual_gap(stored)] = np.nan
            return np.asarray(stored[:: 1 if dlat > 0 else -1] * scale + offset)

    units = {"metre": "m"}.get(file.units[0], file.units[0] or None)
    return StoredGrid(
        lattice, read, {"units": units, **{key: file.tags().get(key) for key in LABELS}}
    )
