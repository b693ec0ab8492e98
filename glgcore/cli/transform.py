"""``glgcore transform``"""

from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from glgcore.base.blocks import track
from glgcore.base.errors import InputError
from glgcore.cli import options
from glgcore.cli.running import about
from glgcore.io.files import refuse_overwriting
from glgcore.io.solution import load_solution
from glgcore.io.table_options import TableOptions
from glgcore.io.table_output import table_writer
from glgcore.io.tables import PointFile

# Hundredths of a millimetre.
_DECIMALS = 5
_ROWS_SHOWN = 3
# A text file is read so many cells at a time, whatever its length.
_BATCH_CELLS = 1_200_000
_ASSUMED = {"sigma_h": "no sigma of h, so each is taken to be as good as the marks' h"}


def transform(
    points: Annotated[
        Path, typer.Argument(metavar="POINTS", help="A table with lat, lon, h and perhaps sigma_h.")
    ],
    solution: Annotated[Path, typer.Option(metavar="FILE", help="solution.nc, from adjust.")],
    output: options.File,
    columns: options.Columns = None,
    crs: options.Crs = None,
    height_unit: options.HeightUnit = None,
    angles: options.Angles = None,
    encoding: options.Encoding = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Sum over all the marks, not just to 0.2 mm. Slow.")
    ] = False,
    threads: options.Threads = None,
) -> None:
    """Turn GNSS heights h into levelled heights H, each with its sigma."""
    refuse_overwriting([output], [points, solution])
    source = PointFile(
        points, TableOptions.of(columns, crs, height_unit, angles, encoding), _ASSUMED
    )
    transformer = load_solution(solution, threads=threads)._transformer(exact)
    shown, count = "", 0
    with table_writer(output) as write, track("Transforming", None) as advance:
        for table in source.batches(_BATCH_CELLS):
            with about(points):
                result = transformer(table).round({"H": _DECIMALS, "sigma_H": _DECIMALS})
            write(source.in_own_unit(result))
            shown, count = shown or _first_rows(result, source), count + result.H.count()
            advance()
        if not count:
            raise InputError(f"{points}: no point has a height h")
    transformer.warn()
    print(f"{shown}\nWrote {count:,} heights to {output}")


def _first_rows(result: pd.DataFrame, source: PointFile) -> str:
    rows = source.in_own_unit(result[["id", "lat", "lon", "h", "H", "sigma_H"]].head(_ROWS_SHOWN))
    return str(rows.round(dict.fromkeys(rows.columns[3:], 3)).to_string(index=False))
