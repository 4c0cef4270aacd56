"""Which frames an animation has time for, since browsers stretch short delays to 100 ms."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from streamdither.frame import Frame
from streamdither.io.timeline import LARGEST_DELAY_TERM

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Clock:
    """How a format tells time."""

    format: str
    shortest: Fraction  # delay that browsers honour
    longest: Fraction  # delay that it can store
    tick: Fraction | None = None  # None if it stores any ratio

    def rounded(self, seconds: Fraction) -> Fraction:
        # Halves go up: rounding them to even would give 50 frames a second delays of 1 and 3.
        return int(seconds / self.tick + Fraction(1, 2)) * self.tick if self.tick else seconds

    def delay(self, seconds: Fraction) -> Fraction:
        """The nearest that the format holds and browsers honour."""
        if seconds > self.longest:
            log.warning(
                "%s shows a frame for %.0f s at most, so one of %.0f s was cut short",
                *(self.format, self.longest, seconds),
            )
        return min(max(seconds, self.shortest), self.longest)


GIF_CLOCK = Clock("GIF", Fraction(2, 100), Fraction(2**16 - 1, 100), Fraction(1, 100))
APNG_CLOCK = Clock("APNG", Fraction(11, 1000), Fraction(LARGEST_DELAY_TERM))
WEBP_CLOCK = Clock("WebP", Fraction(11, 1000), Fraction(2**24 - 1, 1000), Fraction(1, 1000))


def paced(frames: Iterable[Frame], clock: Clock) -> Iterator[Frame]:
    """The frames, from zero and in whole ticks. Rounding times, not delays, keeps the total right.

    A frame that comes too soon waits, and is left out only if its whole time passes meanwhile.
    """
    zero, held, ends, skipped = None, None, Fraction(0), 0
    for frame in frames:
        zero = frame.time if zero is None else zero
        begins = clock.rounded(frame.time - zero)
        ends = clock.rounded(frame.time + frame.duration - zero)
        if held:
            if max(begins, ends - clock.shortest / 4) < held.time + clock.shortest:
                skipped += 1
                continue
            begins = max(begins, held.time + clock.shortest)
            yield replace(held, duration=clock.delay(begins - held.time))
        held = replace(frame, time=begins)
    if held:
        yield replace(held, duration=clock.delay(ends - held.time))
    if skipped:
        log.warning(
            "%s shows at most %d frames a second, so %d were left out",
            *(clock.format, 1 / clock.shortest, skipped),
        )
