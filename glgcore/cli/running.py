"""What every command does alike: progress, warnings, and one message on bad input."""

import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import typer

from glgcore.base.errors import InputError, InputWarning, NotEstimableError
from glgcore.report.progress import show_progress

_caught: ContextVar[list[warnings.WarningMessage]] = ContextVar("caught")


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Run a command. It ends with its warnings, or else with one error and exit code 2."""

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> None:
        try:
            with (
                show_progress(),
                warnings.catch_warnings(record=True) as caught,
                ExitStack() as stack,
            ):
                warnings.simplefilter("always", InputWarning)
                stack.callback(_caught.reset, _caught.set(caught))
                command(*args, **kwargs)
                messages = warnings_so_far()
        except (InputError, NotEstimableError, MemoryError) as error:
            cause = "not enough memory: " if isinstance(error, MemoryError) else ""
            print(f"error: {cause}{error}", file=sys.stderr)
            raise typer.Exit(2) from None
        for message in messages:
            print(f"warning: {message}", file=sys.stderr)

    return run


def warnings_so_far() -> list[str]:
    """The distinct warnings of the running command."""
    return list(dict.fromkeys(str(warning.message) for warning in _caught.get([])))


@contextmanager
def about(*paths: Path | None) -> Iterator[None]:
    """Say in which file the library found a fault, or in which of several."""
    try:
        yield
    except (InputError, NotEstimableError) as error:
        files = " or ".join(str(path) for path in paths if path is not None)
        raise type(error)(f"{files}: {error}") from None
