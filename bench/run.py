"""Check each case against its reference, then time it beside its peer on equal threads.

python bench/run.py [--threads N] [--all | CASE ...]
"""

import argparse
import math
import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

import field_cases
import geoid_cases
import height_cases
import job_cases
from threadpoolctl import threadpool_limits

from glgcore._ext import VARIANT
from glgcore.base.threads import thread_count

CASES = field_cases.CASES | geoid_cases.CASES | height_cases.CASES | job_cases.CASES
#: What runs unless more is asked for, in about five minutes.
QUICK = (
    *("help", "transform-file", "transform-dense", "transform-sparse", "terrain"),
    *("canada-ducc0", "world-ducc0", "stokes", "stokes-tolerance", "covariance", "sampling"),
)
ROUNDS = 3
PACKAGES = (
    "glgcore",
    "numpy",
    "scipy",
    "pyfftw",
    "pyharm",
    "ducc0",
    "pyshtools",
    "harmonica",
    "pykrige",
    "scikit-learn",
    "pyproj",
)


def timed(call):
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--threads", type=int, default=min(2, thread_count(None)))
    parser.add_argument("--all", action="store_true", help="every case, not just the quick set")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")

    print(f"{processor()}, {os.cpu_count()} CPUs, {VARIANT}; threads: {arguments.threads}")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    print(
        f"{'case':<18}{'peer':<16}{'error':>9}{'ours, s':>9}{'peer, s':>9}{'ratio':>7}{'goal':>6}"
    )
    for name in arguments.cases or (CASES if arguments.all else QUICK):
        with threadpool_limits(arguments.threads):
            case = CASES[name](arguments.threads)
            theirs, reference = timed(case.theirs)
            error = case.error(case.ours(), reference)
            if not error <= case.tolerance:
                sys.exit(f"{name}: the error is {error:g}, and may be {case.tolerance:g}")
            del reference
            # Taking turns exposes both to the same disturbances.
            ours = math.inf
            for _ in range(ROUNDS):
                ours = min(ours, timed(case.ours)[0])
                theirs = theirs if case.slow_peer else min(theirs, timed(case.theirs)[0])
        theirs *= case.peer_scale
        print(
            f"{name:<18}{case.peer:<16}{error:9.0e}{ours:9.3f}{theirs:9.3f}{theirs / ours:7.4g}"
            f"{case.goal:6g}{'' if theirs / ours >= case.goal else '  missed'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
