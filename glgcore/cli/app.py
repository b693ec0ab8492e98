"""The entry point."""

import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from glgcore.cli.adjust import adjust
from glgcore.cli.baselines import baselines
from glgcore.cli.convert import convert
from glgcore.cli.demo import demo
from glgcore.cli.evaluate import evaluate
from glgcore.cli.field import field
from glgcore.cli.geoid import geoid
from glgcore.cli.network import network
from glgcore.cli.running import StrictCommand, guarded
from glgcore.cli.synth import synth
from glgcore.cli.transform import transform

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS = (demo, synth, geoid, field, evaluate, adjust, transform, network, baselines, convert)
for command in _COMMANDS:
    app.command(cls=StrictCommand)(guarded(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"glgcore {version('glgcore')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """From gravity data to heights that can be trusted."""


def main() -> None:
    # Unwinding removes the half-written files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    app(prog_name="glgcore")
