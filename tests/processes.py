"""Fixtures for programs that run while a test watches them."""

import re
import signal
import socket
import subprocess
import sys
import time

import pytest

PATIENCE = 240  # seconds; enough to compile every kernel on a busy machine


@pytest.fixture(scope="session")
def eventually():
    """Wait until a function gives something true, and return that."""

    def wait(condition):
        deadline = time.monotonic() + PATIENCE
        while not (outcome := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.05)
        return outcome

    return wait


class PressCtrlC:
    """A task for a worker, which must be able to import it."""

    size = 1

    def __call__(self, progress):
        signal.raise_signal(signal.SIGINT)
        return "went on"


class Running:
    """A `streamdither` process, with its messages in a file."""

    def __init__(self, arguments, log, eventually):
        self._log, self._eventually = log, eventually
        with log.open("wb") as messages:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "streamdither", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stderr=messages,
                cwd=log.parent,
            )

    @property
    def said(self):
        return self._log.read_text()

    def until(self, condition):
        def check():
            is_over = self.process.poll() is not None
            outcome = condition()
            assert outcome or not is_over, self.said
            return outcome

        return self._eventually(check)

    def says(self, pattern):
        return self.until(lambda: re.search(pattern, self.said))

    def url(self):
        return self.says(r"listening on (rtp://[\d.]+:\d+)")[1]

    def finish(self):
        assert self.process.wait(PATIENCE) == 0, self.said
        assert "Traceback" not in self.said


@pytest.fixture
def start(tmp_path, eventually):
    started = []

    def run(*arguments):
        started.append(Running(arguments, tmp_path / f"{len(started)}.log", eventually))
        return started[-1]

    yield run
    for each in started:
        each.process.kill()
        each.process.wait()


@pytest.fixture
def listener():
    """A UDP socket on a free loopback port."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as bound:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        bound.bind(("127.0.0.1", 0))
        bound.settimeout(PATIENCE)
        yield bound
