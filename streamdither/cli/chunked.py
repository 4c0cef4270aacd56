"""`--jobs` and `--scheduler` for the commands that can work on a video in chunks."""

import argparse
from functools import partial

from streamdither.cli.workers import add_worker_arguments, open_executor
from streamdither.graph.graph import Graph
from streamdither.graph.runner import Progress, Result


class _ChunkedGraph(Graph):
    def __init__(self, graph: Graph, arguments: argparse.Namespace) -> None:
        super().__init__(graph.description)
        self.nodes, self.flags = graph.nodes, graph.flags
        self._whole, self._open_executor = graph, partial(open_executor, arguments)

    def run(self, progress: Progress | None = None) -> Result:
        from streamdither.parallel.chunks import run_in_chunks

        return run_in_chunks(self._whole, self._open_executor, progress or (lambda *_: None))


def add_chunk_arguments(parser: argparse.ArgumentParser) -> None:
    add_worker_arguments(parser, "cut a long video at its keyframes, and use this many processes")


def chunked_if_asked(graph: Graph, arguments: argparse.Namespace) -> Graph:
    is_asked = any(getattr(arguments, flag, None) is not None for flag in ("jobs", "scheduler"))
    return _ChunkedGraph(graph, arguments) if is_asked else graph
