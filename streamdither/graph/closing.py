"""Closing several things, any of which may fail to close."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)


@contextmanager
def closing_all() -> Iterator[list[Callable[[], object]]]:
    """Calls all that the block lists, last first. Unlike ExitStack it raises the first fault."""
    closers: list[Callable[[], object]] = []
    faults: list[BaseException] = []
    try:
        yield closers
    except BaseException as fault:
        faults.append(fault)
    for close in reversed(closers):
        try:
            close()
        except BaseException as fault:
            if faults:
                log.warning("while closing: %s", str(fault) or type(fault).__name__)
            faults.append(fault)
    if faults:
        raise faults[0]
