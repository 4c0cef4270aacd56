"""Runs a transcode's graph on stretches of its input at once, and joins what they write."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamdither.cores import usable_cores
from streamdither.errors import StreamditherError, explaining
from streamdither.files import PendingFile, check_output
from streamdither.frame import Clip, Frame
from streamdither.graph.graph import Graph
from streamdither.graph.runner import Progress, Result, run_steps
from streamdither.graph.wiring import wire
from streamdither.inverse.nodes import DitherMask
from streamdither.io.formats import format_of, suffixes_where
from streamdither.io.names import NumberedName
from streamdither.io.nodes import Sink, Source
from streamdither.parallel.executor import Executor
from streamdither.parallel.joining import join, part_suffix
from streamdither.parallel.keyframes import chunks_of, timeline_of
from streamdither.parallel.stretch import Chunk, ChunkResult
from streamdither.parallel.workers import open_executor

log = logging.getLogger(__name__)


class _UncuttableError(Exception):
    """Chunks would not give what one run gives. The message says why."""


class _FirstFrame(Sink):
    """Stands in for the sink, to see what would come to it."""

    name = "(first frame)"

    def open(self, clip: Clip) -> None:
        self._seen: dict[str, Any] = {"clip": clip}

    def run(self, frames: Iterator[Frame]) -> Iterator[None]:
        self._seen["frame"] = next(frames)
        yield None

    def commit(self) -> None:
        """Nothing was written."""

    def report(self) -> dict[str, Any]:
        return self._seen


def run_in_chunks(
    graph: Graph,
    progress: Progress | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Like `graph.run`, which it falls back on where the input or the output cannot be cut."""
    try:
        return _cut_run_and_join(
            graph, lambda: open_executor(jobs, scheduler), progress or (lambda *_: None)
        )
    except _UncuttableError as reason:
        log.warning("running here, in one piece: %s", reason)
    return graph.run(progress)


def _cut_run_and_join(
    graph: Graph, open_workers: Callable[[], Executor], progress: Progress
) -> Result:
    started = time.perf_counter()
    graph = _without_idle_masks(graph)
    source, sink = _ends_of(graph)
    output = Path(sink.path or "")
    portable, clip, first = _try_first_frame(graph)
    timeline = timeline_of(clip, source.start, source.fps) if clip.origin else []
    if len(stretches := chunks_of(timeline)) < 2 or timeline[0].time != first.time:
        raise _UncuttableError("the input is short, or lacks keyframes and timestamps to cut it by")

    suffix = part_suffix(format := format_of(output))
    with PendingFile(output, force=sink.force) as temporary, _folder_by(temporary) as folder:
        chunks = [
            Chunk.of(portable, timeline, frames, folder / f"{frames.start}{suffix}", clip.length)
            for frames in stretches
        ]
        with open_workers() as executor:
            if executor.is_local:  # or each worker would take threads and memory for every core
                share = max(usable_cores() // min(executor.workers, len(chunks)), 1)
                chunks = [replace(chunk, threads=share) for chunk in chunks]
            made = _run_all(chunks, executor, progress)
        with explaining(f"cannot write {output}"):
            join([each.part for each in made], temporary, format, clip, timeline)
    reports = {name: found for name, found in made[0].result.reports.items() if name != "source"}
    seconds = {name: sum(each.result.node_seconds[name] for each in made) for name in graph.nodes}
    return Result(len(timeline), time.perf_counter() - started, reports, seconds)


def _without_idle_masks(graph: Graph) -> Graph:
    graph = deepcopy(graph)
    for name, node in list(graph.nodes.items()):
        if node.type is DitherMask and node.settings.get("path") is None:
            del graph.nodes[name]
    return graph


def _ends_of(graph: Graph) -> tuple[Source, Sink]:
    reading, writing = graph.node("source"), graph.node("sink")
    for node in graph.nodes.values():
        if not (node.type.chunkable or node in (reading, writing)):
            raise _UncuttableError(f"{node.name} needs the whole clip")
    input_file, output = (Path(str(node.settings.get("path"))) for node in (reading, writing))
    if reading.type is not Source or not input_file.is_file():
        raise _UncuttableError("only a video file can be cut into chunks")
    if writing.type is not Sink or not format_of(output).muxer or NumberedName.parse(output):
        joinable = suffixes_where(lambda format: format.muxer)
        raise _UncuttableError(f"chunks can be joined only into one {joinable} file")
    sink = Sink(**writing.settings)
    if sink.max_size:
        raise _UncuttableError("--max-size needs the whole clip")
    check_output(output, force=sink.force, source=input_file)
    return Source(**reading.settings), sink


def _try_first_frame(graph: Graph) -> tuple[Graph, Clip, Frame]:
    """Running one frame finds bad options at once, and compiles the kernels for every worker.

    The graph that is returned has whole paths, and what its nodes chose for the whole clip.
    """
    portable = deepcopy(graph)
    steps = wire(graph.nodes | {"sink": replace(graph.nodes["sink"], type=_FirstFrame)})
    seen = run_steps(steps).reports["sink"]
    for step in steps:
        node = portable.nodes[step.name]
        for option, value in (node.files_read() | step.node.settled()).items():
            node.set(option, value)
    return portable, seen["clip"], seen["frame"]


def _run_all(chunks: list[Chunk], executor: Executor, progress: Progress) -> list[ChunkResult]:
    starting: dict[int, ChunkResult] = {}  # by the number of their first frame
    stopping: dict[int, ChunkResult] = {}  # by that of the next chunk's
    done = 0

    def underway(frames: int) -> None:
        progress(done + frames, chunks[-1].frames.stop)

    for chunk in chunks:
        executor.submit(chunk)
    for chunk, outcome in executor.outcomes(underway):
        start, stop = chunk.frames.start, chunk.frames.stop
        if outcome.error is not None:
            raise StreamditherError(f"frames {start} to {stop - 1}: {outcome.error}")
        made = starting[start] = stopping[stop] = outcome.value
        if (count := len(made.part.order)) != chunk.size:
            raise _UncuttableError(
                f"the chunk from frame {start} has {count} frames, not {chunk.size}"
            )
        for seam in {start, stop} & starting.keys() & stopping.keys():
            if not stopping[seam].leads_to(starting[seam]):
                raise _UncuttableError(
                    f"seeking to frame {seam} of the input gives a wrong picture"
                )
        done += chunk.size
    return [starting[chunk.frames.start] for chunk in chunks]


@contextmanager
def _folder_by(temporary: Path) -> Iterator[Path]:
    """Beside the output, since that is the one place that every worker must be able to write."""
    folder = temporary.with_suffix(".chunks").absolute()
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
