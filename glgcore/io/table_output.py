"""Writing tables, as CSV or Parquet."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd

from glgcore.base.errors import InputError
from glgcore.base.output import writing
from glgcore.io.files import FileName

Writer = Callable[[pd.DataFrame], None]

# What a spreadsheet would evaluate, as opposed to a signed number or angle.
_FORMULA = re.compile(r"[=@]|[-+].*[-+*/(=|!]\D|[-+]\d+[-+*/]\d|[-+][A-Za-z]")
_PARQUET = (".parquet", ".pq")
_NOT_TABLES = (".tif", ".tiff", ".gtx", ".nc", ".xlsx", ".xls", ".gz", ".gpkg", ".shp", ".geojson")


def write_table(table: pd.DataFrame, path: FileName) -> None:
    """Write Parquet if the name says so, and else CSV in UTF-8, with every digit.

    In CSV, a quote keeps a would-be formula as text.
    """
    with table_writer(path) as write:
        write(table)


@contextmanager
def table_writer(path: FileName) -> Iterator[Writer]:
    """`write_table` for a table that comes in batches."""
    check_table_name(path)
    writer = _parquet_writer if Path(path).suffix.lower() in _PARQUET else _csv_writer
    with writing(path) as scratch, writer(scratch) as write:
        yield write


def check_table_name(path: FileName) -> None:
    if Path(path).suffix.lower() in _NOT_TABLES:
        raise InputError(f"{path}: a table is written as CSV or Parquet; name the file accordingly")


def without_guard(cells: list[str]) -> list[str]:
    """Text as it was before `write_table` put a quote before it."""
    return [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell, 1) else cell for cell in cells]


@contextmanager
def _csv_writer(path: Path) -> Iterator[Writer]:
    with path.open("w", encoding="utf-8", newline="") as file:

        def write(table: pd.DataFrame) -> None:
            guarded = table.copy(deep=False)
            for name in table.select_dtypes(exclude=["number", "bool"]):
                if pd.api.types.infer_dtype(table[name]) == "string":
                    guarded[name] = _with_guard(table[name])
            guarded.to_csv(file, index=False, header=file.tell() == 0)

        yield write


def _with_guard(cells: "pd.Series[str]") -> "pd.Series[str]":
    is_formula = cells.str.match(f"(?:{_FORMULA.pattern})", na=False).astype(bool)
    return cells.where(~is_formula, "'" + cells[is_formula]) if is_formula.any() else cells


@contextmanager
def _parquet_writer(path: Path) -> Iterator[Writer]:
    import pyarrow as pa
    from pyarrow import parquet

    with ExitStack() as stack:
        files: list[parquet.ParquetWriter] = []

        def write(table: pd.DataFrame) -> None:
            batch = pa.Table.from_pandas(table, preserve_index=False).replace_schema_metadata()
            if not files:
                files.append(stack.enter_context(parquet.ParquetWriter(path, batch.schema)))
            files[0].write_table(batch.cast(files[0].schema))

        yield write
