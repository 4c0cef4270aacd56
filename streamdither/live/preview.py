"""A graph from a live source to a window, whose options change while it runs.

No node is ever altered. A key starts a second run of the graph with the new options, on the same
frames and out of sight. When it has compiled its kernels and delivered a few frames it takes over
the window, and the old run ends. So any node's option can change, and a bad one changes nothing.
"""

import gc
import logging
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from queue import Empty, SimpleQueue

from streamdither.errors import StreamditherError, blaming
from streamdither.frame import Clip, Frame
from streamdither.graph.addresses import addressed, retyped
from streamdither.graph.closing import closing_all
from streamdither.graph.graph import Graph
from streamdither.graph.node import Node
from streamdither.graph.runner import Progress, Result, run_steps
from streamdither.graph.wiring import wire
from streamdither.io.nodes import Source
from streamdither.live.feed import Feed
from streamdither.live.knobs import Knob, Nodes, knobs_for
from streamdither.live.meter import WARM_UP
from streamdither.live.nodes import LiveSource, WindowSink
from streamdither.live.overlay import LabelledFrame
from streamdither.live.recording import FeedSource
from streamdither.live.viewer import Viewer

log = logging.getLogger(__name__)

BACK = "b"  # not Shift, which OpenCV does not report on Linux
TICK = 0.02  # seconds
# numba compiles in Python. Each time that a node wants the GIL back it waits this long for it,
# and Python's own 5 ms would add up to several frames.
SWITCH_INTERVAL = 1e-4


def make_live(graph: Graph, source: str | None = None) -> None:
    """End it in a window. A file comes at its own pace, and with no source it takes a camera."""
    reading = graph.node("source")
    if source is None and reading.type is Source:
        source = str(reading.settings.get("path", "camera:"))
    if source is not None:
        graph.nodes["source"] = addressed(reading, source, for_files="playback")
    graph.nodes["sink"] = retyped(graph.node("sink"), WindowSink)


def preview(graph: Graph, progress: Progress | None = None) -> Result:
    """Show a graph live, with keys that change its options. The window has the figures."""
    graph, started = deepcopy(graph), time.perf_counter()
    make_live(graph)
    by_name = {step.name: step.node for step in wire(graph.nodes)}
    source, window = by_name["source"], by_name["sink"]
    if not isinstance(source, LiveSource):  # RTP has no newest frame to start again from
        return graph.run(progress)
    assert isinstance(window, WindowSink)
    with closing_all() as closers:
        closers.append(source.close)
        clip = source.open()
        with blaming("window"):
            viewer = window.open_viewer()
        closers.append(viewer.close)
        switcher = _Switcher(graph.nodes, source.feed, clip, viewer)
        closers.append(switcher.end)
        with _quick_switching(), suppress(KeyboardInterrupt):  # as good an end as any
            switcher.run(float(source.duration or 0))
    result = switcher.result()
    reports = result.reports | {"sink": viewer.report()}
    return replace(result, seconds=time.perf_counter() - started, reports=reports)


class _PreviewRun(Node):
    """One run of the graph, on threads of its own. This node stands in for its window."""

    outputs = ()

    def __init__(self, nodes: Nodes, stops: list[str], tap: FeedSource, viewer: Viewer) -> None:
        super().__init__()
        self._nodes, self.stops = nodes, stops
        self.delivered = 0
        self.is_on_screen = self._is_retired = False
        self.result: Result | None = None
        self.error: BaseException | None = None
        self._tap, self._viewer = tap, viewer
        self.thread = threading.Thread(target=self._run_graph, name="preview", daemon=True)

    def _run_graph(self) -> None:
        try:
            steps = {step.name: step for step in wire(self._nodes)}
            window = steps["sink"].node
            assert isinstance(window, WindowSink)
            with blaming("window"):
                self._labels = window.labels_for(len(steps["sink"].feeds))
            steps["source"].node, steps["sink"].node = self._tap, self
            self.result = run_steps(list(steps.values()))
        except BaseException as error:
            self.error = error

    def open(self, *clips: Clip) -> None:
        if self._is_retired:
            self.ending.set()

    def process(self, *frames: Frame) -> None:
        self.delivered += 1
        if self.is_on_screen:
            stamp = self._tap.reader.stamps.get(frames[0].number)
            self._viewer.show(list(map(LabelledFrame, self._labels, frames)), stamp)

    def retire(self) -> None:
        self.is_on_screen, self._is_retired = False, True
        self.ending.set()


