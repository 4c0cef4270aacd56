"""Worker processes on this machine.

`ProcessPoolExecutor` will not do: one death breaks its whole pool without naming the task, a
running task cannot be stopped, and its workers outlive a parent that is killed.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait

from streamdither.files import discard_unfinished
from streamdither.graph.runner import TICK
from streamdither.parallel.executor import Executor, Outcome, Task, perform, with_plugins

ATTEMPTS = 2  # a first death may have had nothing to do with the task
MOST_AWAITED = 60  # Windows cannot wait on more than 63 handles at once


class Pool(Executor):
    """Starts up to `jobs` workers as tasks need them, and replaces those that die."""

    is_local = True

    def __init__(self, jobs: int) -> None:
        super().__init__()
        self._jobs = jobs
        self._waiting: deque[tuple[Task, int]] = deque()  # each with the number of its attempt
        self._busy: dict[Connection, tuple[Task, int]] = {}
        self._processes: dict[Connection, multiprocessing.process.BaseProcess] = {}

    @property
    def workers(self) -> int:
        return self._jobs

    def _start(self, task: Task) -> None:
        self._waiting.append((task, 1))

    def _collect(self) -> list[tuple[Task, Outcome]]:
        self._hand_out()
        lines = list(self._busy)
        starts = range(0, len(lines), MOST_AWAITED)
        ready: list[object] = []
        for start in starts:
            ready += wait(lines[start : start + MOST_AWAITED], 0 if ready else TICK / len(starts))
        ended = (self._hear(line) for line in lines if line in ready)
        return [pair for pair in ended if pair]

    def _hand_out(self) -> None:
        # All are started before any is sent its task, since sending can wait for a start-up.
        while len(self._processes) < min(self._jobs, len(self._busy) + len(self._waiting)):
            self._spawn()
        for line in self._processes:
            if self._waiting and line not in self._busy:
                task, _ = self._busy[line] = self._waiting.popleft()
                with suppress(OSError):  # it has died, which reading from it will show
                    line.send(with_plugins(task))

    def _hear(self, line: Connection) -> tuple[Task, Outcome] | None:
        task, attempt = self._busy[line]
        try:
            message = line.recv()
        except (EOFError, OSError):
            cause = self._bury(line)
            message = Outcome(error=f"its worker died ({cause})") if attempt == ATTEMPTS else None
        if isinstance(message, float | int):
            self.shares[task] = message
            return None
        del self._busy[line]
        if message is None:
            self._waiting.appendleft((task, attempt + 1))
            return None
        return task, message

    def _spawn(self) -> None:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with theirs, _ctrl_c_held_back():
            process.start()
            self._processes[ours] = process

    def _bury(self, line: Connection) -> str:
        process = self._processes.pop(line)
        process.kill()
        process.join()
        line.close()
        status = process.exitcode or 0
        return (signal.strsignal(-status) or "").lower() if status < 0 else f"exit status {status}"

    def close(self) -> None:
        for line in list(self._processes):
            self._bury(line)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Where the system allows, a worker inherits this, and so is safe while it starts up."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _serve(line: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # it reaches the whole group; the parent stops us
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            line.send(perform(line.recv(), line.send))
    _leave()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        _leave()


def _leave() -> None:
    discard_unfinished()
    os._exit(1)
