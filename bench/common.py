"""What a benchmark consists of."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

SHARED = Path(os.environ.get("GLGCORE_SHARED", "../shared"))
CANADA = {"region": (-142, -53, 41, 72), "spacing": 1 / 12}


def largest_difference(ours, theirs):
    return float(np.abs(np.asarray(ours) - theirs).max())


@dataclass(frozen=True)
class Case:
    peer: str
    goal: float
    ours: Callable
    theirs: Callable
    tolerance: float
    error: Callable = largest_difference
    #: What to multiply the peer's time by, if it does a sample of the work.
    peer_scale: float = 1.0
    #: A peer that takes minutes is timed once, in the run that is checked.
    slow_peer: bool = False


def on_threads(work, items, threads):
    """NumPy and SciPy release the GIL, so this gives a plain peer as many threads as we have."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
