"""Grids written by GDAL, or in its formats, as a GIS would leave them."""

import numpy as np
import rasterio


def write_raster(path, values, y, x, crs="EPSG:4326", unit=None, driver="GTiff", **options):
    """``values[y, x]`` or ``values[band, y, x]``, on ascending nodes."""
    bands = np.reshape(values, (-1, len(y), len(x)))
    dy, dx = y[1] - y[0], x[1] - x[0]
    transform = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dy, y[-1] + dy / 2)
    with rasterio.open(
        path, "w", driver, len(x), len(y), len(bands), crs, transform, bands.dtype, **options
    ) as file:
        file.write(bands[:, ::-1])
        if unit:
            file.set_band_unit(1, unit)
    return path


def write_vrt(path, sources, more=""):
    """35 × 20 cells of 3′ from 51°N 8°E. A source is a name, its part, its place and more XML."""
    parts = [
        f'<ComplexSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
        f'<SrcRect xOff="{left}" yOff="{top}" xSize="{width}" ySize="{height}"/>'
        f'<DstRect xOff="{x}" yOff="{y}" xSize="{width}" ySize="{height}"/>{rest}</ComplexSource>'
        for name, (left, top, width, height), (x, y), rest in sources
    ]
    path.write_text(
        '<VRTDataset rasterXSize="35" rasterYSize="20"><SRS>EPSG:4326</SRS>'
        "<GeoTransform>8, 0.05, 0, 51, 0, -0.05</GeoTransform>"
        f'{more}<VRTRasterBand dataType="Float64" band="1"><NoDataValue>-5</NoDataValue>'
        f"{''.join(parts)}</VRTRasterBand></VRTDataset>"
    )
    return path
