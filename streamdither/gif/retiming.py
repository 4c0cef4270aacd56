"""Frames at another speed, at another rate, or there and back."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING

from streamdither.frame import Clip, Frame
from streamdither.io.formats import format_of
from streamdither.io.timeline import TimedPicture, resampled

if TYPE_CHECKING:
    from streamdither.io.spool import FrameSpool


def is_sequence(clip: Clip) -> bool:
    """Whether its frames come from image files, which have no times of their own."""
    return clip.plays is None and bool(clip.origin and format_of(clip.origin.path).image)


def at_speed(frames: Iterable[Frame], speed: Fraction) -> Iterator[Frame]:
    for frame in frames:
        yield replace(frame, time=frame.time / speed, duration=frame.duration / speed)


def at_rate(frames: Iterable[Frame], rate: Fraction) -> Iterator[Frame]:
    shown = (TimedPicture(frame, frame.time, frame.duration) for frame in frames)
    for number, each in enumerate(resampled(shown, rate, Fraction(0))):
        yield replace(each.picture, number=number, time=each.time, duration=each.duration)


def bounced(spool: "FrameSpool") -> Iterator[Frame]:
    """Forwards and then backwards. Neither end comes twice in a row when it loops."""
    time = Fraction(0)
    for frames in (spool, islice(reversed(spool), 1, max(len(spool) - 1, 1))):
        for frame in frames:
            yield replace(frame, time=time)
            time += frame.duration
