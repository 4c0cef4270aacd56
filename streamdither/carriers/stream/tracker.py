"""Follows a protected stream from wherever it is joined, and across restarts and cuts."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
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
from streamdither.carriers.stream.timetable import Timetable
from streamdither.frame import Packets
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import read_sequence
from streamdither.h264.units import KEY_SLICE, PARAMETER_SETS, PPS, SLICES, SPS, kind

MOST_HELD = 4096
LOST_OPENING = 8  # a sender first heard by this frame is taken to have lost the frames before


class SessionTracker:
    """Gives each packet to the session that it belongs to, and has its frames timed."""

    _timetable: Timetable  # the session's

    def __init__(self, settings: ReceiverSettings, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._parameter_sets: dict[int, bytes] = {}
        self._session: StreamSession | None = None
        # What may be the opening of a new session, and what each came in.
        self._held: deque[tuple[Message | bytes, Packets]] = deque(maxlen=MOST_HELD)
        self._end = Fraction(0)  # of the last frame shown
        self.follows_plain = False  # the frames before the next message were shown as plain H.264

    def note_parameter_sets(self, units: tuple[bytes, ...]) -> None:
        self._parameter_sets |= {kind(unit): unit for unit in units if kind(unit) in PARAMETER_SETS}

    def take(self, packets: Packets, messages: Sequence[Message | None]) -> Iterator[Received]:
        """`messages` has what each unit says, if it is one of ours."""
        ours = [message for message in messages if message]
        if self._session and self._is_cut(self._session, ours, packets):
            yield from self.end_session()
        for unit, message in zip(packets.units, messages, strict=True):
            yield from self._take(message or unit, packets)
        if self._session and ours and packets.stamped:
            self._session.doubt_slices()

    def begins_other_video(self, units: tuple[bytes, ...]) -> bool:
        """Whether they are a keyframe under a sequence parameter set that is not the session's."""
        if self._session is None or KEY_SLICE not in map(kind, units):
            return False
        return any(self._session.is_foreign(unit) for unit in units if kind(unit) == SPS)

    def end_session(self) -> Iterator[Received]:
        yield from self.finish()
        self._session = None
        self._held.clear()

    def _is_cut(self, session: StreamSession, messages: list[Message], packets: Packets) -> bool:
        """A file can be cut only at a keyframe. Elsewhere it is the timestamp that is wrong."""
        fitting = list(filter(session.fits, messages))
        if messages and not fitting:
            return packets.stamped and KEY_SLICE in map(kind, packets.units)
        return not self._timetable.hear(fitting, packets) and session.is_key(fitting[0].frame)

    def _take(self, item: Message | bytes, packets: Packets) -> Iterator[Received]:
        if isinstance(item, bytes) and kind(item) not in SLICES:
            return
        session = self._session
        if session and (session.fits(item) if isinstance(item, Message) else not self._held):
            if isinstance(item, Message):
                self._timetable.hear([item], packets)  # the session may have begun in these packets
            # Whatever was held began with a stray message, not with a new session.
            slices = [each for each, _ in self._held if isinstance(each, bytes)]
            self._held.clear()
            for each in (*slices, item):
                yield from self._retimed(session.take(each))
        else:
            self._held.append((item, packets))
            if isinstance(item, Message):
                yield from self._try_new_session(item)

    def tick(self, time: Fraction) -> Iterator[Received]:
        if self._session and not self._held:
            self._timetable.now = time
            yield from self._retimed(self._session.tick())

    def finish(self) -> Iterator[Received]:
        if self._session:
            yield from self._retimed(self._session.finish())

    def _try_new_session(self, latest: Message) -> Iterator[Received]:
        heard = [
            (item, packets)
            for item, packets in self._held
            if isinstance(item, Message) and 0 <= latest.frame - item.frame <= 4 * LATEST_PACKET
        ]
        first, arrival = heard[0]
        if self._session and self._session.is_set_up_like(latest) and first.frame == latest.frame:
            return  # one frame's messages could be mere duplicates, come very late
        session = self._open([message for message, _ in heard])
        if session is None:
            return
        yield from self.finish()
        self._timetable = Timetable(session.period, first.frame, arrival, self._end)
        for message, packets in heard:
            self._timetable.hear([message], packets)
        held, self._session, self.follows_plain = [item for item, _ in self._held], session, False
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
        start = first.frame if self.follows_plain or first.frame > LOST_OPENING else 0
        with suppress(MalformedError):
            if setups and (sps := read_sequence(setups[-1].sequence)).is_simple_chain:
                return StreamSession(first, start, setups[-1], sps, self._settings, self._counts)
        return None

    def _retimed(self, shown: Iterator[Received]) -> Iterator[Received]:
        for received in shown:
            if (time := self._timetable.time_of(received.frame.number)) is not None:
                self._end = time + received.frame.duration
                yield replace(received, frame=replace(received.frame, time=time))
