"""When frames are shown: mending timestamps, cutting a stretch out, and changing the rate."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count, pairwise, product
from statistics import median
from typing import Generic, TypeVar

from streamdither.frame import DEFAULT_RATE

Picture = TypeVar("Picture")

FASTEST_RATE = 500  # a stated rate above this is a time base that was mistaken for one
RATE_TOLERANCE = 0.02
LONGEST_GAP = 10  # seconds; in a broadcast, a longer one is a splice and not a pause
MILLISECOND = Fraction(1, 1000)  # the tick of the coarsest container that we write
TOO_SHORT_A_DELAY, STAND_IN_DELAY = Fraction(1, 100), Fraction(1, 10)
LARGEST_DELAY_TERM = 0xFFFF  # APNG stores a delay as a ratio of two such numbers
SHORTEST_REMNANT = Fraction(1, 50)  # of a picture that a cut falls in; less would only flash


@dataclass(frozen=True)
class TimedPicture(Generic[Picture]):
    """A picture in any form, with its stretch of time in seconds."""

    picture: Picture
    time: Fraction
    duration: Fraction


def delay_in_browsers(stated: Fraction) -> Fraction:
    """How long a frame of an animation is shown. Its author judged it by that, not by the file."""
    return stated if stated > TOO_SHORT_A_DELAY else STAND_IN_DELAY


def nominal_rate(stated: Sequence[Fraction], times: Sequence[Fraction]) -> Fraction:
    """The first stated rate that some frames' times bear out, or else the rate that they show."""
    plausible = [rate for rate in stated if 0 < rate <= FASTEST_RATE]
    if len(times) < 2 or len(set(times)) < len(times):
        return plausible[0] if plausible else DEFAULT_RATE
    measured = (len(times) - 1) / (max(times) - min(times))
    # A dropped frame moves the mean, but not the median.
    usual = 1 / median(later - earlier for earlier, later in pairwise(sorted(times)))
    claims = [*product(plausible, (measured, usual)), (Fraction(round(measured)), measured)]
    borne_out = (rate for rate, seen in claims if abs(rate / seen - 1) <= RATE_TOLERANCE)
    return next(borne_out, measured.limit_denominator(1001) or DEFAULT_RATE)


def mended(
    stamped: Iterable[tuple[Picture, Fraction | None, Fraction]],
    rate: Fraction,
    *,
    spliced: bool = False,
) -> Iterator[TimedPicture[Picture]]:
    """Give (picture, time, duration) times that always advance, and durations that fill them.

    Sound times stay as they are. `spliced` is for formats whose clock may leap ahead.
    """
    held: TimedPicture[Picture] | None = None
    step, offset, clock_runs = 1 / rate, Fraction(0), False
    for picture, stamp, duration in stamped:
        if held is None:
            time = stamp or Fraction(0)
        elif stamp is None:
            time = held.time + held.duration
        else:
            time = stamp + offset
            if clock_runs and held.time - 2 * step < time <= held.time:
                # A repeat: squeeze it in, so that later frames stay in step with the sound.
                time = held.time + max(step / 8, MILLISECOND)
            elif time <= held.time or (spliced and time > held.time + LONGEST_GAP):
                time = held.time + held.duration
                offset = time - stamp
            else:
                clock_runs = True
        if held:
            yield TimedPicture(held.picture, held.time, time - held.time)
        held = TimedPicture(picture, time, duration if duration > MILLISECOND else step)
    if held:
        yield held


def cut(
    shown: Iterable[TimedPicture[Picture]], start: Fraction, duration: Fraction | None
) -> Iterator[TimedPicture[Picture]]:
    """Those with start <= time < start + duration, timed from `start`. Adjacent cuts tile."""
    for each in shown:
        time = each.time - start
        if duration is not None and time >= duration:
            return
        if time >= 0:
            stay = each.duration if duration is None else min(each.duration, duration - time)
            yield TimedPicture(each.picture, time, stay)


def covering(
    shown: Iterable[TimedPicture[Picture]], start: Fraction
) -> Iterator[TimedPicture[Picture]]:
    """The picture that is on screen at `start` begins then, so that a cut there keeps it."""
    for each in shown:
        remnant = each.time + each.duration - start
        is_split = each.time < start and remnant >= SHORTEST_REMNANT
        yield TimedPicture(each.picture, start, remnant) if is_split else each


def resampled(
    shown: Iterable[TimedPicture[Picture]], rate: Fraction, start: Fraction
) -> Iterator[TimedPicture[Picture]]:
    """At each tick from `start`, the picture that is on screen then."""
    ticks = (start + tick / rate for tick in count())
    tick, last, given = next(ticks), None, False
    for last in shown:
        # Rounded timestamps must not make a frame miss the tick that it was meant for.
        slack = min(MILLISECOND, last.duration / 2)
        while tick + slack < last.time + last.duration:
            yield replace(last, time=tick, duration=1 / rate)
            tick, given = next(ticks), True
    if last and not given and last.time >= start:
        yield replace(last, time=tick, duration=1 / rate)
