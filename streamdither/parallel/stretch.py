"""One chunk of a transcode: the whole graph, run on a stretch of the input."""

import zlib
from collections.abc import Iterator
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Self

from streamdither.frame import Clip, Frame
from streamdither.graph import options
from streamdither.graph.graph import Graph
from streamdither.graph.runner import Progress, Result
from streamdither.io.nodes import Sink, Source
from streamdither.parallel.joining import Part
from streamdither.parallel.keyframes import Timeline


class Stretch(Source):
    """A chunk's source, whose frames have the numbers and the samples of the whole clip.

    It reports checksums of its first frame and of the next chunk's, to prove that they meet.
    """

    first = options.integer(0, "the number of the chunk's first frame")
    length = options.integer(None, "the frames of the whole clip, by which nodes choose a method")
    ends = options.seconds(None, "when the next chunk starts, from the start of this one")
    whole: options.Option[dict[str, object]] = options.Option(
        {}, "the settings of the whole clip's source", "", dict
    )

    def open(self) -> Clip:
        self._checksums: dict[str, int] = {}
        # With no origin it has no sound.
        return replace(super().open(), origin=None, sample=self._sample, length=self.length)

    def run(self) -> Iterator[Frame]:
        for frame in super().run():
            if frame.number == 0:
                self._checksums["first"] = zlib.crc32(frame.planes[0].data)
            if self.ends is None or frame.time < self.ends:
                yield replace(frame, number=self.first + frame.number)
            else:
                self._checksums.setdefault("next", zlib.crc32(frame.planes[0].data))

    def report(self) -> dict[str, Any]:
        return self._checksums

    def _sample(self, count: int) -> Iterator[Frame]:
        with closing(Source(**self.whole)) as source:
            if sample := source.open().sample:
                yield from sample(count)


class PartSink(Sink):
    """A chunk's sink. The parts must have the same headers, so the level waits for the whole."""

    _writes_a_part = True


class ChunkResult(NamedTuple):
    """What came of a chunk."""

    part: Part
    result: Result

    def leads_to(self, following: "ChunkResult") -> bool:
        ours, theirs = self.result.reports["source"], following.result.reports["source"]
        return bool(ours.get("next") == theirs["first"])


@dataclass(frozen=True, eq=False)
class Chunk:
    graph: Graph
    frames: range
    file: Path
    threads: int | None = None

    @classmethod
    def of(
        cls, whole: Graph, timeline: Timeline, frames: range, file: Path, length: int | None
    ) -> Self:
        graph = deepcopy(whole)
        node = graph.nodes["source"]
        source = Source(**node.settings)
        begins = timeline[frames.start].time if frames.start else Fraction(0)
        node.type = Stretch
        node.settings |= {
            "whole": source.settings,
            "first": frames.start,
            "length": length,
            "start": source.start + begins,
            "duration": source.duration and source.duration - begins,
        }
        if frames.stop < len(timeline):
            following = timeline[frames.stop]
            ends = following.time - begins
            node.settings |= {"ends": ends, "duration": ends + following.duration}
        graph.nodes["sink"].type = PartSink
        graph.nodes["sink"].settings |= {"path": str(file), "force": True}  # it may be done twice
        return cls(graph, frames, file)

    @property
    def size(self) -> int:
        return len(self.frames)

    def __call__(self, progress: Progress) -> ChunkResult:
        result = self.graph.run(lambda done, _: progress(done, self.size), threads=self.threads)
        return ChunkResult(Part.read(self.file), result)
