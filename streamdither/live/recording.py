"""Snapshots and recordings of the window, through the ordinary sink."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from pathlib import Path

from streamdither.frame import Clip, Frame
from streamdither.graph.node import Node
from streamdither.graph.registry import find_node
from streamdither.graph.runner import run_steps
from streamdither.graph.wiring import Outlet, Step
from streamdither.live.feed import Feed, FeedReader

_serials = count(1)  # a file that is still being written has no name yet, so none is used twice


class FeedSource(Node):
    """A source that reads a feed which something else fills."""

    inputs = ()

    def __init__(self, feed: Feed, clip: Clip) -> None:
        super().__init__()
        self.reader, self._clip = FeedReader(feed), clip

    def open(self) -> Clip:
        return self._clip

    def run(self) -> Iterator[Frame]:
        return self.reader.frames(self.ending)


class Recording:
    """Writes frames on threads of its own. If they fall behind it drops frames, not the window."""

    def __init__(self, folder: Path, first: Frame, *, still: bool) -> None:
        self.path = _free_name(folder, ".png" if still else ".mp4")
        self._feed = Feed()
        clip = Clip(first.width, first.height, first.format, 1 / first.duration, live=True)
        tap = FeedSource(self._feed, replace(clip, still=True, length=1) if still else clip)
        sink = find_node("sink")(path=self.path)
        steps = [
            Step("window", tap, []),
            Step("sink", sink, [(Outlet("window", 0), sink.inputs[0])]),
        ]
        self.add(first)
        writer = ThreadPoolExecutor(1)
        self.outcome = writer.submit(run_steps, steps)
        writer.shutdown(wait=False)
        if still:
            self.stop()

    def add(self, frame: Frame) -> None:
        self._feed.publish(frame)

    def stop(self) -> None:
        """`outcome` is done once the file has its name."""
        self._feed.finish()


def _free_name(folder: Path, suffix: str) -> Path:
    stem = time.strftime("streamdither-%Y%m%d-%H%M%S")
    names = (folder / f"{stem}-{number}{suffix}" for number in _serials)
    return next(name for name in names if not name.exists())
