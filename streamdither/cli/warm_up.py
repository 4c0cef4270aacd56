"""`streamdither warm-up`: compile now, so that no later run has to."""

import argparse
import logging

from streamdither.cli import console
from streamdither.cli.workers import add_jobs_argument
from streamdither.cores import usable_cores
from streamdither.parallel.warming import warm_up

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser, _command: str) -> None:
    add_jobs_argument(parser, "worker processes, of one core each (default: one for each core)")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def execute(arguments: argparse.Namespace) -> None:
    if arguments.quiet:
        console.hush()
    with console.progress_bar("compiling", unit="job") as progress:
        folder = warm_up(arguments.jobs or usable_cores(), progress)
    log.info("the kernels are in %s, for this user and this kind of processor", folder)
