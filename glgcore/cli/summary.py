"""A run's figures, for the terminal and for ``summary.json``."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glgcore.cli.running import warnings_so_far

Statistics = dict[str, float | None]

_FIGURES = ("min", "max", "mean", "std", "rms")


def statistics(values: ArrayLike) -> Statistics:
    """The usual figures of the values that are not NaN; None where there are too few."""
    data = np.asarray(values, dtype=np.float64)
    data = data[np.isfinite(data)]
    if not data.size:
        return {"count": 0, **dict.fromkeys(_FIGURES)}
    return {
        "count": data.size,
        "min": float(data.min()),
        "max": float(data.max()),
        "mean": float(data.mean()),
        "std": float(data.std(ddof=1)) if data.size > 1 else None,
        "rms": float(np.sqrt(np.mean(data**2))),
    }


def print_statistics(unit: str, rows: Mapping[str, Statistics], decimals: int) -> None:
    print(f"{unit:<20}" + "".join(f"{figure:>10}" for figure in _FIGURES))
    for name, row in rows.items():
        cells = (
            "-" if row[figure] is None else f"{row[figure]:z.{decimals}f}" for figure in _FIGURES
        )
        print(f"  {name.replace('_', ' '):<18}" + "".join(f"{cell:>10}" for cell in cells))


def write_summary(
    folder: Path,
    command: str,
    inputs: Iterable[Path | None],
    settings: Mapping[str, Any],
    figures: Mapping[str, Any],
) -> None:
    """Record a run, once its other files are in the folder."""
    summary = {
        "command": command,
        "version": version("glgcore"),
        "settings": settings,
        "inputs": [{"path": str(path), "sha256": _checksum(path)} for path in inputs if path],
        "outputs": sorted(file.name for file in folder.iterdir()),
        "figures": figures,
        "warnings": warnings_so_far(),
    }
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
