"""``glgcore transform``"""

from pathlib import Path
from typing import Annotated

import typer

from glgcore.cli import options
from glgcore.cli.running import about
from glgcore.io.files import refuse_overwriting
from glgcore.io.solution import load_solution
from glgcore.io.tables import read_table, write_table

# Hundredths of a millimetre.
_DECIMALS = 5
_ROWS_SHOWN = 3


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
    table = read_table(points, columns=options.parse_names(columns))
    solved = load_solution(solution, threads=threads)
    with about(points):
        result = solved.transform(table).round({"H": _DECIMALS, "sigma_H": _DECIMALS})
    write_table(result, output)
    shown = result[["id", "lat", "lon", "h", "H", "sigma_H"]].head(_ROWS_SHOWN)
    print(shown.round({"h": 3, "H": 3, "sigma_H": 3}).to_string(index=False))
    print(f"Wrote {result.H.count():,} heights to {output}")
