"""Follows a protected stream from wherever it is joined, and across its sender's restarts."""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from streamdither.carriers.stream.message import Message, Setup
from streamdither.carriers.stream.session import (
    LATEST_PACKET,
    Received,
    ReceiverSettings,
    StreamSession,
)
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import read_sequence
from streamdither.h264.units import PARAMETER_SETS, PPS, SLICES, SPS, kind

MOST_HELD = 4096
LOST_OPENING = 8  # a sender first heard by this frame is taken to have lost the frames before


class SessionTracker:
    """Gives each packet to the session that it belongs to, and times frames by our clock."""

    def __init__(self, settings: ReceiverSettings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._parameter_sets: dict[int, bytes] = {}
        self._session: StreamSession | None = None
        # What may be the opening of a new session, and when each came.
        self._held: deque[tuple[Message | bytes, Fraction]] = deque(maxlen=MOST_HELD)
        self._anchor: tuple[int, Fraction] | None = None  # a new session's first frame and time
        self._shift = Fraction(0)  # from the sender's clock to ours
        self._end = Fraction(0)  # of the last frame shown
        self.frames_owed: int | None = None  # frames known to come before the first message, if any

    def note_parameter_sets(self, units: tuple[bytes, ...]) -> None:
        self._parameter_sets |= {kind(unit): unit for unit in units if kind(unit) in PARAMETER_SETS}

    def take(self, item: Message | bytes, time: Fraction) -> Iterator[Received]:
        if isinstance(item, bytes) and kind(item) not in SLICES:
            return
        session = self._session
        if session and (session.fits(item) if isinstance(item, Message) else not self._held):
            # Whatever was held began with a stray message, not with a new session.
            slices = [each for each, _ in self._held if isinstance(each, bytes)]
            self._held.clear()
            for each in (*slices, item):
                yield from self._retimed(session.take(each))
        else:
            self._held.append((item, time))
            if isinstance(item, Message):
                yield from self._try_new_session(item)

    def tick(self) -> Iterator[Received]:
        if self._session and not self._held:
            yield from self._retimed(self._session.tick())

    def finish(self) -> Iterator[Received]:
        if self._session:
            yield from self._retimed(self._session.finish())

    def _try_new_session(self, latest: Message) -> Iterator[Received]:
        heard = [
            (item, time)
            for item, time in self._held
            if isinstance(item, Message) and 0 <= latest.frame - item.frame <= 4 * LATEST_PACKET
        ]
        first, time = heard[0]
        if self._session and self._session.is_set_up_like(latest) and first.frame == latest.frame:
            return  # one frame's messages could be mere duplicates, come very late
        session = self._open([message for message, _ in heard])
        if session is None:
            return
        yield from self.finish()
        self._anchor = first.frame, time
        held, self._session, self.frames_owed = [item for item, _ in self._held], session, None
        self._held.clear()
        for item in held:
            if isinstance(item, bytes) or session.fits(item):
                yield from self._retimed(session.take(item))

    def _open(self, messages: list[Message]) -> StreamSession | None:
        """Parameter sets under a message's checksum are preferred to those that came bare."""
        records = (record for message in messages for record in message.records)
        setups = [record for record in records if isinstance(record, Setup)]
        if not setups and len(self._parameter_sets) == len(PARAMETER_SETS):
            setups = [Setup(self._parameter_sets[SPS], self._parameter_sets[PPS])]
        first = messages[0]
        if self.frames_owed is not None:
            start = max(first.frame - self.frames_owed, 0)
        else:
            start = first.frame if first.frame > LOST_OPENING else 0
        with suppress(MalformedError):
            if setups and (sps := read_sequence(setups[-1].sequence)).is_simple_chain:
                return StreamSession(first, start, setups[-1], sps, self._settings, self._counts)
        return None

    def _retimed(self, shown: Iterator[Received]) -> Iterator[Received]:
        for received in shown:
            if self._anchor and self._session:
                (number, arrival), self._anchor = self._anchor, None
                on_arrival = arrival - self._session.time_of(number)
                self._shift = max(on_arrival, self._end - received.frame.time)
            frame = replace(received.frame, time=received.frame.time + self._shift)
            self._end = frame.time + frame.duration
            yield replace(received, frame=frame)
