"""`streamdither warm-up`: compile now, so that no later run has to."""

import argparse

from streamdither.cli import console
from streamdither.cli.workers import parse_jobs
from streamdither.cores import usable_cores
from streamdither.parallel.warming import warm_up


def add_arguments(parser: argparse.ArgumentParser, _command: str) -> None:
    parser.add_argument(
        "--jobs", metavar="N", type=parse_jobs, help="processes; by default one for each core"
    )


def execute(arguments: argparse.Namespace) -> None:
    with console.progress_bar("compiling", unit="job") as progress:
        warm_up(arguments.jobs or usable_cores(), progress)
