"""When each frame of one session is shown.

A container's or a link's timestamp comes first, since that is what a player goes by. Without one,
the frame's layout gives its time on the sender's clock. A frame with neither is placed between its
neighbours, so that a guess never moves a frame whose time is known.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from streamdither.carriers.stream.message import TICKS, Message, SliceLayout
from streamdither.frame import Packets


class _Stamped(NamedTuple):
    frame: int
    time: Fraction
    sent: Fraction  # on the sender's clock


class Timetable:
    """Hear messages before their frames are shown, and ask for the frames' times in order."""

    def __init__(self, period: Fraction, first: int, arrival: Packets, free_from: Fraction) -> None:
        """The frame `first` came with `arrival`. Until `free_from` earlier sessions are shown."""
        self._period, self._first, self._arrival = period, first, arrival
        self._free_from = free_from
        self._lateness: dict[int, Fraction] = {}
        self._usual_lateness = Fraction(0)
        self._stamps: dict[int, Fraction] = {}
        self._hidden: set[int] = set()
        self._newest: _Stamped | None = None
        self._shift = Fraction(0)  # from the sender's clock to ours
        self._shown: Fraction | None = None
        self.now: Fraction | None = None  # nothing that is due can be later than this

    def hear(self, messages: Sequence[Message], packets: Packets) -> bool:
        """False if the timestamp leaves no time for the frames that were skipped, as at a cut."""
        for message in messages:
            for record in message.records:
                if isinstance(record, SliceLayout):
                    self._lateness[record.frame] = Fraction(record.lateness, TICKS)
        if not packets.stamped:
            return True
        self.now = packets.time
        if not messages or (self._newest and self._newest.time == packets.time):
            return True
        frame = messages[0].frame
        earlier, self._newest = self._newest, _Stamped(frame, packets.time, self._sent(frame))
        if earlier and frame != earlier.frame + 1:
            missing = self._newest.sent - earlier.sent - (packets.time - earlier.time)
            if frame <= earlier.frame or missing > self._period / 2:
                return False
        self._stamps[frame] = packets.time
        if packets.hidden:
            self._hidden.add(frame)
        return True

    def time_of(self, frame: int) -> Fraction | None:
        """None for a frame that a player would not show."""
        if self._shown is None:
            self._shift = self._arrival.time - self._sent(self._first)
            if not self._arrival.stamped:
                self._shift = max(self._shift, self._free_from - self._sent(frame))
        time = self._known(frame)
        self._shown = time = self._guessed(frame) if time is None else time
        if frame in self._lateness:
            self._shift, self._usual_lateness = time - self._sent(frame), self._lateness[frame]
        is_hidden = frame in self._hidden or time < (self._free_from if frame < self._first else 0)
        self._forget_through(frame)
        return None if is_hidden else time

    def _sent(self, frame: int) -> Fraction:
        nearest = min(self._lateness, key=lambda other: abs(other - frame), default=frame)
        return frame * self._period + self._lateness.get(nearest, self._usual_lateness)

    def _known(self, frame: int) -> Fraction | None:
        if frame in self._stamps:
            return self._stamps[frame]
        if frame not in self._lateness:
            return None
        time = self._sent(frame) + self._shift
        is_before_stamps = all(time < t for later, t in self._stamps.items() if later > frame)
        return time if is_before_stamps else None  # else the file was made to play faster

    def _guessed(self, frame: int) -> Fraction:
        if self._shown is None:
            return self._sent(frame) + self._shift
        for later in sorted({*self._stamps, *self._lateness}):
            if later > frame and (time := self._known(later)) is not None:
                return self._shown + (time - self._shown) / (later - frame + 1)
        if self.now is not None and self._shown < self.now < self._shown + self._period:
            return (self._shown + self.now) / 2
        return self._shown + self._period

    def _forget_through(self, frame: int) -> None:
        self._lateness = {n: each for n, each in self._lateness.items() if n > frame}
        self._stamps = {n: each for n, each in self._stamps.items() if n > frame}
        self._hidden = {n for n in self._hidden if n > frame}
