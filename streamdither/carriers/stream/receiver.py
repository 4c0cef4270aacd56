"""The receiver: from whatever packets arrive, one frame for each that was sent."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain

from streamdither.carriers.stream.mending import Mender
from streamdither.carriers.stream.message import DELAY, read_message
from streamdither.carriers.stream.plain import PlainDecoder
from streamdither.carriers.stream.session import Received, ReceiverSettings
from streamdither.carriers.stream.tracker import SessionTracker
from streamdither.frame import Clip, CutOff, Frame, Packets, Silence
from streamdither.h264.units import SLICES, kind
from streamdither.io.timeline import MILLISECOND

log = logging.getLogger(__name__)

PROTECTION_ENDS = "the video from %.2f s on is not protected, so it is decoded as plain H.264"


class StreamReceiver:
    """Decodes a stream as plain H.264 unless, or until, a message of ours shows it is protected.

    It goes back to plain at a keyframe of some other video that brings no message.
    A protected stream's units may be grouped in any way. A plain one's come a picture at a time.
    """

    def __init__(self, clip: Clip, settings: ReceiverSettings) -> None:
        self.counts: Counter[str] = Counter(frames=0, exact=0, concealed=0, rebuilt_slices=0)
        self.protected = False  # whether any part of it was
        self._settings, self._is_plain = settings, True
        self._tracker = SessionTracker(settings, self.counts)
        self._plain = self._plain_decoder(clip)
        self.clip, self.orientation = self._plain.clip, self._plain.orientation
        self._undecided: deque[Packets] = deque()  # a protected stream's first messages may be lost
        self._arrival: Fraction | None = None
        self._shown: Frame | None = None
        self._held_until = Fraction(-1)  # a repeat has been shown for every time before this

    def follow(self, pictures: Iterable[Packets]) -> Iterator[Received]:
        for packets in pictures:
            yield from self.receive(packets)
        yield from self.finish()

    def receive(self, packets: Packets) -> Iterator[Received]:
        """The frames that are ready, or due, once these packets have come."""
        if isinstance(packets, Silence):
            rest = self.finish() if isinstance(packets, CutOff) else ()
            return chain(rest, map(self._stamp, self._hold(packets)))
        return map(self._stamp, filter(self._is_awaited, self._receive(packets)))

    def finish(self) -> Iterator[Received]:
        """The frames still held when the stream ends."""
        ends_plain = self._is_plain or self._undecided
        rest = self._decode_plain(final=True) if ends_plain else self._tracker.finish()
        return map(self._stamp, filter(self._is_awaited, rest))

    def _plain_decoder(self, clip: Clip) -> PlainDecoder:
        concealer = self._settings.concealer
        return PlainDecoder(clip, Mender(concealer, self.counts) if concealer else None)

    def _hold(self, silence: Silence) -> Iterator[Received]:
        """The decoders are not told, since the sender may only have paused."""
        end = silence.time + silence.duration / 2
        while self._shown and (time := self._shown.time + silence.duration) < end:
            self._held_until = time + silence.duration / 2
            yield Received(replace(self._shown, time=time, damage=None))

    def _is_awaited(self, received: Received) -> bool:
        return received.frame.time >= self._held_until

    def _receive(self, packets: Packets) -> Iterator[Received]:
        is_later, self._arrival = packets.time != self._arrival, packets.time
        messages = [read_message(unit) for unit in packets.units]
        self._tracker.note_parameter_sets(packets.units)
        if any(messages):
            yield from self._turn_protected()
            yield from self._tracker.take(packets, messages)
        elif self._undecided or self._is_plain or self._tracker.begins_other_video(packets.units):
            self._undecided.append(packets)
            if (self._is_plain and self._plain.has_begun) or len(self._undecided) > DELAY:
                yield from self._decode_plain(final=False)
        elif any(kind(unit) in SLICES for unit in packets.units):
            yield from self._tracker.take(packets, messages)
        elif is_later:
            yield from self._tracker.tick(packets.time)

    def _turn_protected(self) -> Iterator[Received]:
        if self._is_plain and self._plain.has_begun:
            self._tracker.follows_plain = True
            yield from self._decode_plain(final=True)
        self.protected, self._is_plain = True, False
        while self._undecided:
            early = self._undecided.popleft()
            yield from self._tracker.take(early, [None] * len(early.units))

    def _decode_plain(self, *, final: bool) -> Iterator[Received]:
        if not self._is_plain:
            log.warning(PROTECTION_ENDS, self._undecided[0].time)
            yield from self._tracker.end_session()
            self._plain, self._is_plain = self._plain_decoder(self.clip), True
        while self._undecided:
            yield from map(Received, self._plain.decode(self._undecided.popleft()))
        if final:
            yield from map(Received, self._plain.finish())

    def _stamp(self, received: Received) -> Received:
        """Count and number the frames, and never let their time stand still or run back."""
        frame = received.frame
        if self._shown and frame.time <= self._shown.time:
            frame = replace(frame, time=self._shown.time + MILLISECOND)
        self._shown = frame = replace(frame, number=self.counts["frames"])
        concealed = bool(frame.damage and frame.damage.blocks.any())
        self.counts.update(frames=1, exact=received.exact, concealed=concealed)
        return replace(received, frame=frame)
