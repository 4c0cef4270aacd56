"""The flags that choose where tasks run."""

import argparse

from streamdither.errors import StreamditherError
from streamdither.parallel.workers import JOBS


def add_worker_arguments(parser: argparse._ActionsContainer, jobs_help: str) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--jobs", metavar="N", type=parse_jobs, help=jobs_help)
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="use the workers of this Dask scheduler, which must see the files at the same paths",
    )


def parse_jobs(written: str) -> int:
    try:
        return JOBS.parse(written)
    except StreamditherError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
