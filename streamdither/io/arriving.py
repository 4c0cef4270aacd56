"""The sound and subtitles of a stream, which cannot be read again as a file's are."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Self

from streamdither.frame import Origin

MOST_WAITING = 4096  # packets: over a minute of sound


class ArrivingTracks:
    """The source's thread puts packets in, and a sink's `Tracks` takes out what is there so far."""

    def __init__(self, container: Any) -> None:
        self.container = container
        self.start = Fraction(0)  # the time, as `put` shifts it, that is the clip's time zero
        self._waiting: deque[tuple[Any, Fraction]] = deque(maxlen=MOST_WAITING)
        self._lock, self._is_closed = threading.Lock(), False
        self._release: Callable[[], object] | None = None

    def put(self, packet: Any, shift: Fraction) -> None:
        """`shift` is what was added to the times of the pictures around it."""
        if packet.size and packet.pts is not None:
            self._waiting.append((packet, shift))

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        """Unlike a generator, it may have more after it has run dry."""
        try:
            packet, shift = self._waiting.popleft()
        except IndexError:
            raise StopIteration from None
        packet.pts += round((shift - self.start) / packet.time_base)
        return packet

    def after_use(self, release: Callable[[], object]) -> None:
        """Packets point into their container, so it may be closed only when the sinks are done."""
        with self._lock:
            self._release = release
            if self._is_closed:
                release()

    def close(self) -> None:
        with self._lock:
            self._waiting.clear()
            if self._release and not self._is_closed:
                self._release()
            self._is_closed = True


@dataclass(frozen=True)
class StreamOrigin(Origin):
    """Its path only names it."""

    tracks: ArrivingTracks = field(kw_only=True)
