"""Progress bars for the work that `base.blocks` tracks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from glgcore.base.blocks import tracker

if TYPE_CHECKING:
    from rich.console import RenderableType

# Work that ends sooner than this, in seconds, gets no bar.
_PATIENCE = 0.3


@contextmanager
def show_progress() -> Iterator[None]:
    """Within this block, long work shows a bar on standard error, if that is a terminal."""
    token = tracker.set(_Bars().track if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        tracker.reset(token)


class _Bars:
    """A bar for each piece of work under way. A clock runs even while a step cannot report."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True)
        label = progress.TextColumn("{task.description}", markup=False)
        columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
        self._tasks = progress.Progress(label, *columns, console=console)
        # What is printed meanwhile goes above the bars, unless it is meant for a file.
        self._new_display = partial(
            Live, console=console, transient=True, get_renderable=self._shown,
            redirect_stdout=sys.stdout.isatty(),
        )  # fmt: skip
        self._display = self._new_display()

    @contextmanager
    def track(self, label: str, steps: int | None) -> Iterator[Callable[[], None]]:
        task = self._tasks.add_task(label, total=steps)
        if len(self._tasks.task_ids) == 1:
            self._display = self._new_display()
            self._display.start()
        try:
            yield partial(self._tasks.advance, task)
        finally:
            if len(self._tasks.task_ids) == 1:
                self._display.stop()
            self._tasks.remove_task(task)

    def _shown(self) -> "RenderableType":
        lasting = (task for task in self._tasks.tasks if (task.elapsed or 0.0) >= _PATIENCE)
        return self._tasks.make_tasks_table(lasting)
