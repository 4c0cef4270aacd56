"""Live sources in a graph: the newest frame, files as cameras, URLs, and the names for them."""

import functools
import http.server
import threading
from fractions import Fraction

import numpy as np
import pytest

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Format, Frame
from streamdither.graph import options
from streamdither.graph.graph import Graph
from streamdither.graph.node import Node, Port
from streamdither.graph.wiring import wire
from streamdither.live.feed import Feed, FeedReader

BLANK = (np.zeros((2, 2), np.uint8),)


def taken_from(count, source, **settings):
    frames = []

    class Take(Node):
        name = "take"
        outputs = ()

        def process(self, frame):
            frames.append(frame)
            if len(frames) == count:
                self.ending.set()

    graph = Graph()
    graph.add(source, **settings)
    graph.add(Take)
    graph.run()
    return frames


@pytest.fixture
def three_frames(tmp_path):
    path = tmp_path / "three.y4m"
    frames = b"".join(b"FRAME\n" + bytes([tone]) * 256 for tone in (10, 20, 30))
    path.write_bytes(b"YUV4MPEG2 W16 H16 F20:1 Ip A1:1 Cmono XCOLORRANGE=FULL\n" + frames)
    return path


def test_a_reader_gets_only_the_newest_frame():
    feed = Feed()
    reader = FeedReader(feed)
    frames = reader.frames(threading.Event())
    got = []
    for number in range(10):
        feed.publish(Frame(BLANK, Format.GREY, number, Fraction(100 + number, 25)))
        if number in (2, 3, 7):
            got.append(next(frames))
    feed.finish()
    got += frames
    assert [(frame.number, frame.time * 25) for frame in got] == [(0, 0), (1, 1), (2, 5), (3, 7)]
    assert (reader.missed_opening, reader.dropped) == (2, 4)


@pytest.mark.parametrize("keeps_every", [1, 3])
def test_no_live_frame_waits_in_a_queue(keeps_every):
    """However slow a node is, the source is not asked again while that node works."""
    asked, ahead, ended = [], [], []

    class Eager(Node):
        name = "eager"
        inputs = ()

        def open(self):
            return Clip(2, 2, Format.GREY, live=True)

        def run(self):
            for number in range(30):
                asked.append(number)
                yield Frame(BLANK, Format.GREY, number)

    class Pass(Node):
        name = "pass"

        def process(self, frame):
            return frame

    class Slow(Node):
        name = "slow"

        def run(self, frames):
            for frame in frames:
                self.ending.wait(0.003)
                ahead.append(asked[-1] - frame.number)
                if frame.number % keeps_every == 0:
                    yield frame

    class End(Node):
        name = "end"
        inputs, outputs = (Port(repeats=True),), ()

        def process(self, frame, *others):
            ended.append(frame.number)

    graph = Graph()
    for node in (Eager, Pass, Pass, Slow, Pass):
        last = graph.add(node)
    graph.add(End, inputs=[last, "eager"] if keeps_every == 1 else last)
    graph.run()
    assert ahead == [0] * 30
    assert ended == list(range(0, 30, keeps_every))


def test_live_branches_may_hold_back_less_than_they_declare():
    joined = []

    class Prompt(Node):
        name = "prompt"
        holds = 4

        def process(self, frame):
            return frame

    class Tardy(Prompt):
        name = "tardy"

        def run(self, frames):
            held = [next(frames) for _ in range(self.holds)]
            for frame in frames:
                held.append(frame)
                yield held.pop(0)
            yield from held

    class Join(Node):
        name = "join"
        inputs, outputs = (Port(repeats=True),), ()

        def process(self, *frames):
            joined.append({frame.number for frame in frames})
            if len(joined) == 5:
                self.ending.set()

    graph = Graph()
    graph.add("pattern", size="16x16", fps=240)
    graph.add(Join, inputs=[graph.add(node, inputs="pattern") for node in (Prompt, Tardy)])
    graph.run()
    assert joined[:5] == [{number} for number in range(5)]


def test_a_file_loops_and_its_time_runs_on(three_frames):
    frames = taken_from(10, "playback", path=three_frames)
    assert len(frames) >= 10
    assert {int(frame.planes[0][0, 0]) for frame in frames} <= {10, 20, 30}
    assert all(np.diff([frame.time for frame in frames]) >= Fraction(1, 20))


