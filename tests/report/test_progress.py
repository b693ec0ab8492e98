import io
import sys

import pytest

import glgcore as glg
from glgcore.base.blocks import run_blocks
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
