"""``glgcore transform``"""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from glgcore.base.blocks import track
from glgcore.cli import options
from glgcore.cli.running import about
from glgcore.io.files import refuse_overwriting
from glgcore.io.solution import load_solution
from glgcore.io.tables import read_batches, table_writer

# Hundredths of a millimetre.
_DECIMALS = 5
_ROWS_SHOWN = 3
# A text file is read so many cells at a time, whatever its length.
_BATCH_CELLS = 1_200_000


def transform(
    points: Annotated[
        Path, typer.Argument(metavar="POINTS", help="A table with lat, lon, h and perhaps sigma_h.")
    ],
    solution: Annotated[Path, typer.Option(metavar="FILE", help="solution.nc, from adjust.")],
    output: options.File,
    columns: options.Columns = None,
    threads: options.Threads = None,
) -> None:
    """Turn GNSS heights h into levelled heights H, each with its sigma."""
    refuse_overwriting([output], [points, solution])
    transformer = load_solution(solution, threads=threads)._transformer()
    shown, count = "", 0
    with table_writer(output) as write, track("Transforming", None) as advance:
        for table in read_batches(points, options.parse_names(columns), _BATCH_CELLS):
            with about(points):
                result = transformer(table).round({"H": _DECIMALS, "sigma_H": _DECIMALS})
            write(result)
            shown, count = shown or _first_rows(result), count + result.H.count()
            advance()
    transformer.warn()
    print(f"{shown}\nWrote {count:,} heights to {output}")


def _first_rows(result: pd.DataFrame) -> str:
    rows = result[["id", "lat", "lon", "h", "H", "sigma_H"]].head(_ROWS_SHOWN)
    return str(rows.round({"h": 3, "H": 3, "sigma_H": 3}).to_string(index=False))
