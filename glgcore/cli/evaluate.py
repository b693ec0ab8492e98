"""``glgcore evaluate``"""

from pathlib import Path
from typing import Annotated

import typer

from glgcore.adjust import evaluation
from glgcore.adjust.surfaces import NAMES
from glgcore.base.errors import InputError
from glgcore.cli import options
from glgcore.cli.running import about
from glgcore.cli.summary import print_table, write_summary
from glgcore.io.files import writing_folder
from glgcore.io.grids import read_grid
from glgcore.io.models import is_model, model_files, read_model
from glgcore.io.tables import read_table, write_table

_TITLES = {
    "statistics": "h - H - N before and after the fit, m",
    "relative": "Relative accuracy by baseline length",
    "differences": "Differences between the geoids, m",
    "interpolators": "Interpolators at withheld marks, m",
}


def evaluate(
    marks: options.Marks,
    geoid: Annotated[
        list[str], typer.Option(metavar="GRID", help="A grid or a global model. May be repeated.")
    ],
    output: options.Folder,
    surface: Annotated[str, typer.Option(metavar="NAME", help=", ".join(NAMES))] = "4-parameter",
    area: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=W/E/S/N", help="By default, the marks' column `region`."),
    ] = None,
    control: options.Control = None,
    interpolators: Annotated[bool, typer.Option(help="Compare the six interpolators.")] = True,
    max_degree: options.MaxDegree = None,
    epoch: options.Epoch = None,
    columns: options.Columns = None,
    grid_columns: options.GridColumns = None,
    threads: options.Threads = None,
) -> None:
    """Judge geoid grids and global models against marks."""
    if len(set(geoid)) < len(geoid):
        raise InputError("the same --geoid is given twice")
    boxes = options.parse_pairs("--area", "NAME=W/E/S/N", area)
    regions = {name: options.parse_region(text) for name, text in boxes.items()}
    table = read_table(marks, columns=options.parse_names(columns))
    others = None if control is None else read_table(control, columns=options.parse_names(columns))
    short = [Path(source).name for source in geoid]
    geoids: dict[str, evaluation.Geoid] = {}
    inputs = [marks, control]
    for name, source in zip(short if len(set(short)) == len(short) else geoid, geoid, strict=True):
        if is_model(source):
            model = read_model(source, epoch=epoch)
            geoids[name] = model if max_degree is None else model.truncated(max_degree)
            inputs += model_files(source)
        else:
            geoids[name] = read_grid(source, columns=options.parse_names(grid_columns))
            inputs.append(Path(source))

    with writing_folder(output, protect=inputs) as folder:
        with about(marks):
            result = evaluation.evaluate(
                table,
                geoids,
                surface=surface,
                regions=regions or None,
                control=others,
                interpolators=interpolators,
                threads=threads,
            )
        for name in (*_TITLES, "misclosures"):
            write_table(getattr(result, name), folder / f"{name}.csv")
        figures = {name: getattr(result, name) for name in (*_TITLES, "rejected")}
        settings = {"surface": surface, "regions": regions, "max_degree": max_degree}
        write_summary(folder, output, "evaluate", inputs, settings, figures)

    print(f"{len(result.misclosures):,} marks, {len(result.rejected)} left out; surface {surface}")
    for name, title in _TITLES.items():
        print_table(title, figures[name], decimals=2 if name == "relative" else 4)
    print(f"\nWrote these tables and summary.json to {output}")
