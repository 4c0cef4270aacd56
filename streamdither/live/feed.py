"""Passes frames from a thread that cannot wait to readers that want only the newest."""

import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from streamdither.frame import Frame

log = logging.getLogger(__name__)

TICK = 0.05  # seconds between looks at whether the run is ending
OPENING = 16  # frames in which a graph may stall to compile its kernels
STALL = Fraction(1, 4)  # seconds
STAMPS_KEPT = 256


class Stamp(NamedTuple):
    """When a frame was captured."""

    serial: int  # counts every frame, read or not, from 1
    moment: float  # on the monotonic clock


class Feed:
    """Holds one frame. The next takes its place, whether or not anyone has read it."""

    def __init__(self, silence: float | None = None) -> None:
        """After `silence` seconds without a frame, whatever fills the feed counts as gone."""
        self._silence = silence
        self._changed = threading.Condition()
        self._newest: tuple[Frame, Stamp] | None = None
        self._published = 0
        self._finished = False
        self._error: BaseException | None = None

    def publish(self, frame: Frame) -> None:
        with self._changed:
            self._published += 1
            self._newest = (frame, Stamp(self._published, time.monotonic()))
            self._changed.notify_all()

    def fill(self, frames: Iterator[Frame]) -> None:
        try:
            for frame in frames:
                self.publish(frame)
        except Exception as error:
            self.finish(error)
        else:
            self.finish()

    def finish(self, error: BaseException | None = None) -> None:
        """No more will come. Readers get the last frame, and then the error if there is one."""
        with self._changed:
            self._finished, self._error = True, error
            self._changed.notify_all()

    def newer_than(self, serial: int, ending: threading.Event) -> tuple[Frame, Stamp] | None:
        """Wait for such a frame. None if the feed or the reader's run ends first."""
        with self._changed:
            while not ending.is_set():
                if self._published > serial:
                    return self._newest
                if self._error:
                    raise self._error
                if self._finished:
                    break
                if not self._changed.wait(TICK) and self._has_fallen_silent():
                    log.warning("no frame has come for %g s, so the run ends here", self._silence)
                    self._finished = True
        return None

    def _has_fallen_silent(self) -> bool:
        if self._silence is None or self._newest is None:
            return False
        return time.monotonic() - self._newest[1].moment > self._silence


class FeedReader:
    """The frames that one graph takes from a feed, numbered and timed from zero."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self.stamps: dict[int, Stamp] = {}  # by frame number, for the latest frames
        self.dropped = 0
        self.missed_opening = 0  # frames that passed while the graph started; they leave no gap
        self.zero = Fraction(0)  # the feed's time that is this reader's time zero

    def frames(self, ending: threading.Event) -> Iterator[Frame]:
        number, serial, due = 0, 0, Fraction(0)
        while newest := self._feed.newer_than(serial, ending):
            frame, stamp = newest
            if number == 0 or (number < OPENING and frame.time - self.zero - due > STALL):
                # Time spent compiling would otherwise open a recording with a long freeze.
                self.zero = frame.time - due
                self.missed_opening += stamp.serial - serial - 1
            else:
                self.dropped += stamp.serial - serial - 1
            self.stamps[number] = stamp
            self.stamps.pop(number - STAMPS_KEPT, None)
            yield replace(frame, number=number, time=frame.time - self.zero)
            number, serial, due = number + 1, stamp.serial, frame.time - self.zero + frame.duration
