"""Compiles kernels in other processes, which leave them in the cache.

One process compiles one kernel at a time, and only when a frame reaches it. So others can compile
everything for `warm-up`, or a graph's slowest node while the run is still at its first.
"""

import logging
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from streamdither.concealment.methods import BUILT_IN
from streamdither.concealment.nodes import Conceal
from streamdither.cores import usable_cores
from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Clip, Format, Frame, Region
from streamdither.graph.edge import Aborted
from streamdither.graph.graph import Graph
from streamdither.graph.node import Node
from streamdither.graph.runner import Progress
from streamdither.inverse.methods import METHOD_OPTIONS

WIDTH, HEIGHT, FRAMES = 176, 144, 6


class MadeUpClip(Node):
    """Coloured blobs that drift."""

    name, inputs = "made-up-clip", ()

    def open(self) -> Clip:
        return Clip(WIDTH, HEIGHT, Format.YUV420, length=FRAMES)

    def run(self) -> Iterator[Frame]:
        y, x = np.indices((HEIGHT, WIDTH))
        for number in range(FRAMES):
            waves = np.sin((x + 3 * number) / 7) * np.sin(y / 5 + x / 31)
            luma = (128 + 100 * waves).astype(np.uint8)
            yield Frame((luma, luma[::2, ::2], luma[::-2, ::2]), Format.YUV420, number)


@dataclass(frozen=True)
class Drill:
    """Steps on a made-up clip, each `PIPELINE OUT [OPTION=VALUE...]`, and fed by the last."""

    steps: str
    scratch: Path  # the caller's to remove, since a worker that is stopped removes nothing
    size: int = 1

    def graphs(self, folder: Path) -> Iterator[Graph]:
        graph, given = Graph(), folder / "made-up.y4m"
        graph.add(MadeUpClip)
        graph.add("sink", path=given)
        yield graph
        for step in self.steps.split("|"):
            pipeline, name, *settings = step.split()
            graph = Graph.load(pipeline)
            for setting in settings:
                graph.set(*setting.split("="))
            graph.set("source.path", given)
            graph.set("sink.path", given := folder / name)
            yield graph

    def __call__(self, _: Progress, /) -> None:
        for graph in self.graphs(Path(tempfile.mkdtemp(dir=self.scratch))):
            graph.run(threads=1)


def drills(scratch: Path) -> list[Drill]:
    """The slowest first. Those that share kernels lie apart, so that one compiles them."""
    steps = [
        "simulate a.mp4 loss=20%",
        "simulate-stream a.mp4 loss=30% parity=0",
        "dither a.gif colors=16 | undither b.mp4",
        "gif a.gif",
        "dither a.mkv | undither b.mkv",
        "simulate-spread a.y4m loss=20%",
        "dither a.mkv method=bayer-8 | undither b.y4m method=adaptive",
        "protect-stream a.mp4 | damage-stream b.mp4 loss=30% | repair-stream c.mp4",
        "protect a.mkv | damage b.mkv loss=20% | repair c.mkv",
        "dither a.apng method=bayer-4 palette=pico-8 dot-size=2",
        "dither a.webp colors=16 serpentine=on perceptual=on width=80 sharpen=1",
        "dither a.mp4 serpentine=on linear=on auto-contrast=on",
        "dither a.bin channels=rgb565",
        *(f"dither a.mkv | undither b.y4m method={method}" for method in METHOD_OPTIONS),
        *(f"simulate a.y4m loss=20% conceal={method}" for method in BUILT_IN),
    ]
    return [Drill(each, scratch) for each in steps]


def warm_up(jobs: int, progress: Progress) -> Path:
    """Returns the folder that holds the kernels."""
    from streamdither.parallel.pool import Pool
    from streamdither.scanline.cache import kernel_folder

    if (folder := kernel_folder()) is None:
        raise StreamditherError("no folder can keep the kernels; set NUMBA_CACHE_DIR to your own")
    with tempfile.TemporaryDirectory() as scratch, Pool(jobs) as pool:
        for drill in (everything := drills(Path(scratch))):
            pool.submit(drill)
        ended = pool.outcomes(lambda _: None, least_level=logging.ERROR)
        for done, (drill, outcome) in enumerate(ended, 1):
            if outcome.error:
                raise StreamditherError(f"`{drill.steps}` failed: {outcome.error}")
            progress(done, len(everything))
    if not any(folder.glob("*.kernel")):
        raise StreamditherError(f"no kernel was kept in {folder}; is the disk full, or numba new?")
    return folder


class ConcealmentDrill:
    """The `conceal` node alone, whose kernels take longer than all those before it."""

    size = 1

    def __call__(self, _: Progress, /) -> None:
        source = MadeUpClip()
        lost = Region(np.indices((HEIGHT // BLOCK, WIDTH // BLOCK)).sum(axis=0) % 5 == 0)
        # A large picture is not refined, so the kernels that every run needs come first.
        for node in Conceal(refine="never"), Conceal():
            node.open(source.open(), source.open())
            for frame in source.run():
                damaged = replace(frame, damage=lost if frame.number else None)
                small = tuple(plane[::4, ::4] for plane in frame.planes)
                node.process(damaged, replace(frame, planes=small))


@contextmanager
def compiling_ahead(graph: Graph) -> Iterator[None]:
    """If the run turns out to lack a kernel, another process starts on the concealment's."""
    from streamdither.scanline.cache import watching_misses

    is_over, is_started = threading.Event(), threading.Lock()

    def leave_if_over(_: int) -> None:
        if is_over.is_set():
            raise Aborted

    def drill() -> None:
        from streamdither.parallel.pool import Pool

        # Whatever becomes of it, the run compiles what it still lacks.
        with suppress(Aborted, OSError), Pool(1) as pool:
            pool.submit(ConcealmentDrill())
            list(pool.outcomes(leave_if_over, least_level=logging.CRITICAL))

    helper = threading.Thread(target=drill, name="compiling ahead", daemon=True)
    has_a_use = usable_cores() > 1 and any(
        node.type is Conceal and node.settings.get("method") in (None, "guided")
        for node in graph.nodes.values()
    )

    def start_once() -> None:
        if has_a_use and is_started.acquire(blocking=False):
            helper.start()

    try:
        with watching_misses(start_once):
            yield
    finally:
        is_over.set()
        if helper.is_alive():
            helper.join()
