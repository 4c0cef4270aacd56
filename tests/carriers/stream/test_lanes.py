"""Two x264 encoders that take turns at the GOPs, here of small pictures."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from streamdither import Graph, Node, StreamditherError
from streamdither.carriers.stream import sender
from streamdither.frame import Clip, Format
from streamdither.metrics.psnr import psnr
from tests.carriers.stream.link import RATE, is_slice, pan, plain_decode, receive, send, without

KEYINT = 12
FRAMES = pan(70)


@pytest.fixture
def in_lanes(monkeypatch):
    monkeypatch.setattr(sender, "MOST_PIXELS_FOR_ONE_LANE", 0)


class Pan(Node):
    name, inputs = "pan", ()

    def open(self):
        return Clip(FRAMES[0].width, FRAMES[0].height, Format.YUV420, RATE)

    def run(self):
        yield from FRAMES


class BreakDown(Node):
    name = "break-down"

    def process(self, frame):
        if frame.number == 50:
            raise StreamditherError("it broke")
        return frame


@pytest.fixture
def clip(tmp_path):
    graph = Graph()
    graph.add(Pan)
    graph.add("sink", path=tmp_path / "pan.y4m")
    graph.run()
    return tmp_path / "pan.y4m"


def protecting(clip, out, *filters):
    graph = Graph()
    for node in ("source", *filters):
        graph.add(node)
    graph.set("source.path", clip)
    graph.add("encode", keyint=KEYINT, per_frame=True)
    graph.add("packet-sink", path=out)
    return graph


def luma_psnr(pictures):
    lumas = [frame.planes[0].ravel() for frame in FRAMES]
    pairs = zip(lumas, plain_decode(pictures), strict=True)
    return np.array([psnr(luma, decoded[: len(luma)]) for luma, decoded in pairs])


def test_only_large_pictures_that_are_not_live_have_lanes():
    large = Clip(1920, 1080, Format.YUV420)
    assert sender.lanes_for(large, 24) == 2
    assert sender.lanes_for(replace(large, live=True), 24) == 1
    assert sender.lanes_for(replace(large, width=1280, height=720), 24) == 1
    assert [sender.lanes_for(large, keyint) for keyint in (11, 12, 96, 97)] == [1, 2, 2, 1]


def test_the_second_lane_starts_as_well_as_one_encoder_goes_on(in_lanes, monkeypatch):
    two = send.__wrapped__(FRAMES, keyint=KEYINT)
    monkeypatch.undo()
    one = send.__wrapped__(FRAMES, keyint=KEYINT)
    assert two[: 2 * KEYINT] == one[: 2 * KEYINT]
    assert two != one
    assert luma_psnr(two).mean() > luma_psnr(one).mean() - 0.5


def test_parity_rebuilds_what_either_lane_sent(in_lanes):
    sent = send.__wrapped__(FRAMES, keyint=KEYINT)
    lost = {next(filter(is_slice, sent[number])) for number in (KEYINT + 3, 2 * KEYINT + 3)}
    arrived = without(sent, lambda _, unit: unit in lost)
    for whole, rebuilt in zip(receive(sent), receive(arrived), strict=True):
        assert all(map(np.array_equal, whole.frame.planes, rebuilt.frame.planes))


def test_the_cores_change_neither_bytes_nor_figures(in_lanes, clip, tmp_path):
    outs = [tmp_path / f"{threads}.h264" for threads in (1, 4)]
    one, four = (protecting(clip, out).run(threads=int(out.stem)) for out in outs)
    assert outs[0].read_bytes() == outs[1].read_bytes()
    assert one.reports["encode"] == four.reports["encode"]


def test_a_branch_may_bypass_the_lanes(in_lanes, clip, tmp_path):
    graph = Graph.load("simulate-stream")
    for name, value in {"source.path": clip, "sink.path": tmp_path / "out.y4m"}.items():
        graph.set(name, value)
    assert graph.run(threads=2).frames == len(FRAMES)


def test_a_fault_leaves_no_lane_running(in_lanes, clip, tmp_path):
    with pytest.raises(StreamditherError, match="it broke"):
        protecting(clip, tmp_path / "out.h264", BreakDown).run(threads=2)
    for thread in threading.enumerate():
        if thread.name.startswith("encode"):
            thread.join(60)
            assert not thread.is_alive()
    assert not (tmp_path / "out.h264").exists()
