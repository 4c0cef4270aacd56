"""Runs a wired graph: a thread for each node, and a bounded queue for each connection."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from streamdither.cores import ITEMS_A_THREAD, CoreLease, usable_cores
from streamdither.errors import StreamditherError, blaming
from streamdither.frame import Clip
from streamdither.graph.closing import closing_all
from streamdither.graph.edge import Aborted, Edge
from streamdither.graph.latch import Latch
from streamdither.graph.wiring import Outlet, Step

Progress = Callable[[int, int | None], None]

# A node is quickest when it does several frames in a row, so queues are as deep as memory allows.
SHALLOWEST_QUEUE, DEEPEST_QUEUE = 2, 6
QUEUED_PIXELS = 150_000_000  # for a whole graph
SPREAD_PIXELS = 100_000_000  # in the frames that one independent node has in hand
LIVE_QUEUE_DEPTH = 1  # every frame that waits is delay
TICK = 0.1  # seconds between reports of progress
PATIENCE = 0.4  # seconds that a failed run waits for threads that are deep in native code


@dataclass(frozen=True)
class Result:
    """What a finished run found out."""

    frames: int
    seconds: float
    reports: dict[str, dict[str, Any]]  # by node name, for nodes that report
    node_seconds: dict[str, float]  # processor time of each node, without its codec's threads


def run_steps(
    steps: list[Step], progress: Progress | None = None, cores: int | None = None
) -> Result:
    started = time.perf_counter()
    cores = cores or usable_cores()
    run = _Execution(cores, QUEUED_PIXELS // len(steps))
    with CoreLease(cores), closing_all() as closers:
        closers.append(run.close)
        for step in steps:
            run.open(step)
        run.work(progress or (lambda done, expected: None))
        for worker in run.workers:
            with blaming(worker.step.name):
                worker.step.node.commit()
        reports = {step.name: report for step in steps if (report := step.node.report())}
    node_seconds = {worker.step.name: worker.seconds for worker in run.workers}
    return Result(run.frames_done(), time.perf_counter() - started, reports, node_seconds)


class _Worker(threading.Thread):
    """Moves one node's items. It is a daemon so that a stuck decoder cannot hold up an exit."""

    def __init__(self, step: Step, fail: Callable[[BaseException], None], go: Latch) -> None:
        super().__init__(name=step.name, daemon=True)
        self.step = step
        self.inputs: list[Edge] = []
        self.outputs: list[list[Edge]] = [[] for _ in step.node.outputs]
        self.lag = 0  # the most items that it and the nodes before it can hold back
        self.upstream: set[_Worker] = set()
        self.paced_by: list[_Worker] = []  # for a live source: the nodes after it, in order
        self.inputs_changed = threading.Condition()
        self.turn = CoreLease(usable_cores())
        self.seconds = 0.0
        self.finished = Latch()  # a join that Ctrl-C interrupts can lose the thread
        self._fail, self._go = fail, go

    def run(self) -> None:
        self._go.wait()
        try:
            with self.turn, blaming(self.step.name):
                self._pump()
        except Aborted:
            pass
        except BaseException as error:
            self._fail(error)
        finally:
            for edge in (*self.inputs, *(edge for port in self.outputs for edge in port)):
                edge.close()
            self.seconds = time.thread_time() + self.turn.lent_seconds
            self.finished.set()

    def _pump(self) -> None:
        items = self.step.node.run(*self.inputs)
        try:
            self._pass_on(items)
        finally:
            if isinstance(items, Generator):
                items.close()  # now, so that no thread works for the node once it is closed

    def _pass_on(self, results: Iterator[Any]) -> None:
        node = self.step.node
        for made in results:
            if self.outputs:
                items = made if len(self.outputs) > 1 else (made,)
                ports = zip(items, self.outputs, strict=True)
                taken = [edge.put(item) for item, edges in ports for edge in edges]
                if not any(taken):
                    return
            # A live source is asked for its next frame only when the last has gone through. So
            # no frame ages in a queue, and what a slow graph cannot take is dropped at the source.
            for worker in self.paced_by:
                worker.wait_until_ready()
            if not self.inputs and node.ending.is_set():
                return

    def wait_until_ready(self) -> None:
        """Wait until the node needs more input. A sink may still be busy with its last item."""

        def is_ready() -> bool:
            has_taken_all = not self.outputs and all(edge.is_empty for edge in self.inputs)
            return has_taken_all or any(edge.starves_reader for edge in self.inputs)

        with self.inputs_changed:
            self.inputs_changed.wait_for(is_ready)

    def close(self, deadline: float | None = None) -> None:
        patience = deadline and deadline - time.monotonic()
        if self.ident is None or self.finished.wait(patience):
            with blaming(self.step.name):
                self.step.node.close()
        else:
            # Closing a file under a thread that is still using it could crash.
            threading.Thread(target=self.close, name="closing", daemon=True).start()


