"""`streamdither compare`: how close one picture or video is to another."""

import argparse
from pathlib import Path

from streamdither.cli import console
from streamdither.cli.endpoints import add_raw_arguments, raw_settings
from streamdither.cli.job import add_job_arguments, report_text, run_job
from streamdither.files import shipped
from streamdither.graph.graph import Graph
from streamdither.io.formats import RAW_YUV, format_of
from streamdither.io.raw_layout import RawLayout
from streamdither.metrics.nodes import SLOW_METRICS, Measure


def add_arguments(parser: argparse.ArgumentParser, _command: str) -> None:
    parser.add_argument("reference", metavar="A", help="the original")
    parser.add_argument("picture", metavar="B", help="the one to judge")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument(
        "--metrics",
        metavar="A,B,...",
        help=f"{Measure.metrics.accepts} (default: all but {' and '.join(SLOW_METRICS)})",
    )
    add_raw_arguments(parser)
    add_job_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    graph = Graph.load(shipped("pipelines")["compare"])
    _attach(graph, {"reference": arguments.reference, "source": arguments.picture}, arguments)
    if arguments.metrics is not None:
        graph.set("measure.metrics", arguments.metrics)
    result = run_job(graph, arguments, "compare")
    if arguments.json:
        print(report_text(result), end="")
    else:
        print(console.quality_line(result.reports["measure"], result.frames))


def _attach(graph: Graph, paths: dict[str, str], arguments: argparse.Namespace) -> None:
    """The raw flags are for whichever is raw. If only one's name has a size, it serves both."""
    for node, path in paths.items():
        graph.set(f"{node}.path", path)
    raw = {node: Path(path) for node, path in paths.items() if format_of(path) is RAW_YUV}
    for node in raw or paths:
        if node in raw and not RawLayout.named_by(raw[node]).size:
            for other in map(RawLayout.named_by, raw.values()):
                if other.size:
                    graph.set(f"{node}.size", other.size)
                    graph.set(f"{node}.fps", other.rate)
        for flag, value in raw_settings(arguments).items():
            graph.set(f"{node}.{flag}", value)
