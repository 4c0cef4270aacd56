"""The bounded queue between two nodes."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from streamdither.cores import resting


class Aborted(BaseException):
    """Unwinds a node's thread when the run has failed elsewhere. No node should catch it."""


class Edge(Iterator[Any]):
    """One thread puts, and another iterates. Either can leave without stranding the other.

    The edges into one node share `changed`, so that a third thread can watch them all at once.
    """

    def __init__(self, capacity: int, changed: threading.Condition) -> None:
        self.taken = 0
        self._capacity, self._changed = capacity, changed
        self._items: deque[Any] = deque()
        self._awaited = False
        self._closed = False
        self._aborted = False

    @property
    def is_empty(self) -> bool:
        return not self._items

    @property
    def starves_reader(self) -> bool:
        """Whether the reader waits for an item that is not there, or will never get another."""
        return self._closed or (self._awaited and not self._items)

    def put(self, item: object) -> bool:
        """Wait for room. False if the reader has left."""
        if not self._can_put():
            self._rest_until(self._can_put)
        with self._changed:
            if self._aborted:
                raise Aborted
            if not self._closed:
                self._items.append(item)
                self._changed.notify_all()
            return not self._closed

    def __next__(self) -> Any:
        if not self._can_take():
            with self._changed:
                self._awaited = True
                self._changed.notify_all()
            self._rest_until(self._can_take)
        with self._changed:
            self._awaited = False
            if self._aborted:
                raise Aborted
            if not self._items:
                raise StopIteration
            self.taken += 1
            self._changed.notify_all()
            return self._items.popleft()

    def close(self) -> None:
        """No more items will be put. Those that wait can still be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def abort(self) -> None:
        self._aborted = True
        self.close()

    def _rest_until(self, is_ready: Callable[[], bool]) -> None:
        with resting(), self._changed:
            self._changed.wait_for(is_ready)

    def _can_put(self) -> bool:
        return len(self._items) < self._capacity or self._closed

    def _can_take(self) -> bool:
        return bool(self._items) or self._closed
