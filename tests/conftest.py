"""Fixtures that every test folder can use."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytest_plugins = ["tests.browser", "tests.processes", "tests.skips", "tests.sweeps"]

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def hear_ctrl_c():
    """A shell starts its background jobs deaf to Ctrl-C, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # nohup does the like


@pytest.fixture(autouse=True)
def close_before_returning(monkeypatch):
    """A failed run leaves a slow thread to close its node later, and tests look at once."""
    monkeypatch.setattr("streamdither.graph.runner.PATIENCE", 60)


@pytest.fixture(scope="session")
def media():
    return ROOT / "media"


@pytest.fixture(scope="session")
def command():
    """Run `streamdither ARGUMENTS` in a process of its own."""

    def run(*arguments, **options):
        line = [sys.executable, "-m", "streamdither", *map(str, arguments)]
        options = {"stdin": subprocess.DEVNULL, "text": True, "timeout": 300} | options
        return subprocess.run(line, capture_output=True, check=False, **options)

    return run
