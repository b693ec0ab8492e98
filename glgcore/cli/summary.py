"""A run's figures, for the terminal, ``summary.json`` and ``report.html``."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glgcore.base.errors import warn
from glgcore.base.statistics import FIGURES
from glgcore.cli.running import warnings_so_far
from glgcore.report.page import Report, write_report


def print_statistics(unit: str, rows: Mapping[str, Mapping[str, float]], decimals: int) -> None:
    lines = {unit: list(FIGURES)}
    for name, row in rows.items():
        lines[f"  {name.replace('_', ' ')}"] = [
            "-" if np.isnan(row[figure]) else f"{row[figure]:z.{decimals}f}" for figure in FIGURES
        ]
    width = max(10, *(len(cell) + 1 for cells in lines.values() for cell in cells))
    for name, cells in lines.items():
        print(f"{name:<20}" + "".join(cell.rjust(width) for cell in cells))


def print_table(title: str, table: pd.DataFrame | None, decimals: int = 4) -> None:
    if table is not None and len(table):
        print(
            f"\n{title}\n{table.to_string(index=False, float_format=f'{{:z.{decimals}f}}'.format)}"
        )


def write_summary(
    folder: Path,
    destination: Path,
    command: str,
    inputs: Iterable[Path | None],
    settings: Mapping[str, Any],
    figures: Mapping[str, Any],
    report: Report,
) -> None:
    """Record a run, once its other files are in the `folder` that will move to `destination`."""
    outputs = sorted(["report.html", *(file.name for file in folder.iterdir())])
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((destination / "summary.json").read_bytes())["outputs"]
        if stale := [
            name for name in earlier if name not in outputs and (destination / name).exists()
        ]:
            warn(f"{destination} still has {', '.join(stale)} from an earlier run")
    write_report(report, warnings_so_far(), folder / "report.html")
    summary = {
        "command": command,
        "version": version("glgcore"),
        "settings": settings,
        "inputs": [{"path": str(path), "sha256": _checksum(path)} for path in inputs if path],
        "outputs": outputs,
        "figures": figures,
        "warnings": warnings_so_far(),
    }
    text = json.dumps(_plain(summary), indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    """As JSON can hold it: tables as lists of rows, and null for a number that is not finite."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
