import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import glgcore as glg
from glgcore import _ext


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests that need the demo go to one worker, so that it runs once."""
    for item in items:
        if "demo" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("demo"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the repository."""
    folder = Path(os.environ.get("GLGCORE_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        reason = f"no real data in {folder}; set GLGCORE_SHARED"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder.resolve()


@pytest.fixture(scope="session")
def egm2008():
    return glg.read_model("EGM2008")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder and what it printed, from a process of its own."""
    folder = tmp_path_factory.mktemp("cli")
    command = [sys.executable, "-m", "glgcore", "demo"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert result.stderr == ""
    return folder / "demo", result.stdout


@pytest.fixture(params=_ext.runnable_variants())
def variant(request, monkeypatch):
    """Run the test once with each build of the kernels that this processor can run."""
    build = importlib.import_module(f"glgcore._ext.kernels_{request.param}")
    chosen = _ext.kernels
    for name, module in list(sys.modules.items()):
        if name.startswith("glgcore.") and getattr(module, "kernels", None) is chosen:
            monkeypatch.setattr(module, "kernels", build)
    return request.param


@pytest.fixture
def run(capsys):
    """Run a command line in this process; returns its exit code, output and error output."""
    from glgcore.cli.app import app

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            app([str(word) for word in words], prog_name="glgcore")
        return stop.value.code, *capsys.readouterr()

    return run
