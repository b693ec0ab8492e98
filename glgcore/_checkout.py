"""Keeps a source checkout from shadowing the installed package."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


def package_path(own: list[str]) -> list[str]:
    """Where glgcore's modules are to come from.

    Python started in a checkout finds the sources first, and they have no compiled
    kernels. The modules then come from the installed package.
    """
    if not (Path(own[0]).parent / "meson.build").is_file():
        return own
    checkout = Path(own[0]).parent.resolve()
    spec = PathFinder.find_spec("glgcore", [p for p in sys.path if Path(p).resolve() != checkout])
    if spec is None or spec.origin is None:
        raise ImportError(
            f"glgcore is not installed, and the sources in {checkout} are not compiled; "
            "run `make install` there and use .venv/bin/python"
        )
    return [str(Path(spec.origin).parent)]
