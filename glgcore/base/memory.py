"""Refusing dense matrices that cannot fit, before any work is done."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from glgcore.base.errors import InputError

# A container's limit, under each version of Linux's control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """The most bytes that this process could get."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(what: str, doubles: int, remedy: str = "use fewer points") -> None:
    """Refuse work that holds more numbers at once than memory does."""
    # Small work is too frequent, and too safe, to look the limit up for.
    if doubles > 2**24 and 8 * doubles > (limit := memory_limit()):
        raise InputError(
            f"{what} needs {8 * doubles / 1e9:,.1f} GB of memory, and there are "
            f"{limit / 1e9:,.1f} GB; {remedy}"
        )


def check_matrix(count: int, copies: int = 1) -> None:
    """Refuse a covariance matrix of which these many copies cannot fit."""
    check_memory(f"the covariance matrix of {count:,} points", copies * count**2)
