"""GeoTIFF through GDAL, written in PROJ's profile for vertical grids."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from glgcore.base.arrays import Array, wrap_longitude
from glgcore.base.errors import InputError
from glgcore.base.grids import Axis, Lattice
from glgcore.io.gaps import blank_usual_gaps

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NO_DATA = -32768.0
_LABELS = ("ellipsoid", "tide_system")
# Geographic systems that name an ellipsoid and claim no more.
_EPSG = {"GRS80": 4019, "WGS84": 4326}
# Above this, single precision would be coarser than a tenth of a millimetre.
_SINGLE_PRECISION_LIMIT = 2048.0


def read_geotiff(path: Path) -> xr.DataArray:
    """Read the first band, with its scale and offset applied."""
    import rasterio

    try:
        # Without the option, GDAL misplaces a grid stored from south to north; PROJ does not.
        with (
            rasterio.Env(GTIFF_HONOUR_NEGATIVE_SCALEY="YES"),
            warnings.catch_warnings(
                action="error", category=rasterio.errors.NotGeoreferencedWarning
            ),
            rasterio.open(path.resolve(), driver="GTiff") as file,
        ):
            lattice = _lattice(file)
            stored = file.read(1, masked=True).astype(np.float64).filled(np.nan)
            if file.nodata is None and (file.scales[0], file.offsets[0]) == (1, 0):
                blank_usual_gaps(stored)
            values = stored * file.scales[0] + file.offsets[0]
            labels = {key: file.tags().get(key) for key in _LABELS}
            units = {"metre": "m"}.get(file.units[0], file.units[0] or None)
            rows = slice(None, None, 1 if file.transform.e > 0 else -1)
    except rasterio.errors.NotGeoreferencedWarning:
        raise InputError("the TIFF does not say where it lies") from None
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        raise InputError(f"the TIFF is damaged or cut off: {error.__cause__ or error}") from None
    return lattice.grid(values[rows], units=units, **labels)


def write_geotiff(lattice: Lattice, values: Array, attrs: Mapping[str, Any], path: Path) -> None:
    """Write node values, compressed. A grid in metres, or with no units, is marked as a geoid."""
    import rasterio

    dlat, dlon, west = lattice.lat.step, lattice.lon.step, lattice.lon.first
    if not -180 <= west < 360:
        west = float(wrap_longitude(np.array(west), -180.0))
    dtype = "float64" if (np.abs(values) > _SINGLE_PRECISION_LIMIT).any() else "float32"
    units = attrs.get("units", "")
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=lattice.lat.count,
        width=lattice.lon.count,
        count=1,
        dtype=dtype,
        nodata=_NO_DATA,
        crs=rasterio.CRS.from_epsg(_EPSG.get(attrs.get("ellipsoid", ""), 4326)),
        # GDAL takes the outer corner here, and stores the node.
        transform=rasterio.Affine(dlon, 0, west - dlon / 2, 0, -dlat, lattice.lat.last + dlat / 2),
        compress="deflate",
        predictor=3,
        tiled=max(lattice.shape) > 256,
        bigtiff="if_safer",
    ) as file:
        file.update_tags(
            AREA_OR_POINT="Point", **{key: attrs[key] for key in _LABELS if key in attrs}
        )
        file.set_band_unit(1, "metre" if units == "m" else units)
        if units in ("m", ""):
            file.update_tags(TYPE="VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL")
            file.set_band_description(1, "geoid_undulation")
        file.write(np.where(np.isnan(values), _NO_DATA, values)[::-1].astype(dtype), 1)


def _lattice(file: Any) -> Lattice:
    if file.crs is not None and file.crs.is_projected:
        raise InputError("the grid is in a map projection; reproject it to latitude and longitude")
    if (
        file.crs is not None
        and file.crs.is_geographic
        and not np.isclose(file.crs.units_factor[1], np.pi / 180)
    ):
        raise InputError(f"the grid's coordinates are in {file.crs.units_factor[0]}, not degrees")
    if file.subdatasets:
        raise InputError(f"the TIFF holds {len(file.subdatasets)} grids; extract one of them")
    dlon, skew, left, shear, dlat, top = file.transform[:6]
    if skew or shear or not dlon > 0 or not dlat:
        raise InputError("the grid's rows do not run from west to east along parallels")
    south = min(top + dlat / 2, top + dlat * (file.height - 0.5))
    return Lattice(Axis(south, abs(dlat), file.height), Axis(left + dlon / 2, dlon, file.width))
