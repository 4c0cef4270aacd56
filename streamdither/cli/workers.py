"""The flags that choose where tasks run."""

import argparse
from typing import TYPE_CHECKING

from streamdither.errors import StreamditherError
from streamdither.graph import options

if TYPE_CHECKING:
    from streamdither.parallel.executor import Executor

MOST_JOBS = 1024


def add_worker_arguments(parser: argparse.ArgumentParser, jobs_help: str) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--jobs", metavar="N", type=_jobs, help=jobs_help)
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="use the workers of this Dask scheduler, which must see the files at the same paths",
    )


def open_executor(arguments: argparse.Namespace) -> "Executor":
    from streamdither.graph.runner import usable_cores
    from streamdither.parallel.cluster import Cluster
    from streamdither.parallel.pool import Pool

    if arguments.scheduler is not None:
        return Cluster(arguments.scheduler)
    return Pool(arguments.jobs or usable_cores())


def _jobs(written: str) -> int:
    try:
        return options.integer(1, "", least=1, most=MOST_JOBS).parse(written)
    except StreamditherError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
