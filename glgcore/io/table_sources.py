"""From a file in any format of tables to its cells, as text."""

from collections.abc import Callable, Generator
from pathlib import Path

from glgcore.io import gis, parquet, rtklib
from glgcore.io.delimited import Cells, split_in_batches
from glgcore.io.files import read_bytes, read_start, unpacked
from glgcore.io.xlsx import table_text


def is_text_or_workbook(path: Path) -> bool:
    start = read_start(path)
    return not (start.startswith((parquet.SIGNATURE, *gis.SIGNATURES)) or gis.GEOJSON.match(start))


def cell_batches(
    path: Path, is_header: Callable[[list[str]], bool], encoding: str | None, size: int | None
) -> Generator[Cells, None, None]:
    """About `size` cells at a time, or all. A workbook or a GIS file is always read whole."""
    start = read_start(path)
    if start.startswith(parquet.SIGNATURE):
        with unpacked(path) as plain:
            yield from parquet.parquet_batches(plain, size)
    elif start.startswith(gis.SIGNATURES):
        with unpacked(path) as plain:
            yield gis.read_layer(plain, encoding, str(path))
    elif gis.GEOJSON.match(start):
        yield gis.read_geojson(read_bytes(path), encoding)
    else:
        for cells in split_in_batches(table_text(path, encoding), str(path), is_header, size):
            if rtklib.is_pos(cells):
                cells = rtklib.pos_cells(cells)
                rtklib.warn_of_quality(cells, str(path))
            yield cells
            del cells
