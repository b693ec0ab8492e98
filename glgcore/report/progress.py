"""Progress bars for the work that `base.blocks` runs."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from glgcore.base.blocks import tracker

# Work that ends sooner than this, in seconds, gets no bar.
_PATIENCE = 0.3


@contextmanager
def show_progress() -> Iterator[None]:
    """Within this block, long work shows a bar on standard error, if that is a terminal."""
    token = tracker.set(_bar if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        tracker.reset(token)


@contextmanager
def _bar(label: str, steps: int | None) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import Progress

    progress = Progress(console=Console(stderr=True), transient=True)
    task = progress.add_task(label, total=steps)
    started = time.monotonic()
    with ExitStack() as stack:
        # Work inside this work is part of its bar.
        stack.callback(tracker.reset, tracker.set(None))

        def advance() -> None:
            progress.advance(task)
            if not progress.live.is_started and time.monotonic() - started > _PATIENCE:
                stack.callback(progress.stop)
                progress.start()

        yield advance
