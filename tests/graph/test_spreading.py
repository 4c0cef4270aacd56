import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from streamdither import Clip, Format, Frame, Graph, Node, Port, StreamditherError, options
from streamdither.cores import ITEMS_A_THREAD, CoreLease, at_most, spread, usable_cores
from streamdither.frame import Region

HEIGHT, WIDTH = 301, 6


class Noise(Node):
    name, inputs = "noise", ()
    frames = options.integer(40, "how many")

    def open(self):
        return Clip(WIDTH, HEIGHT, Format.YUV420, length=self.frames)

    def run(self):
        for number in range(self.frames):
            samples = np.random.default_rng(number).integers(256, size=(HEIGHT, WIDTH), dtype="u1")
            planes = samples, samples[::2, ::2], ~samples[::2, ::2]
            damage = Region(samples[::24, :1] > 99, side=24)
            yield Frame(planes, Format.YUV420, number, alpha=~samples, damage=damage)


class Record(Node):
    name, inputs, outputs = "record", (Port(repeats=True),), ()

    def open(self, *_):
        self.seen = []

    def process(self, frame, *_):
        damage = frame.damage.pixels(frame.alpha.shape)
        self.seen.append([frame.number, *map(bytes, (*frame.planes, frame.alpha, damage))])

    def report(self):
        return {"seen": self.seen}


class Smear(Node):
    name = "smear"

    def process(self, frame):
        planes = (np.pad(plane, ((9, 9), (0, 0)), "edge") for plane in frame.planes)
        return replace(frame, planes=tuple(plane[:-18] ^ plane[18:] for plane in planes))


def seen(node, threads, frames=40):
    graph = Graph()
    graph.add(Noise, frames=frames)
    graph.add(node, name="subject")
    graph.add(Record, inputs=["subject", "noise"])  # the second bypasses it, and must not stall
    return graph.run(threads=threads).reports["record"]["seen"]


@pytest.mark.parametrize("threads", [1, 2, 9])
@pytest.mark.parametrize(
    "declared",
    [
        {"independent_frames": True},
        {"row_margin": 18},
        {"independent_frames": True, "row_margin": 18},
    ],
)
def test_spreading_changes_nothing(declared, threads):
    assert seen(type("Spread", (Smear,), declared), threads) == seen(Smear, 1)


@pytest.mark.parametrize(("declared", "frames"), [("independent_frames", 6), ("row_margin", 1)])
def test_three_threads_work_for_one_node_at_once(declared, frames):
    together = threading.Barrier(3, timeout=60)

    def process(self, frame):
        together.wait()
        return frame

    meeting = type("Meeting", (Smear,), {declared: 1, "process": process})
    assert len(seen(meeting, 3, frames)) == frames


def test_a_fault_in_one_frame_names_the_node_and_leaves_no_thread():
    class Faulty(Smear):
        independent_frames = True

        def process(self, frame):
            if frame.number == 7:
                raise StreamditherError("no sevens")
            return frame

    with pytest.raises(StreamditherError, match="subject: no sevens"):
        seen(Faulty, 4)
    for thread in threading.enumerate():
        if thread.name.startswith("subject"):
            thread.join(60)
            assert not thread.is_alive()


def test_a_band_must_keep_its_height():
    class Cut(Smear):
        row_margin = 0

        def process(self, frame):
            return replace(frame, planes=tuple(plane[2:] for plane in frame.planes))

    with pytest.raises(StreamditherError, match="must give one frame, as tall"):
        seen(Cut, 2)


def test_it_takes_only_a_few_items_ahead():
    taken = []
    with CoreLease(3):
        for done in spread(abs, (taken.append(number) or number for number in range(100))):
            assert len(taken) <= done + 3 * ITEMS_A_THREAD
    assert done == 99


@pytest.mark.parametrize("cores", [1, 2])
def test_a_stray_stop_iteration_is_no_silent_end(cores):
    with CoreLease(cores), pytest.raises(RuntimeError):
        list(spread(next, [iter([1]), iter([]), iter([2])]))


@pytest.mark.parametrize("margin", [-20, 2.5])
def test_a_margin_must_be_a_count_of_rows(margin):
    with pytest.raises(StreamditherError, match="subject: its row margin must be a whole number"):
        seen(type("Odd", (Smear,), {"row_margin": margin}), 2)


@pytest.mark.parametrize("field", ["palette", "damage"])
def test_bands_must_agree_on_what_a_frame_has_one_of(field):
    class Fickle(Smear):
        row_margin = 0

        def process(self, frame):
            if field == "palette":
                return replace(frame, palette=frame.planes[0][:2, :3])
            return replace(frame, damage=frame.damage if frame.height % 2 else None)

    with pytest.raises(StreamditherError, match=f"its bands differ in `{field}`"):
        seen(Fickle, 2)


def test_the_largest_picture_so_far_limits_the_frames_in_hand(monkeypatch):
    class Resize(Node):
        name, independent_frames = "resize", True
        width = options.integer(1, "of its output")

        def open(self, clip):
            return replace(clip, width=self.width)

        def process(self, frame):
            return frame

        def report(self):
            return {"at once": self.frames_at_once}

    budget = 3 * ITEMS_A_THREAD * HEIGHT * 10 * WIDTH
    monkeypatch.setattr("streamdither.graph.runner.SPREAD_PIXELS", budget)
    graph = Graph()
    graph.add(Noise, frames=2)
    names = [graph.add(Resize, width=width) for width in (WIDTH, 10 * WIDTH, 1, 1)]
    graph.add(Record)
    reports = graph.run(threads=8).reports
    assert [reports[name]["at once"] for name in names] == [8, 3, 3, 3]


def test_the_limit_binds_a_run_that_another_thread_starts():
    usual = usable_cores()
    with at_most(usual + 5), ThreadPoolExecutor(1) as other:
        assert other.submit(usable_cores).result() == usual + 5
    assert usable_cores() == usual
