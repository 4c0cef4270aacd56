"""Runs a graph with its nodes taking turns, so that one worker is one core.

A merged graph has a hundred threads. Left to run at once in every worker they would fight over
the caches and the interpreter, `--jobs` would bound nothing, and no node's time would be its own.
"""

import threading
import time
from collections import defaultdict
from dataclasses import replace

from streamdither.graph.runner import Progress, Result, run_steps
from streamdither.graph.wiring import Declaration, wire


def run_on_one_core(nodes: dict[str, Declaration], progress: Progress) -> Result:
    """The nodes' times leave out compiling and loading kernels, which only a first task pays."""
    from numba.core import event

    compiling: dict[str, float] = defaultdict(float)  # by thread, which bears its node's name
    depths: dict[str, int] = defaultdict(int)

    class Stopwatch(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            thread = threading.current_thread().name
            compiling[thread] -= 0 if depths[thread] else time.thread_time()
            depths[thread] += 1

        def on_end(self, _: object) -> None:
            thread = threading.current_thread().name
            depths[thread] -= 1
            compiling[thread] += 0 if depths[thread] else time.thread_time()

    with event.install_listener("numba:compiler_lock", Stopwatch()):
        result = run_steps(wire(nodes), progress, cores=1)
    working = {name: seconds - compiling[name] for name, seconds in result.node_seconds.items()}
    return replace(result, node_seconds=working)
