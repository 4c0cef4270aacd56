"""The flags that choose where tasks run."""

import argparse
from collections.abc import Callable

from streamdither.errors import StreamditherError
from streamdither.graph.options import Option
from streamdither.parallel.workers import JOBS


def add_worker_arguments(parser: argparse._ActionsContainer, jobs_help: str) -> None:
    group = parser.add_mutually_exclusive_group()
    add_jobs_argument(group, jobs_help)
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="use the workers of this Dask scheduler, which must see the files at the same paths",
    )


def add_jobs_argument(parser: argparse._ActionsContainer, help: str) -> None:
    parser.add_argument("--jobs", metavar="N", type=whole_number(JOBS), help=help)


def whole_number(option: Option[int | None]) -> Callable[[str], int | None]:
    """The option's check, as a `type` for argparse."""

    def parse(written: str) -> int | None:
        try:
            return option.parse(written)
        except StreamditherError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse
