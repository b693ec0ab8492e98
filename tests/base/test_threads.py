"""``threads`` holds for every step of a call, and BLAS gets its own count back."""

import threading

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from threadpoolctl import threadpool_info, threadpool_limits

import glgcore as glg
from glgcore.base.blocks import run_blocks
from glgcore.base.threads import blas_limited_to, limited_to, thread_count


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def three_threads():
    linalg.cholesky(np.eye(2))
    with threadpool_limits(3, "blas"):
        yield


def test_an_adjustment_and_its_solution_keep_to_their_threads():
    seen = []

    def surface(lat, lon):
        seen.append((thread_count(None), *blas_threads()))
        return np.ones((lat.size, 1))

    marks = pd.DataFrame({"lat": [45, 46, 47], "lon": [2, 4, 3], "h_minus_H": [0.4, 0.5, 0.6]})
    adjustment = glg.Adjustment(marks, surface=surface, signal=None, noise={"h": 0.1})
    seen.clear()
    solution = adjustment.solve(threads=1)
    solution.predict(lat=46.0, lon=3.0)
    solution.transform(marks.assign(h=1.0))
    assert set(seen) == {(1, 1)}
    assert blas_threads() == {3}


def test_a_limit_never_raises_the_count_and_a_pool_takes_the_place_of_blas():
    with limited_to(8):
        assert blas_threads() == {3}
        seen = []
        run_blocks(
            lambda _: (thread_count(None), *blas_threads()), range(3),
            lambda _, counts: seen.append(counts), threads=None, label="",
        )  # fmt: skip
        assert seen == [(1, 1)] * 3
        assert blas_threads() == {3}


def test_calls_that_overlap_leave_the_count_as_it_was():
    entered, leave = threading.Event(), threading.Event()

    def other():
        with blas_limited_to(2):
            entered.set()
            leave.wait()

    thread = threading.Thread(target=other)
    with blas_limited_to(1):
        thread.start()
        entered.wait()
    during = blas_threads()
    leave.set()
    thread.join()
    assert (during, blas_threads()) == ({2}, {3})
