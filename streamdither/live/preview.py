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
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue

from streamdither.errors import StreamditherError, blaming
from streamdither.frame import Clip, Frame
from streamdither.graph.graph import Graph
from streamdither.graph.node import Node
from streamdither.graph.runner import Progress, Result, run_steps
from streamdither.graph.wiring import wire
from streamdither.live.feed import Feed
from streamdither.live.knobs import Knob, Nodes, knobs_for
from streamdither.live.meter import WARM_UP
from streamdither.live.nodes import LiveSource, Window
from streamdither.live.overlay import Panel
from streamdither.live.recording import Tap
from streamdither.live.viewer import Viewer

log = logging.getLogger(__name__)

BACK = "b"  # not Shift, which OpenCV does not report on Linux
TICK = 0.02  # seconds
# numba compiles in Python. Each time that a node wants the GIL back it waits this long for it,
# and Python's own 5 ms would add up to several frames.
SWITCH_INTERVAL = 1e-4


class Preview(Graph):
    """A graph whose `source` is live and whose `sink` is a window."""

    @classmethod
    def of(cls, graph: Graph) -> Graph:
        """The graph with keys, if its ends allow. RTP has no newest frame to start again from."""
        source, sink = graph.nodes["source"].type, graph.nodes["sink"].type
        if not (issubclass(source, LiveSource) and issubclass(sink, Window)):
            return graph
        preview = cls(graph.description)
        preview.nodes, preview.flags = graph.nodes, graph.flags
        return preview

    def run(self, progress: Progress | None = None) -> Result:
        """The window has the figures, so there is no progress to report."""
        started = time.perf_counter()
        by_name = {step.name: step.node for step in wire(self.nodes)}
        source, window = by_name["source"], by_name["sink"]
        assert isinstance(source, LiveSource) and isinstance(window, Window)
        with ExitStack() as stack:
            stack.enter_context(closing(source))
            clip = source.open()
            with blaming("window"):
                viewer = stack.enter_context(closing(window.open_viewer()))
            session = _Session(self.nodes, source.feed, clip, viewer)
            stack.callback(session.end)
            with _quick_switching(), suppress(KeyboardInterrupt):  # as good an end as any
                session.run(float(source.duration or 0))
        result = session.result()
        reports = result.reports | {"sink": viewer.report()}
        return replace(result, seconds=time.perf_counter() - started, reports=reports)


class _Take(Node):
    """One run of the graph, on threads of its own. This node stands in for its window."""

    outputs = ()

    def __init__(self, nodes: Nodes, stops: list[str], tap: Tap, viewer: Viewer) -> None:
        super().__init__()
        self._nodes, self.stops = nodes, stops
        self.delivered = 0
        self.is_on_screen = self._is_retired = False
        self.result: Result | None = None
        self.error: BaseException | None = None
        self._tap, self._viewer = tap, viewer
        self.thread = threading.Thread(target=self._run_graph, name="take", daemon=True)

    def _run_graph(self) -> None:
        try:
            steps = {step.name: step for step in wire(self._nodes)}
            window = steps["sink"].node
            assert isinstance(window, Window)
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
            self._viewer.show(list(map(Panel, self._labels, frames)), stamp)

    def retire(self) -> None:
        self.is_on_screen, self._is_retired = False, True
        self.ending.set()


class _Session:
    """Keeps one take on the screen, and at most one more in rehearsal."""

    def __init__(self, nodes: Nodes, feed: Feed, clip: Clip, viewer: Viewer) -> None:
        self._nodes, self._feed, self._clip, self._viewer = nodes, feed, clip, viewer
        self._knobs = knobs_for(nodes)
        self._keys: SimpleQueue[str] = SimpleQueue()
        self._knob_of = {key: knob for knob in self._knobs for key in knob.keys}
        self._in_hand: Knob | None = None  # the one that was turned last
        viewer.on_key = self._keys.put
        if self._knobs:
            viewer.more_keys = [*(knob.help for knob in self._knobs), f"{BACK}: one step back"]
        self._turned = False  # since the last rehearsal began
        self._takes: list[_Take] = []
        self._rehearsal: _Take | None = None
        self._showing = self._start_take(on_screen=True)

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
            if self._rehearsal:
                self._judge(self._rehearsal)
            elif self._turned:
                gc.collect()  # the frames that ended takes still hold
                self._rehearsal, self._turned = self._start_take(on_screen=False), False

    def end(self) -> None:
        gc.unfreeze()
        for take in self._takes:
            take.retire()

    def result(self) -> Result:
        """Waits for any take that is still compiling, which would crash the program's exit."""
        for take in self._takes:
            take.thread.join()
        if self._showing.error:
            raise self._showing.error
        assert self._showing.result
        return self._showing.result

    def _press(self, key: str) -> None:
        knob = self._in_hand if key == BACK else self._knob_of.get(key)
        if knob and knob.turn(knob.keys.get(key, -1)):
            self._in_hand, self._turned = knob, True
            self._viewer.notify(f"preparing {knob.stop}", seconds=math.inf)

    def _start_take(self, *, on_screen: bool) -> _Take:
        nodes = self._nodes
        for knob in self._knobs:
            nodes = knob.applied_to(nodes)
        stops = [knob.stop for knob in self._knobs]
        take = _Take(nodes, stops, Tap(self._feed, self._clip), self._viewer)
        self._takes = [*(each for each in self._takes if each.thread.is_alive()), take]
        if on_screen:
            self._put_on_screen(take)
        take.thread.start()
        return take

    def _judge(self, take: _Take) -> None:
        if take.delivered >= WARM_UP:
            self._showing.retire()
            self._put_on_screen(take)
            self._rehearsal = None
        elif not take.thread.is_alive():
            self._rehearsal = None
            if take.error and not isinstance(take.error, StreamditherError):
                raise take.error
            if take.error and not self._turned:
                log.warning("%s", take.error)
                self._viewer.notify(str(take.error))
                for knob, stop in zip(self._knobs, self._showing.stops, strict=True):
                    knob.fall_back(stop)

    def _put_on_screen(self, take: _Take) -> None:
        self._showing, take.is_on_screen = take, True
        self._viewer.caption = " | ".join(take.stops)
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
