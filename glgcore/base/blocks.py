"""The one place where work runs in parallel, reports progress and yields to Ctrl-C.

Callers cut their work into blocks without regard to the thread count and get the
results in order, so no result depends on it. No thread outlives a call, which
keeps the library safe after ``fork``.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from glgcore.base.arrays import whole_number

Block = TypeVar("Block")
Result = TypeVar("Result")
#: Given a label and the number of steps, if known, yields a function to call after each step.
Tracker = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]

tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


@contextmanager
def track(label: str, steps: int | None) -> Iterator[Callable[[], None]]:
    """Report a piece of work to whoever is listening."""
    listener = tracker.get()
    if listener is None:
        yield lambda: None
    else:
        with listener(label, steps) as advance:
            yield advance


def slices(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into blocks of `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def thread_count(threads: int | None) -> int:
    """The number asked for, or else that of the processors this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, 4096)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_blocks(
    work: Callable[[Block], Result],
    blocks: Sequence[Block],
    collect: Callable[[Block, Result], None] | None = None,
    *,
    threads: int | None,
    label: str,
) -> None:
    """Call `work` on every block, then `collect` on the calling thread, in the blocks' order."""
    workers = min(thread_count(threads), len(blocks))
    with track(label, len(blocks)) as advance:

        def finish(block: Block, result: Result) -> None:
            if collect is not None:
                collect(block, result)
            advance()

        if workers <= 1:
            for block in blocks:
                finish(block, work(block))
        else:
            _run_in_pool(work, blocks, finish, workers)


def _run_in_pool(
    work: Callable[[Block], Result],
    blocks: Sequence[Block],
    finish: Callable[[Block, Result], None],
    workers: int,
) -> None:
    pool = ThreadPoolExecutor(workers, thread_name_prefix="glgcore")
    pending: deque[tuple[Block, Future[Result]]] = deque()

    def finish_oldest() -> None:
        block, future = pending.popleft()
        finish(block, future.result())

    try:
        for block in blocks:
            pending.append((block, pool.submit(work, block)))
            # A short queue bounds the memory that uncollected results hold.
            if len(pending) > 4 * workers:
                finish_oldest()
        while pending:
            finish_oldest()
    finally:
        pool.shutdown(cancel_futures=True)
