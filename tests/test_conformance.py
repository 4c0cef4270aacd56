"""What every registered node must do. A new node is tested here by existing."""

import pickle
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from streamdither import Clip, Format, Frame, Graph, Node, Port, StreamditherError
from streamdither.graph.registry import all_nodes
from streamdither.textfile import fold

WIDTH, HEIGHT, FRAMES = 70, 50, 6
TIMES = [Fraction(number, 25) for number in range(FRAMES)]
NODES = all_nodes().values()
FILTERS = [node for node in NODES if node.inputs and node.outputs]


def dithered_copy(shrink, channels):
    return [("scale", {"shrink": shrink}), ("halftone", {"levels": 16, "channels": channels})]


def watermarked(carrier, shrink, channels):
    embed = {"inputs": ["made-up", "halftone"], "carrier": carrier}
    return [*dithered_copy(shrink, channels), ("embed", embed), ("channel", {"loss": 0.2})]


ENCODED = [("encode", {})]
RECEIVED = [*watermarked("pixels", 4, "planes"), ("extract", {})]
RESTORED = [*RECEIVED, ("inverse-halftone", {"inputs": "extract.copy", "method": "gaussian"})]

# For each node, its cases: the nodes that make the input that it is for, and its own settings.
CASES = {
    "adjust": [([], {"gamma": 2})],
    "channel": [([], {"loss": 0.2})],
    "conceal": [(RESTORED, {"inputs": ["extract.picture", "inverse-halftone"]})],
    "decode": [([*ENCODED, ("packet-loss", {"loss": 0.1})], {"whole_copy": True})],
    "embed": [(dithered_copy(4, "planes"), {"inputs": ["made-up", "halftone"]})],
    "extract": [
        (watermarked(*kind), {"whole_copy": whole})
        for kind in (("pixels", 4, "planes"), ("pixels", 2, "grey"), ("spread", 8, "grey"))
        for whole in (False, True)
    ],
    "halftone": [([], {}), ([], {"steady": False, "colors": 8}), ([], {"method": "bayer-4"})],
    "inverse-halftone": [([("halftone", {})], {"method": way}) for way in ("auto", "adaptive")],
    "packet-loss": [(ENCODED, {"loss": 0.2})],
    "scale": [([], {"width": 40})],
}


def every(nodes):
    return pytest.mark.parametrize("node", nodes, ids=lambda node: node.name)


class MadeUp(Node):
    """A drifting gradient, which checks at the end that nobody drew on it."""

    name, inputs = "made-up", ()

    def open(self):
        return Clip(WIDTH, HEIGHT, Format.YUV420, length=FRAMES)

    def frames(self):
        y, x = np.indices((HEIGHT, WIDTH))
        for number, time in enumerate(TIMES):
            luma = (40 + 2 * x + y % 7 * 3 + 4 * number).astype(np.uint8)
            yield Frame((luma, luma[::2, ::2], 255 - luma[::2, ::2]), Format.YUV420, number, time)

    def run(self):
        self.sent = list(self.frames())
        yield from self.sent

    def commit(self):
        assert list(map(contents, self.sent)) == list(map(contents, self.frames()))


class Inspect(Node):
    """Checks items against their clip, and reports their contents."""

    name, outputs = "inspect", ()

    def open(self, clip):
        self.clip, self.seen = clip, []

    def process(self, item):
        assert (item.number, item.time) == (len(self.seen), TIMES[len(self.seen)])
        if isinstance(item, Frame):
            described = (self.clip.width, self.clip.height, self.clip.format)
            assert (item.width, item.height, item.format) == described
            assert all(plane.dtype == np.uint8 for plane in item.planes)
        self.seen.append(contents(item))

    def report(self):
        return {"seen": self.seen}


class InspectPackets(Inspect):
    inputs = (Port(carries="packets"),)


def contents(item):
    return [plane.tobytes() for plane in item.planes] if isinstance(item, Frame) else item.units


@every(NODES)
def test_it_is_declared_in_full(node):
    assert node.name == fold(node.name)
    assert re.fullmatch(r"[A-Z].*\.", node.summary())
    assert node.inputs or node.outputs
    for ports in (node.inputs, node.outputs):
        assert len({port.name for port in ports}) == len(ports)
    assert not {"name", "type", "inputs"} & node.options().keys()
    for option in node.options().values():
        assert option.help and option.accepts
        if option.default not in (None, ()):
            assert option.check(option.default) == option.default
    assert pickle.loads(pickle.dumps(node)) is node


@every(NODES)
def test_it_refuses_nonsense_in_any_option_and_closes_unopened(node):
    for name, option in node.options().items():
        if option.accepts != "a list":
            with pytest.raises(StreamditherError, match=f"^{name}: "):
                node(**{name: replace})
    node().close()


@pytest.mark.parametrize(
    ("node", "feeders", "settings"),
    [
        pytest.param(node, *case, id=node.name)
        for node in FILTERS
        for case in CASES.get(node.name, [([], {})])
    ],
)
def test_it_gives_what_it_announced_on_time_and_the_same_on_any_cores(node, feeders, settings):
    graph = Graph()
    graph.add(MadeUp)
    for feeder, its_settings in feeders:
        graph.add(feeder, **its_settings)
    graph.add(node, name="subject", **settings)
    inspectors = [
        graph.add(
            InspectPackets if port.carries == "packets" else Inspect, inputs=f"subject.{port.name}"
        )
        for port in node.outputs
    ]
    first, second = graph.run(threads=1).reports, graph.run(threads=5).reports
    assert all(len(first[name]["seen"]) == FRAMES for name in inspectors)
    assert first == second
