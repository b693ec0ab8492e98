"""One self-contained HTML page."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from glgcore.base.blocks import track

_MOST_ROWS = 200


@dataclass(frozen=True)
class Report:
    title: str
    #: The first sentence is the headline.
    verdict: Sequence[str]
    #: By caption, a function that draws on axes.
    plots: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame | None] = field(default_factory=dict)
    rejected: pd.DataFrame | None = None
    #: By a table's title, the sentences that go above it.
    notes: Mapping[str, Sequence[str]] = field(default_factory=dict)


@track("Drawing the report", None)
def write_report(report: Report, warnings: Sequence[str], path: Path) -> None:
    import jinja2

    source = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    text = page.render(
        report=report,
        warnings=warnings,
        rejected=_table(report.rejected),
        images={caption: _image(draw) for caption, draw in report.plots.items()},
        tables={title: html for title, table in report.tables.items() if (html := _table(table))},
        version=version("glgcore"),
    )
    path.write_text(text, encoding="utf-8")


def _table(table: pd.DataFrame | None) -> str:
    """HTML in which pandas has escaped the cells."""
    if table is None or table.empty:
        return ""
    with pd.option_context("display.max_colwidth", None):
        return str(
            table.to_html(
                index=False,
                border=0,
                na_rep="–",
                max_rows=_MOST_ROWS,
                float_format="{:z.4f}".format,
            )
        )


def _image(draw: Callable[[Any], Any]) -> str:
    # A bare figure needs no display, and leaves pyplot's state alone.
    from matplotlib.figure import Figure

    figure, png = Figure(figsize=(5.4, 4), dpi=120), io.BytesIO()
    # Fixed margins take half the time of a layout engine.
    figure.subplots_adjust(left=0.14, right=0.95, bottom=0.13, top=0.97)
    draw(figure.add_subplot())
    figure.savefig(png, format="png", metadata={"Software": None})
    return base64.b64encode(png.getvalue()).decode()
