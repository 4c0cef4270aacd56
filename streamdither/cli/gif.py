"""The `gif` command."""

import argparse
from pathlib import Path

from streamdither.cli.endpoints import add_raw_arguments, attach
from streamdither.cli.flags import add_flags, given_flags
from streamdither.cli.job import add_job_arguments, run_job
from streamdither.files import is_on_disk, shipped
from streamdither.graph.graph import Graph
from streamdither.io.formats import RAW_YUV, format_of


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "input",
        metavar="IN",
        help="a video, an animation, a folder of images, - for standard input, `camera` or a URL",
    )
    parser.add_argument("output", metavar="OUT", help="a .gif or .webp file")
    graph = _pipeline()
    add_flags(parser, command, {command: graph})
    add_raw_arguments(parser, taken=graph.flags)
    add_job_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    graph, source = _pipeline(), arguments.input
    for flag, value in given_flags(arguments).items():
        graph.set(flag, value)
    # A video keeps all its frames until its speed has changed. Other inputs need to be told a rate.
    is_file = is_on_disk(source) and not Path(source).is_dir()
    if source == "-" or (is_file and format_of(source) is not RAW_YUV):
        graph.set("source.fps", None)
    attach(graph, source, None, arguments)
    graph.node("sink").set("path", arguments.output)
    run_job(graph, arguments, Path(arguments.output).name)


def _pipeline() -> Graph:
    return Graph.load(shipped("pipelines")["gif"])