class _Switcher:
    """Keeps one run on the screen, and at most one more on standby."""

    def __init__(self, nodes: Nodes, feed: Feed, clip: Clip, viewer: Viewer) -> None:
        self._nodes, self._feed, self._clip, self._viewer = nodes, feed, clip, viewer
        self._knobs = knobs_for(nodes)
        self._keys: SimpleQueue[str] = SimpleQueue()
        self._knob_of = {key: knob for knob in self._knobs for key in knob.keys}
        self._in_hand: Knob | None = None  # the one that was turned last
        viewer.on_key = self._keys.put
        if self._knobs:
            viewer.more_keys = [*(knob.help for knob in self._knobs), f"{BACK}: one step back"]
        self._turned = False  # since the last standby run began
        self._runs: list[_PreviewRun] = []
        self._standby: _PreviewRun | None = None
        self._showing = self._start_run(on_screen=True)

    def run(self, duration: float) -> None:
        began: float | None = None
        while self._showing.thread.is_alive() and not self._viewer.quitting.is_set():
            if began is None and self._showing.delivered >= WARM_UP:
                # A full collection of what numba has built by now would stall several frames.
                gc.freeze()
                began = time.monotonic()
            if duration and began and time.monotonic() - began > duration:
                return
            with suppress(Empty):
                self._press(self._keys.get(timeout=TICK))
            if self._standby:
                self._switch_if_ready(self._standby)
            elif self._turned:
                gc.collect()  # the frames that ended runs still hold
                self._standby, self._turned = self._start_run(on_screen=False), False

    def end(self) -> None:
        gc.unfreeze()
        for run in self._runs:
            run.retire()

    def result(self) -> Result:
        """Waits for any run that is still compiling, which would crash the program's exit."""
        for run in self._runs:
            run.thread.join()
        if self._showing.error:
            raise self._showing.error
        assert self._showing.result
        return self._showing.result

    def _press(self, key: str) -> None:
        knob = self._in_hand if key == BACK else self._knob_of.get(key)
        if knob and knob.turn(knob.keys.get(key, -1)):
            self._in_hand, self._turned = knob, True
            self._viewer.notify(f"preparing {knob.stop}", seconds=math.inf)

    def _start_run(self, *, on_screen: bool) -> _PreviewRun:
        nodes = self._nodes
        for knob in self._knobs:
            nodes = knob.applied_to(nodes)
        stops = [knob.stop for knob in self._knobs]
        run = _PreviewRun(nodes, stops, FeedSource(self._feed, self._clip), self._viewer)
        self._runs = [*(each for each in self._runs if each.thread.is_alive()), run]
        if on_screen:
            self._put_on_screen(run)
        run.thread.start()
        return run

    def _switch_if_ready(self, run: _PreviewRun) -> None:
        if run.delivered >= WARM_UP:
            self._showing.retire()
            self._put_on_screen(run)
            self._standby = None
        elif not run.thread.is_alive():
            self._standby = None
            if run.error and not isinstance(run.error, StreamditherError):
                raise run.error
            if run.error and not self._turned:
                log.warning("%s", run.error)
                self._viewer.notify(str(run.error))
                for knob, stop in zip(self._knobs, self._showing.stops, strict=True):
                    knob.fall_back(stop)

    def _put_on_screen(self, run: _PreviewRun) -> None:
        self._showing, run.is_on_screen = run, True
        self._viewer.caption = " | ".join(run.stops)
        if not self._turned:
            self._viewer.notify("", seconds=0)


@contextmanager
def _quick_switching() -> Iterator[None]:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)
