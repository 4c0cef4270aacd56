"""`streamdither run`: any pipeline file."""

import argparse

from streamdither.cli import console
from streamdither.cli.endpoints import add_link_arguments, add_raw_arguments, attach
from streamdither.cli.job import add_job_arguments, run_job
from streamdither.files import shipped
from streamdither.graph.graph import Graph


def add_arguments(parser: argparse.ArgumentParser, _command: str) -> None:
    ours = ", ".join(shipped("pipelines"))
    parser.add_argument("pipeline", metavar="PIPELINE", help=f"a TOML file, or one of: {ours}")
    parser.add_argument("input", metavar="IN", nargs="?", help="for the node named source")
    parser.add_argument("output", metavar="OUT", nargs="?", help="for the node named sink")
    add_raw_arguments(parser)
    add_link_arguments(parser)
    add_job_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    graph = Graph.load(arguments.pipeline)
    attach(graph, arguments.input, arguments.output, arguments)
    console.show_result(run_job(graph, arguments, "run"), graph)
