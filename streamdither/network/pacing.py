"""Holds frames to the wall clock."""

import threading
import time
from fractions import Fraction

LONGEST_CATCH_UP = 0.25  # seconds of lateness that are made up by hurrying; more is forgiven


class Pacer:
    """The first frame is due at once, and each later one when its time has come."""

    def __init__(self, ending: threading.Event) -> None:
        self._ending = ending
        self._zero: float | None = None

    def wait_for(self, moment: Fraction) -> None:
        zero_if_on_time = time.monotonic() - float(moment)
        if self._zero is None or zero_if_on_time - self._zero > LONGEST_CATCH_UP:
            self._zero = zero_if_on_time
        self._ending.wait(self._zero - zero_if_on_time)
