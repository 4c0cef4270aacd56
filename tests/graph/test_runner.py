import _thread
import itertools
import subprocess
import sys
import threading
import time
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from streamdither import Clip, Format, Frame, Graph, Node, Port, StreamditherError, options
from streamdither.graph.runner import run_steps
from streamdither.graph.wiring import wire


class Count(Node):
    name, inputs = "count", ()
    frames = options.integer(None, "how many; endless without it")
    live = options.flag(False, "whether it passes for a camera")

    def open(self):
        self.made = 0
        return Clip(1, 1, Format.GREY, length=self.frames, live=self.live)

    def run(self):
        for number in itertools.islice(itertools.count(), self.frames):
            self.made += 1
            yield Frame((np.full((1, 1), number % 100, np.uint8),), Format.GREY, number)

    def report(self):
        return {"made": self.made}


class Add(Node):
    name, inputs = "add", (Port("terms", repeats=True),)

    def process(self, *frames):
        return replace(frames[0], planes=(sum(frame.planes[0] for frame in frames),))


class Hold(Node):
    name, holds = "hold", 30

    def run(self, frames):
        waiting = deque()
        for frame in frames:
            waiting.append(frame)
            if len(waiting) > self.holds:
                yield waiting.popleft()
        yield from waiting


class Keep(Node):
    name, outputs = "keep", ()
    most = options.integer(None, "leave after this many")

    def run(self, frames):
        self.values = [frame.planes[0].item() for frame in itertools.islice(frames, self.most)]
        yield

    def report(self):
        return {"values": self.values}


def chain(*nodes, **source_settings):
    graph = Graph()
    graph.add(Count, **source_settings)
    for node in nodes:
        graph.add(node)
    return graph


def acting_at_frame_five(action, calls):
    class Act(Node):
        name = "act"

        def process(self, frame):
            if frame.number == 5:
                action()
            return frame

        def commit(self):
            calls.append("commit")

        def close(self):
            calls.append("close")

    return Act


def test_branches_join_in_step_past_a_node_that_holds_frames():
    graph = chain(Hold, frames=80)
    graph.add(Add, inputs=["count", "hold"])
    graph.add(Keep)
    progress = []
    result = graph.run(lambda *figures: progress.append(figures))
    assert result.reports["keep"]["values"] == [2 * number for number in range(80)]
    assert progress[-1] == (80, 80)
    assert graph.run().reports == result.reports


def test_each_output_goes_to_the_input_that_names_it():
    class Split(Node):
        name, outputs = "split", (Port("same"), Port("next"))

        def process(self, frame):
            return frame, replace(frame, planes=(frame.planes[0] + 1,))

    graph = chain(Split, frames=3)
    graph.add(Keep, inputs="split.next")
    assert graph.run().reports["keep"]["values"] == [1, 2, 3]


def test_an_endless_source_runs_only_a_few_frames_ahead_and_ends_with_its_reader():
    graph = chain(Add, Keep)
    graph.set("keep.most", 20)
    assert 20 <= graph.run().reports["count"]["made"] <= 36


@pytest.mark.parametrize(
    ("raised", "seen", "message"),
    [
        (StreamditherError("no good"), StreamditherError, "^act: no good$"),
        (OSError(28, "No space left"), StreamditherError, "^act: No space left$"),
        (ZeroDivisionError("a bug"), ZeroDivisionError, "^a bug$"),
    ],
)
def test_a_fault_stops_every_thread_and_commits_nothing(raised, seen, message):
    def fail():
        raise raised

    calls = []
    with pytest.raises(seen, match=message):
        chain(acting_at_frame_five(fail, calls), Keep).run()
    for thread in threading.enumerate():
        if thread.name in ("count", "act", "keep"):
            thread.join(60)
            assert not thread.is_alive()
    assert calls == ["close"]


def test_ctrl_c_abandons_a_file_but_finishes_a_live_run():
    calls = []
    interrupting = acting_at_frame_five(_thread.interrupt_main, calls)
    with pytest.raises(KeyboardInterrupt):
        chain(interrupting, Keep).run()
    assert "commit" not in calls
    assert chain(interrupting, Keep, live=True).run().frames > 5
    assert "commit" in calls