class _Execution:
    def __init__(self, cores: int, pixels_a_queue: int) -> None:
        self.workers: list[_Worker] = []
        self._cores, self._turns = cores, threading.Semaphore(cores)
        self._pixels_a_queue = pixels_a_queue
        self._clips: dict[Outlet, Clip] = {}
        self._ending = threading.Event()
        self._go = Latch()  # no frame moves before Ctrl-C can be answered
        self._failures: list[BaseException] = []

    def open(self, step: Step) -> None:
        """Open a node whose feeders are open, and connect it to them."""
        worker = _Worker(step, self._fail, self._go)
        self.workers.append(worker)
        step.node.ending = self._ending
        with blaming(step.name):
            for outlet, port in step.feeds:
                if (given := self._clips[outlet].format) not in port.formats:
                    raise StreamditherError(
                        f"its {port.name} must be {' or '.join(port.formats)},"
                        f" but {outlet.node} gives {given}"
                    )
            described = step.node.open(*(self._clips[outlet] for outlet, _ in step.feeds))
        for index in range(len(step.node.outputs)):
            clip = described[index] if isinstance(described, tuple) else described
            if clip is None:
                raise TypeError(f"{step.name}: open() must describe its output")
            self._clips[Outlet(step.name, index)] = clip
        if not (step.node.waits or self._is_live()):
            worker.turn = CoreLease(self._cores, self._turns)
        step.node.frames_at_once = self._threads_for(step)
        self._connect(worker)

    def _threads_for(self, step: Step) -> int:
        """A live frame must not wait for the ones after it, so it is worked on alone."""
        if not step.feeds or not step.node.independent_frames or self._is_live():
            return 1
        # Its own output may be larger, and so may the frames that wait in a branch beside it.
        pixels = max(clip.width * clip.height for clip in self._clips.values())
        return max(min(self._cores, SPREAD_PIXELS // (ITEMS_A_THREAD * pixels)), 1)

    def _is_live(self) -> bool:
        return any(clip.live for clip in self._clips.values())

    def _connect(self, worker: _Worker) -> None:
        by_name = {each.step.name: each for each in self.workers}
        outlets = [outlet for outlet, _ in worker.step.feeds]
        slowest = max((by_name[outlet.node].lag for outlet in outlets), default=0)
        threads = worker.step.node.frames_at_once
        in_hand = ITEMS_A_THREAD * threads if threads > 1 else 0
        worker.lag = slowest + worker.step.node.holds + in_hand
        for outlet in outlets:
            feeder = by_name[outlet.node]
            if self._clips[outlet].live:
                # The feeder may hold back less than it could, and the source waits for it.
                room = LIVE_QUEUE_DEPTH + (slowest if len(outlets) > 1 else 0)
            else:
                room = self._depth(self._clips[outlet]) + slowest - feeder.lag
            edge = Edge(room, worker.inputs_changed)
            worker.inputs.append(edge)
            feeder.outputs[outlet.port].append(edge)
            worker.upstream |= {feeder, *feeder.upstream}
        for source in filter(self._drops_frames, worker.upstream):
            source.paced_by.append(worker)

    def _depth(self, clip: Clip) -> int:
        affordable = self._pixels_a_queue // (clip.width * clip.height)
        return min(max(affordable, SHALLOWEST_QUEUE), DEEPEST_QUEUE)

    def _drops_frames(self, worker: _Worker) -> bool:
        """Whether it is a source of live frames. Packets depend on each other, so all are kept."""
        if worker.inputs or worker.step.node.outputs[0].carries != "frames":
            return False
        return self._clips[Outlet(worker.step.name, 0)].live

    def work(self, progress: Progress) -> None:
        for worker in self.workers:
            worker.start()
        try:
            self._wait(progress)
        except KeyboardInterrupt:
            if not self._is_live():
                raise
            # A live run has no other end, so the first Ctrl-C keeps what was recorded.
            self._ending.set()
            self._wait(progress)

    def _wait(self, progress: Progress) -> None:
        self._go.set()
        last = self.workers[-1].step
        expected = self._clips[last.feeds[0][0]].length if last.feeds else None
        for worker in self.workers:
            while not self._failures and not worker.finished.wait(TICK):
                progress(self.frames_done(), expected)
        if self._failures:
            raise self._failures[0]
        progress(self.frames_done(), expected)

    def frames_done(self) -> int:
        ends = (worker for worker in self.workers if worker.inputs and not worker.outputs)
        return min((worker.inputs[0].taken for worker in ends), default=0)

    def _fail(self, error: BaseException) -> None:
        self._failures.append(error)
        self._abort()

    def _abort(self) -> None:
        for worker in self.workers:
            for edge in worker.inputs:
                edge.abort()
        self._ending.set()
        self._go.set()

    def close(self) -> None:
        self._abort()
        deadline = time.monotonic() + PATIENCE
        with closing_all() as closers:
            closers += (partial(worker.close, deadline) for worker in self.workers)
