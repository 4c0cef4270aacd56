"""Makes numbered pictures, with decode times, of the frames that a link brings."""

import heapq
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice, pairwise

from streamdither.errors import StreamditherError
from streamdither.frame import DEFAULT_RATE, Packets, Silence
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import Sequence, read_sequence
from streamdither.h264.pictures import GapCounter, pair_fields
from streamdither.io.read.coded import clip_of
from streamdither.network.diagnosis import PATIENCE_WITH_RIGHT_KIND, Diagnosis
from streamdither.network.receiving import ArrivedFrame

FASTEST_LINK_RATE = 240  # a stream that claims more is stating its clock, not its frame rate
FRAMES_TO_FIND_RATE = 5
GRACE = 0.15  # seconds that a frame may be late before the link counts as silent
UNREADABLE = "the stream's H.264 parameter sets cannot be read; check the sender, and its .sdp file"


class LinkPictures:
    """Waits, as it is made, for the frames that tell the stream's size and rate."""

    def __init__(self, arrivals: Iterator[ArrivedFrame | None], diagnosis: Diagnosis) -> None:
        frames = filter(None, arrivals)
        first, sequence = _first_described(frames, diagnosis)
        head, rate = [first], sequence.rate
        if rate is None or not 1 <= rate <= FASTEST_LINK_RATE:
            head += islice(frames, FRAMES_TO_FIND_RATE - 1)
            paired = pair_fields(Packets(tuple(each.units), time=each.time) for each in head)
            rate = _likely_rate([each.time for each in paired])
        self.clip = replace(clip_of(sequence, rate), live=True)
        self._arrivals, self._period = chain(head, arrivals), 1 / rate
        self._depth = sequence.reorder_depth
        self._is_one_picture_a_stamp = sequence.progressive and not self._depth

    def pictures(self, *, with_silences: bool) -> Iterator[Packets]:
        pictures = self._numbered(pair_fields(self._heard(with_silences)))
        return with_decode_times(pictures, self._depth, self._period) if self._depth else pictures

    def _heard(self, with_silences: bool) -> Iterator[Packets]:
        period, latest, heard_at = self._period, Fraction(0), time.monotonic()
        silent_until = Fraction(0)
        for arrival in self._arrivals:
            if arrival:
                moment = arrival.time if arrival.stamped else latest + period
                yield from self._lost_between(latest, moment, arrival.lost_before)
                units = tuple(arrival.units)
                yield Packets(units, time=moment, duration=period, stamped=arrival.stamped)
                latest, heard_at = max(latest, moment), arrival.arrived
            elif with_silences:
                due = latest + int((time.monotonic() - heard_at - GRACE) / period) * period
                if due > max(latest, silent_until):
                    silent_until = due
                    yield Silence((), time=due, duration=period)

    def _lost_between(self, earlier: Fraction, later: Fraction, packets: int) -> Iterator[Packets]:
        """A gap in time is a lost frame only if packets are missing: a camera skips frames too."""
        gap = later - earlier
        lost = min(round(gap / self._period) - 1, packets) if self._is_one_picture_a_stamp else 0
        for count in range(1, lost + 1):
            yield Packets((), time=earlier + gap * count / (lost + 1), duration=self._period)

    def _numbered(self, pictures: Iterator[Packets]) -> Iterator[Packets]:
        """The numbers skip pictures that are seen to be missing, and have no empty stand-in."""
        gaps, number, last_time = GapCounter(), -1, None
        for picture in pictures:
            if not isinstance(picture, Silence) and picture.time != last_time:
                number, last_time = number + 1 + gaps.missing_before(picture.units), picture.time
            yield replace(picture, number=number)


def with_decode_times(
    pictures: Iterable[Packets], depth: int, period: Fraction
) -> Iterator[Packets]:
    """A picture is decoded when the earliest one not yet shown is due, once `depth` wait."""
    unshown: list[Fraction] = []
    for picture in pictures:
        if isinstance(picture, Silence):
            yield picture
            continue
        unshown = unshown or [picture.time - count * period for count in range(depth, 0, -1)]
        yield replace(picture, decode_time=heapq.heappushpop(unshown, picture.time))


def _first_described(
    frames: Iterator[ArrivedFrame], diagnosis: Diagnosis
) -> tuple[ArrivedFrame, Sequence]:
    """Frames begin to come once there are parameter sets, which may yet be of no use."""
    since = None
    for frame in frames:
        for unit in frame.units:
            with suppress(MalformedError):
                return frame, read_sequence(unit)
        since = since or frame.arrived
        if frame.arrived - since > PATIENCE_WITH_RIGHT_KIND:
            break
    raise StreamditherError(UNREADABLE if since else diagnosis.complaint())


def _likely_rate(times: list[Fraction]) -> Fraction:
    steps = [later - earlier for earlier, later in pairwise(sorted(set(times)))]
    if not steps:
        return DEFAULT_RATE
    rate = (1 / min(steps)).limit_denominator(1001)
    return min(rate, Fraction(FASTEST_LINK_RATE)) or DEFAULT_RATE
