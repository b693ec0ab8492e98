import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import glgcore as glg
from glgcore.base import fft
from glgcore.base.blocks import run_blocks


def test_results_are_collected_in_order_on_the_calling_thread():
    def work(block):
        time.sleep(0.002 * (block % 3))
        return block**2

    seen = []
    collect = lambda block, result: seen.append((block, result, threading.get_ident()))  # noqa: E731
    run_blocks(work, range(40), collect, threads=4, label="")
    assert seen == [(block, block**2, threading.get_ident()) for block in range(40)]


def test_an_interrupt_stops_the_work_and_leaves_no_threads():
    started, before = [], threading.active_count()

    def interrupt(block, result):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_blocks(started.append, range(1000), interrupt, threads=2, label="")
    assert len(started) < 20
    assert threading.active_count() == before


@pytest.mark.parametrize("threads", [0, -1, 1.5])
def test_a_bad_thread_count_is_refused(threads):
    with pytest.raises(glg.InputError, match="threads"):
        run_blocks(abs, [1], threads=threads, label="")


def fft_error(length):
    rows = np.random.default_rng(length).normal(size=(3, length))
    return np.abs(fft.transform_rows("forward", rows, length) - np.fft.fft(rows)).max()


def test_plans_can_be_made_and_dropped_by_many_threads(monkeypatch):
    monkeypatch.setattr(fft, "_IDLE_PLANS", 3)
    with ThreadPoolExecutor(6) as pool:
        assert max(pool.map(fft_error, list(range(20, 80)) * 3)) < 1e-12
    assert len(fft._idle) <= 3


def point_mass_potential():
    model = glg.GravityModel([[1.0]], [[0.0]], gm=4e14, radius=6378137.0)
    return float(model.grid("potential", region=(0, 360, 0, 89), spacing=0.25, threads=2)[0, 0])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_the_library_works_after_a_fork():
    point_mass_potential()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(point_mass_potential).get(60) == pytest.approx(4e14 / 6378137)
