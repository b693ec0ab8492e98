"""The one place where work runs in parallel, reports progress and yields to Ctrl-C.

Callers cut their work into blocks without regard to the thread count or the cluster, and get
the results in order, so no result depends on how they are shared out. No thread outlives a
call, which keeps the library safe after ``fork``.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from glgcore.base.threads import blas_limited_to, keep_to_one_thread, thread_count

if TYPE_CHECKING:
    from distributed import Client

    from glgcore.base.cluster import Cluster

Block = TypeVar("Block")
Result = TypeVar("Result")
#: Given a label and the number of steps, if known, yields a function to call after each step.
Tracker = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]

tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)
_cluster: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)


@contextmanager
def running_on(client: "Client | None") -> Iterator[None]:
    """Within this, portable blocks go to a Dask client. With None, nothing changes."""
    cluster = _cluster.get()
    if client is not None:
        from glgcore.base.cluster import Cluster

        cluster = Cluster(client)
    token = _cluster.set(cluster)
    try:
        yield
    finally:
        _cluster.reset(token)


@contextmanager
def track(label: str, steps: int | None) -> Iterator[Callable[[], None]]:
    """Report a piece of work to whoever is listening."""
    listener = tracker.get()
    if listener is None:
        yield lambda: None
    else:
        with listener(label, steps) as advance:
            yield advance


def slices(end: int, size: int, first: int = 0) -> list[slice]:
    """Cut ``range(first, end)`` into blocks of `size`."""
    return [slice(start, min(start + size, end)) for start in range(first, end, size)]


def run_blocks(
    work: Callable[[Block], Result],
    blocks: Sequence[Block],
    collect: Callable[[Block, Result], None] | None = None,
    *,
    threads: int | None,
    label: str,
    portable: bool = False,
) -> None:
    """Call `work` on every block, then `collect` on the calling thread, in the blocks' order.

    `portable` work may run on a cluster: it changes nothing but returns its result, and all
    that it refers to is sent along.
    """
    workers, cluster = min(thread_count(threads), len(blocks)), _cluster.get()
    if portable and cluster is not None and blocks:
        results = cluster.results(work, blocks)
    elif workers > 1:
        results = _in_pool(work, blocks, workers)
    else:
        results = (work(block) for block in blocks)
    with track(label, len(blocks)) as advance, closing(results):
        for block, result in zip(blocks, results, strict=True):
            if collect is not None:
                collect(block, result)
            advance()


def _in_pool(
    work: Callable[[Block], Result], blocks: Sequence[Block], workers: int
) -> Generator[Result]:
    pool = ThreadPoolExecutor(workers, "glgcore", initializer=keep_to_one_thread)
    pending: deque[Future[Result]] = deque()
    # The pool's threads take the place of BLAS's.
    with blas_limited_to(1):
        try:
            for block in blocks:
                pending.append(pool.submit(work, block))
                # A short queue bounds the memory that uncollected results hold.
                if len(pending) > 4 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
