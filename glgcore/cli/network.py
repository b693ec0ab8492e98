"""``glgcore network``"""

from pathlib import Path
from typing import Annotated

import typer

from glgcore.adjust.networks import adjust_network, refine_datum
from glgcore.base.errors import InputError, warn
from glgcore.base.statistics import statistics
from glgcore.cli import options
from glgcore.cli.running import about
from glgcore.cli.summary import print_statistics, write_summary
from glgcore.io.files import writing_folder
from glgcore.io.lines import read_lines
from glgcore.io.matrices import write_matrix
from glgcore.io.tables import read_table, write_table
from glgcore.report.page import Report

# Some file systems cannot tell h from H.
_SUFFIXES = {"h": "_ellipsoidal", "H": "_levelled", "N": "_geoid", None: ""}


def network(
    lines: Annotated[
        Path,
        typer.Argument(
            metavar="LINES", help="from, to, difference, and sigma or length and order."
        ),
    ],
    output: options.Folder,
    fix: Annotated[
        list[str] | None, typer.Option(metavar="ID=HEIGHT", help="A known height. May be repeated.")
    ] = None,
    marks: Annotated[
        Path | None,
        typer.Option("--marks", metavar="MARKS", help="Write these marks' covariance matrix."),
    ] = None,
    columns: options.Columns = None,
) -> None:
    """Adjust height differences; with a column `kind`, refine a datum from h, H and N."""
    pairs = options.parse_pairs("--fix", "ID=HEIGHT", fix)
    try:
        fixed = {name: float(text) for name, text in pairs.items()}
    except ValueError as error:
        raise InputError(f"--fix is ID=HEIGHT: {error}") from None
    table = read_lines(lines, columns=options.parse_names(columns))
    ids = [] if marks is None else read_table(marks)["id"]
    kinds = list(table["kind"].unique()) if "kind" in table else [None]
    if "kind" in table and fixed:
        raise InputError("with a column `kind`, give known heights as rows with an empty `from`")
    if "kind" not in table and not fixed:
        warn(f"there is no --fix, so {table['from'].iloc[0]} is held at zero")

    with writing_folder(output, protect=[lines, marks]) as folder:
        with about(lines):
            result = (
                refine_datum(table)
                if "kind" in table
                else adjust_network(table, fixed=fixed or None)
            )
            matrices = (
                {} if marks is None else {kind: result.covariance(ids, kind) for kind in kinds}
            )
        for kind, matrix in matrices.items():
            write_matrix(matrix, ids, folder / f"covariance{_SUFFIXES[kind]}.csv")
        write_table(result.heights, folder / "heights.csv")
        write_table(result.residuals, folder / "residuals.csv")
        rows = {
            "residual": statistics(result.residuals.residual),
            "sigma": statistics(result.heights.sigma),
        }
        figures = {"redundancy": result.redundancy, "variance_factor": result.variance_factor}
        headline, heights = result._summary()
        report = Report("Height network", [headline], tables=heights | {"Lines": result.residuals})
        write_summary(
            folder, output, "network", [lines, marks], {"fixed": fixed}, {**figures, **rows}, report
        )

    print("Redundancy {redundancy}, variance factor {variance_factor:.3f}".format(**figures))
    print_statistics("m", rows, decimals=4)
    print(f"Wrote heights.csv, residuals.csv and summary.json to {output}")
