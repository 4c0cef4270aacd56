"""Frames and the wall clock: holding them to it, and following a sender's clock."""

import threading
import time
from fractions import Fraction

from streamdither.network.rtp import CLOCK_RATE

LONGEST_CATCH_UP = 0.25  # seconds of lateness that are made up by hurrying; more is forgiven
LONGEST_LEAD = 60  # seconds by which a sender's clock may outrun the wall's in one step
SHORTEST_PAUSE = Fraction(1, 60)  # between two runs of a sender
STALL, STALL_PROOF = 0.5, 0.25  # seconds late, and for how long, when a sender has stalled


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


class LinkClock:
    """Adding `shift` to a sender's timestamps makes them start at zero and run on through restarts.

    With `follows_stalls` they also leap a time in which the sender's own clock stood still, since
    that time has been filled with repeats.
    """

    def __init__(self, longest_step_back: float | Fraction, *, follows_stalls: bool) -> None:
        self._longest_step_back, self._follows_stalls = longest_step_back, follows_stalls
        self.shift = Fraction(0)
        self._last: tuple[Fraction, float] | None = None
        self._least_delay = self._on_time_at = float("inf")

    def hear(self, stamp: Fraction, arrival: float, *, is_new_sender: bool = False) -> None:
        if self._last is None:
            self.shift = -stamp
        else:
            step, waited = stamp - self._last[0], arrival - self._last[1]
            if is_new_sender or not -self._longest_step_back < step < waited + LONGEST_LEAD:
                self.shift += max(_in_ticks(waited), SHORTEST_PAUSE) - step
            if waited > STALL_PROOF:  # what was held up may yet come in a flood
                self._on_time_at = arrival
        self._last = stamp, arrival
        delay = arrival - float(stamp + self.shift)
        self._least_delay = min(self._least_delay, delay)
        if delay - self._least_delay < STALL:
            self._on_time_at = arrival
        elif self._follows_stalls and arrival - self._on_time_at > STALL_PROOF:
            self.shift += _in_ticks(delay - self._least_delay)


def _in_ticks(seconds: float) -> Fraction:
    return Fraction(round(CLOCK_RATE * seconds), CLOCK_RATE)
