"""Shares the cores among a run's threads, and spreads a piece of work over them."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

ITEMS_A_THREAD = 2  # so that no thread idles while the oldest item is still being worked on


class CoreLease:
    """A thread's hold on one of `cores`, which it keeps for as long as it has work.

    With more busy threads than cores, they would evict each other's data from the caches, and
    queue for the interpreter after every kernel. Without `turns` the thread works when it likes.
    """

    def __init__(self, cores: int, turns: threading.Semaphore | None = None) -> None:
        self.cores, self.turns = cores, turns
        self.lent_seconds = 0.0  # that other threads have worked for it

    def __enter__(self) -> None:
        if self.turns:
            self.turns.acquire()
        self._outer, _this_thread.lease = _this_thread.lease, self

    def __exit__(self, *_: object) -> None:
        _this_thread.lease = self._outer
        if self.turns:
            self.turns.release()


class _ThisThread(threading.local):
    lease: CoreLease | None = None


_this_thread = _ThisThread()
_limits: list[int] = []


@contextmanager
def at_most(cores: int | None) -> Iterator[None]:
    """For the whole process, so that it also binds a run that another thread starts."""
    _limits.append(cores or usable_cores())
    try:
        yield
    finally:
        _limits.pop()


def usable_cores() -> int:
    """The machine's, or as many as the run that this thread belongs to may take."""
    if _this_thread.lease:
        return _this_thread.lease.cores
    if _limits:
        return _limits[-1]
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def resting() -> Iterator[None]:
    """Let another thread have this one's core while it waits."""
    turns = _this_thread.lease and _this_thread.lease.turns
    if turns:
        turns.release()
    try:
        yield
    finally:
        if turns:
            turns.acquire()


def spread(
    work: Callable[[Item], Outcome], items: Iterable[Item], most_threads: int | None = None
) -> Iterator[Outcome]:
    """Like `map`, with several items in hand at once. A fault is raised in its item's turn."""
    threads, items = min(usable_cores(), most_threads or usable_cores()), iter(items)
    first = deque(islice(items, 2 if threads > 1 else 0))
    has_several = len(first) == 2
    items = chain((first.popleft() for _ in range(len(first))), items)  # which keeps none alive
    if has_several:
        yield from _in_order(work, items, [_pool(threads)], 1, ITEMS_A_THREAD * threads)
    else:
        yield from (work(item) for item in items)  # `map` would hide a StopIteration


def spread_in_lanes(
    work: Callable[[Item], Outcome], items: Iterable[Item], lanes: int, stretch: int
) -> Generator[Outcome]:
    """For work that keeps state. The lanes take turns at `stretch` items, and do them in order."""
    pools = [_pool(1) for _ in range(lanes)]
    return _in_order(work, items, pools, stretch, items_in_lanes(lanes, stretch))


def items_in_lanes(lanes: int, stretch: int) -> int:
    """How many must be in hand for every lane to have work."""
    return (lanes - 1) * stretch + ITEMS_A_THREAD * lanes


def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, threading.current_thread().name)


def _in_order(
    work: Callable[[Item], Outcome],
    items: Iterable[Item],
    pools: list[ThreadPoolExecutor],
    stretch: int,
    most_in_hand: int,
) -> Generator[Outcome]:
    owner = _this_thread.lease or CoreLease(usable_cores())

    def leased(item: Item) -> tuple[Outcome, float]:
        lease, started = CoreLease(owner.cores, owner.turns), time.thread_time()
        with lease:
            return work(item), time.thread_time() - started + lease.lent_seconds

    def awaited(future: "Future[tuple[Outcome, float]]") -> Outcome:
        if not future.done():
            with resting():
                future.exception()
        outcome, seconds = future.result()
        owner.lent_seconds += seconds
        return outcome

    pending: deque[Future[tuple[Outcome, float]]] = deque()
    try:
        for index, item in enumerate(items):
            pending.append(pools[index // stretch % len(pools)].submit(leased, item))
            while pending and (len(pending) >= most_in_hand or pending[0].done()):
                yield awaited(pending.popleft())
        while pending:
            yield awaited(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
        with resting():
            for pool in pools:
                pool.shutdown()