def test_a_still_is_repeated_at_the_size_asked_for(media):
    frames = taken_from(3, "playback", path=media / "astronaut.jpg", size="80x60", fps=10)
    assert {(frame.width, frame.height, frame.duration) for frame in frames} == {
        (80, 60, Fraction(1, 10))
    }


def test_the_pattern_moves():
    first, *_, last = taken_from(3, "pattern")
    assert (first.width, first.height, first.duration) == (640, 480, Fraction(1, 30))
    assert not np.array_equal(first.planes[0], last.planes[0])


def test_a_url_is_played_to_its_end(three_frames):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=three_frames.parent)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        host = f"127.0.0.1:{server.server_port}"
        frames = taken_from(99, "playback", path=f"http://{host}/three.y4m")
        with pytest.raises(StreamditherError, match=f"cannot open http://{host}/none.ts: .*404"):
            taken_from(1, "playback", path=f"http://user:secret@{host}/none.ts")
        server.shutdown()
    assert frames[-1].planes[0][0, 0] == 30


@pytest.mark.parametrize(
    ("pipeline", "ends", "types"),
    [
        ("dither", ("camera:1", "window"), ("camera", "window")),
        ("dither", ("pattern", "out.gif"), ("pattern", "sink")),
        ("dither", ("rtsp://127.0.0.1/door", "window.png"), ("playback", "sink")),
        ("simulate", ("in.mp4", "window"), ("source", "window")),
        ("preview", ("in.mp4", "window"), ("playback", "window")),
        ("damage-stream", ("rtp://127.0.0.1:0", "rtp://127.0.0.1:0"), ("rtp-source", "rtp-sink")),
        ("repair-stream", ("link.sdp", "udp://127.0.0.1:0"), ("rtp-source", "broadcast")),
        ("protect-stream", ("udp://127.0.0.1:0", "udp://127.0.0.1:0"), ("playback", "udp-sink")),
    ],
)
def test_names_choose_the_nodes(pipeline, ends, types):
    graph = Graph.load(pipeline)
    graph.set("source.path", ends[0])
    graph.set("sink.path", ends[1])
    assert (graph.nodes["source"].type.name, graph.nodes["sink"].type.name) == types
    assert "panels" not in [step.name for step in wire(graph.nodes)]


def test_a_graph_goes_back_to_files(three_frames, tmp_path):
    graph = Graph.load("damage")
    for source, sink in [("camera:1", "window"), (str(three_frames), tmp_path / "out.y4m")]:
        graph.set("source.path", source)
        graph.set("sink.path", sink)
    assert graph.run().frames == 3


def test_a_source_of_ones_own_keeps_any_path():
    class Own(Node):
        name, inputs, path = "own", (), options.path("what to read")

    graph = Graph()
    graph.add(Own)
    graph.set("own.path", "rtsp://127.0.0.1/door")
    assert graph.nodes["own"].type is Own


def test_a_file_of_that_name_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "camera").touch()
    graph = Graph.load("dither")
    graph.set("source.path", "camera")
    assert graph.nodes["source"].settings == {"path": "camera"}


@pytest.mark.parametrize(
    ("words", "line"),
    [
        ("dither pattern out.gif --start 3", "`start` does not apply when the source is pattern"),
        ("dither rtp://127.0.0.1:0 out.gif", "`protect` makes packets of frames"),
        ("protect pattern out.ts --sdp out.sdp", "--sdp applies only when OUT is rtp://"),
        ("preview pattern --size big", "write WIDTHxHEIGHT"),
        ("preview pattern --pipeline dither --loss 5%", "--loss does not apply"),
        ("preview pattern --pipeline compare", "unknown node 'sink'"),
        ("preview nothing.mp4", "nothing.mp4 does not exist"),
    ],
)
def test_mistakes_get_one_line(command, tmp_path, words, line):
    refused = command(*words.split(), cwd=tmp_path)
    assert (refused.returncode, refused.stderr.count("\n")) == (1, 1)
    assert line in refused.stderr
    assert not list(tmp_path.iterdir())
