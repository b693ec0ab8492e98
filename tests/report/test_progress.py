import io
import sys
import time

import pytest

import glgcore as glg
from glgcore.base.blocks import run_blocks, track
from glgcore.report import progress


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_a_bar_on_a_terminal_only(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setenv("TERM", "xterm")
    with glg.show_progress():
        run_blocks(abs, range(5), threads=2, label="Counting")
    assert ("Counting" in screen.getvalue()) == terminal
    run_blocks(abs, range(5), threads=2, label="Afterwards")
    assert "Afterwards" not in screen.getvalue()


def test_a_step_that_cannot_report_shows_within_the_work_that_it_is_part_of(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with glg.show_progress(), track("The whole", None):
        run_blocks(abs, range(5), threads=1, label="Brief")
        with track("Silent [step]", None):
            for _ in range(400):
                if "Silent [step]" not in screen.getvalue():
                    time.sleep(0.05)
    assert "Silent [step]" in screen.getvalue()
    assert "The whole" in screen.getvalue()