@pytest.mark.parametrize("cores", [1, 2, 5])
def test_no_more_nodes_work_at_once_than_there_are_cores(cores):
    working, seen = set(), []

    class Busy(Node):
        name = "busy"

        def process(self, frame):
            working.add(self)
            time.sleep(0.001)
            seen.append(len(working))
            working.remove(self)
            return frame

    result = run_steps(wire(chain(*[Busy] * 8, Keep, frames=20).nodes), None, cores)
    assert result.reports["keep"]["values"] == list(range(20))
    assert min(cores, 2) <= max(seen) <= cores


def test_inputs_of_unequal_length_are_an_error():
    graph = chain(frames=3)
    graph.add(Count, frames=4)
    graph.add(Add, inputs=["count", "count-2"])
    graph.add(Keep)
    with pytest.raises(StreamditherError, match="add: its inputs differ in length"):
        graph.run()


def test_an_unfit_format_is_refused_before_the_first_frame():
    class NeedsColour(Node):
        name, inputs = "needs-colour", (Port(formats=(Format.RGB,)),)

    with pytest.raises(StreamditherError, match="must be rgb, but count gives grey"):
        chain(NeedsColour, Keep).run()


@pytest.mark.parametrize(("fails", "first"), [(True, "act: no good"), (False, "stuck-2: jammed")])
def test_a_close_that_fails_skips_no_other_and_hides_nothing(tmp_path, fails, first):
    class Stuck(Add):
        name = "stuck"

        def close(self):
            raise OSError("jammed")

    def act():
        if fails:
            raise StreamditherError("no good")

    calls = []
    graph = chain(acting_at_frame_five(act, calls), frames=9)
    graph.add("sink", path=tmp_path / "out.y4m")
    for node, feeder in [(Stuck, "act"), (Stuck, "stuck"), (Keep, "stuck-2")]:
        graph.add(node, inputs=feeder)
    with pytest.raises(StreamditherError, match=f"^{first}$"):
        graph.run()
    assert calls[-1] == "close"
    assert [path.name for path in tmp_path.iterdir()] == ([] if fails else ["out.y4m"])


def test_a_node_that_is_stuck_does_not_hold_up_a_fault_and_closes_later(monkeypatch, eventually):
    stuck, freed, calls = threading.Event(), threading.Event(), []

    def fail(*_):
        if stuck.is_set():
            raise StreamditherError("no good")

    monkeypatch.setattr("streamdither.graph.runner.PATIENCE", 0.01)
    with pytest.raises(StreamditherError, match="no good"):
        chain(acting_at_frame_five(lambda: (stuck.set(), freed.wait()), calls), Keep).run(fail)
    assert not calls
    freed.set()
    eventually(lambda: calls == ["close"])


CTRL_C_AT_EVERY_CALL = """
import itertools, sys
from streamdither.graph import runner
from tests.graph.test_runner import Keep, chain

def press_ctrl_c(frame, event, _):
    global calls
    calls += bool(calls) and event in ("call", "c_return")  # where Python looks for signals
    calls = calls or int(frame.f_code is runner._Execution._wait.__code__)
    if calls == moment:
        raise KeyboardInterrupt

def count_ticks(*_):
    if next(ticks) == 3 and calls < moment:
        sys.setprofile(None)
        sys.exit(print(moment))

runner.TICK = 0.001
for moment in itertools.count(1):
    calls, ticks = 0, itertools.count()
    sys.setprofile(press_ctrl_c)
    assert "keep" in chain(Keep, live=True).run(count_ticks).reports
"""


def test_ctrl_c_at_any_moment_finishes_a_live_run(pytestconfig):
    line = [sys.executable, "-c", CTRL_C_AT_EVERY_CALL]
    done = subprocess.run(line, capture_output=True, cwd=pytestconfig.rootpath, timeout=200)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 20
