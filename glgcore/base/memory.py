"""Refusing dense matrices that cannot fit, before any work is done."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from glgcore.base.errors import InputError

# Where Linux lists a process's control groups, and where it keeps them.
_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> int:
    """The most bytes that this process could get, be it in a container or a batch job."""
    limits = [sys.maxsize]
    # Windows has neither of these.
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _limit_files() -> Iterator[Path]:
    """Those of this process's groups and of their parents, in either version of the interface."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        group = Path(line.rpartition(":")[2].lstrip("/"))
        for folder in (group, *group.parents):
            yield _ALL_GROUPS / folder / "memory.max"
            yield _ALL_GROUPS / "memory" / folder / "memory.limit_in_bytes"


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
