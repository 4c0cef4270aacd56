"""What the receivers of RTP and of MPEG-TS share: a listening thread, and a queue of frames."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from streamdither.network.diagnosis import SCHEMES, Diagnosis, Traffic
from streamdither.network.sockets import listen

log = logging.getLogger(__name__)

TICK = 0.01  # seconds between looks at the clock, while nothing comes
LARGEST_DATAGRAM = 2**16
MOST_BACKLOG_BYTES = 2**27


@dataclass
class ArrivedFrame:
    """What came of one frame."""

    units: list[bytes]
    time: Fraction  # since the first frame, running on through a restart of the sender
    arrived: float  # on the monotonic clock
    lost_before: int = 0  # packets between the frame before and this one, where that is known
    size: int = 0
    stamped: bool = True  # False if its timestamp was lost, so that the time is the last one's


class Receiver:
    """Listens on a thread of its own, so that nothing is lost while the graph is busy."""

    def __init__(self, url: str, traffic: Traffic, backlog: float) -> None:
        self._socket, self.url = listen(url, SCHEMES[traffic])
        self._socket.settimeout(TICK)
        self.counts: Counter[str] = Counter()
        self.diagnosis = Diagnosis(traffic)
        self._backlog = backlog
        self._frames: deque[ArrivedFrame] = deque()
        self._bytes = 0
        self._last_arrival: float | None = None
        self._fault: Exception | None = None
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="link", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def frames(self, ending: threading.Event, idle: float | None) -> Iterator[ArrivedFrame | None]:
        """Until the run ends, or a stream that began is silent for `idle` seconds or of no use.

        None comes now and then while there is no frame.
        """
        while not ending.is_set():
            with self._changed:
                frame = self._take() if self._changed.wait_for(lambda: self._frames, TICK) else None
            if frame is None and self._is_over(idle):
                self._stop()
                yield from self._frames
                if self._fault:
                    raise self._fault
                return
            yield frame

    def close(self) -> None:
        self._stop()
        self._socket.close()

    def _assemble(self) -> Iterator[ArrivedFrame]:
        """Make frames of `_receive`'s datagrams, until `_closing` is set."""
        raise NotImplementedError

    def _receive(self) -> tuple[bytes, Any] | None:
        with suppress(OSError):  # silence, or on Windows a datagram too large to be ours
            datagram, sender = self._socket.recvfrom(LARGEST_DATAGRAM)
            if self._last_arrival is None:
                self.diagnosis.add(datagram, time.monotonic())
            return datagram, sender
        return None

    def _is_over(self, idle: float | None) -> bool:
        now, heard = time.monotonic(), self._last_arrival or self.diagnosis.last_heard
        if not self._thread.is_alive() or (idle and heard and now - heard > idle):
            return True
        return self._last_arrival is None and self.diagnosis.is_hopeless(now, idle)

    def _stop(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def _listen(self) -> None:
        try:
            for frame in self._assemble():
                self._queue(frame)
        except Exception as fault:
            self._fault = fault

    def _queue(self, frame: ArrivedFrame) -> None:
        with self._changed:
            self._last_arrival = time.monotonic()
            self._frames.append(frame)
            self._bytes += frame.size
            while self._bytes > MOST_BACKLOG_BYTES or (
                frame.arrived - self._frames[0].arrived > self._backlog
            ):
                if not self.counts["frames_dropped"]:
                    log.warning("the stream comes faster than it is handled; dropping frames")
                self.counts["frames_dropped"] += 1
                self._take()
            self._changed.notify()

    def _take(self) -> ArrivedFrame:
        frame = self._frames.popleft()
        self._bytes -= frame.size
        return frame
