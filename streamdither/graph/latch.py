"""An event that the main thread may use while Ctrl-C can come."""

import threading
from contextlib import suppress


class Latch:
    """Set once, and for good.

    An exception from a signal can land just after `threading.Event` has taken its inner lock, and
    every later `set` or `wait` then hangs. Here the flag alone decides, and the lock only wakes.
    """

    def __init__(self) -> None:
        self._is_set = False
        self._gate = threading.Lock()
        self._gate.acquire()

    def set(self) -> None:
        self._is_set = True
        with suppress(RuntimeError):  # it is open already
            self._gate.release()

    def wait(self, seconds: float | None = None) -> bool:
        if not self._is_set and self._gate.acquire(
            True, -1 if seconds is None else max(seconds, 0)
        ):
            self.set()  # for the next that waits
        return self._is_set
