"""The two ends of an RTP link, on UDP sockets."""

import logging
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any
from urllib.parse import urlsplit

from streamdither.errors import StreamditherError
from streamdither.frame import Packets
from streamdither.h264.units import DELIMITER, PARAMETER_SETS, SPS, kind
from streamdither.network import rtp
from streamdither.network.jitter_buffer import Delivery, JitterBuffer

log = logging.getLogger(__name__)

REPEAT_PARAMETER_SETS = 1  # seconds; a receiver that joins late waits no longer than this
TICK = 0.01  # seconds between looks at the packets that wait for a gap to fill
LARGEST_DATAGRAM = 2**16
SOCKET_BUFFER = 2**22  # bytes; a keyframe comes in one burst
MOST_FRAME_BYTES = 2**25
MOST_BACKLOG_BYTES = 2**27
LARGEST_TIME_STEP = 3600 * rtp.CLOCK_RATE


def open_socket(url: str) -> tuple[socket.socket, Any]:
    """A UDP socket fit for `rtp://HOST:PORT`, and that address in the socket's own terms."""
    try:
        parts = urlsplit(url)
        extras = parts.path.strip("/") or parts.query or parts.username
        if parts.scheme != "rtp" or not parts.hostname or parts.port is None or extras:
            raise ValueError
        found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
    except ValueError:
        raise StreamditherError(
            f"{url} is not an RTP address; write rtp://HOST:PORT, as in rtp://127.0.0.1:5004"
        ) from None
    except socket.gaierror:
        raise StreamditherError(f"cannot find the host of {url}; check its name") from None
    # IPv4 first, so that `localhost` at one end meets 127.0.0.1 at the other.
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return socket.socket(family, socket.SOCK_DGRAM), address


class RtpSender:
    """Sends each frame's units. Its socket is unconnected, so nobody need be listening."""

    def __init__(self, url: str) -> None:
        self._socket, self.address = open_socket(url)
        if not self.address[1]:
            self.close()
            raise StreamditherError(f"cannot send to {url}; give the port that the receiver has")
        self._identifier = secrets.randbits(32)
        self._sequence = secrets.randbits(rtp.SEQUENCE_BITS)
        self._time_zero = secrets.randbits(rtp.TIMESTAMP_BITS)
        self._described_at = Fraction(0)
        self.parameter_sets: list[bytes] = []
        self.packets = self.bytes = 0

    def send(self, frame: Packets) -> None:
        payloads = [payload for unit in self._described(frame) for payload in rtp.payloads(unit)]
        timestamp = self._time_zero + round(frame.time * rtp.CLOCK_RATE)
        for count, payload in enumerate(payloads, 1):
            is_last = count == len(payloads)
            packet = rtp.RtpPacket(self._identifier, self._sequence, timestamp, is_last, payload)
            self.bytes += self._socket.sendto(packet.pack(), self.address)
            self._sequence += 1
        self.packets += len(payloads)
        if not payloads:
            self._sequence += 1  # the gap tells a relay's receiver that a frame was lost

    def _described(self, frame: Packets) -> list[bytes]:
        """The frame's units, with the parameter sets if they have not been sent lately."""
        units = list(frame.units)
        if any(kind(unit) == SPS for unit in units):
            sets = (unit for unit in units if kind(unit) in PARAMETER_SETS)
            self.parameter_sets, self._described_at = sorted(sets, key=kind), frame.time
        elif units and frame.time - self._described_at >= REPEAT_PARAMETER_SETS:
            place = int(kind(units[0]) == DELIMITER)
            units[place:place], self._described_at = self.parameter_sets, frame.time
        return units

    def close(self) -> None:
        self._socket.close()


@dataclass
class ArrivedFrame:
    """What came of one frame."""

    units: list[bytes]
    time: Fraction  # since the first frame, running on through a restart of the sender
    arrived: float  # on the monotonic clock
    lost_before: int  # packets between the frame before and this one
    size: int = 0


class FrameGrouper:
    """Groups packets that are in order into frames."""

    def __init__(self) -> None:
        self._depacketiser = rtp.Depacketiser()
        self._frame: ArrivedFrame | None = None
        self._is_open = False
        self._timestamp = 0

    def add(self, delivery: Delivery) -> Iterator[ArrivedFrame]:
        """The frames that this packet ends: the one before, if its last packet was lost."""
        packet = delivery.packet
        if delivery.is_first or packet.timestamp != self._timestamp:
            yield from self.flush()
            moment = self._time(delivery)
            self._frame = ArrivedFrame([], moment, delivery.arrival, delivery.lost_before)
            self._timestamp, self._is_open = packet.timestamp, True
        after_loss = delivery.is_first or delivery.lost_before > 0
        if self._frame and self._is_open and self._frame.size < MOST_FRAME_BYTES:
            self._frame.units += self._depacketiser.read(packet.payload, after_loss=after_loss)
            self._frame.size += len(packet.payload)
        if packet.ends_frame:
            yield from self.flush()

    def flush(self) -> Iterator[ArrivedFrame]:
        if self._frame and self._is_open:
            self._is_open = False
            yield self._frame

    def _time(self, delivery: Delivery) -> Fraction:
        if self._frame is None:
            return Fraction(0)
        ticks = rtp.steps_between(self._timestamp, delivery.packet.timestamp, rtp.TIMESTAMP_BITS)
        if delivery.is_first or abs(ticks) > LARGEST_TIME_STEP:
            ticks = max(round((delivery.arrival - self._frame.arrived) * rtp.CLOCK_RATE), 1)
        return self._frame.time + Fraction(ticks, rtp.CLOCK_RATE)


class RtpReceiver:
    """Listens on a thread of its own, so that nothing is lost while the graph is busy."""

    def __init__(self, url: str, reorder_wait: float, backlog: float) -> None:
        self._socket, address = open_socket(url)
        try:
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise StreamditherError(
                f"cannot listen on {url}: {error.strerror}; give a free port and an address of"
                " this machine, such as 127.0.0.1"
            ) from None
        self.url = f"{url.rpartition(':')[0]}:{self._socket.getsockname()[1]}"  # port 0 is any
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, SOCKET_BUFFER)
        self._socket.settimeout(TICK)
        self._jitter_buffer, self._grouper = JitterBuffer(reorder_wait), FrameGrouper()
        self.counts = self._jitter_buffer.counts
        self._backlog = backlog
        self._frames: deque[ArrivedFrame] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="rtp", daemon=True)
        self._thread.start()

    def frames(self, ending: threading.Event, idle: float | None) -> Iterator[ArrivedFrame]:
        """Frames until the run ends, or until a stream that began is silent for `idle` seconds."""
        heard: float | None = None
        while not ending.is_set():
            with self._changed:
                frame = self._take() if self._changed.wait_for(lambda: self._frames, TICK) else None
            if frame:
                heard = frame.arrived
                yield frame
            elif idle is not None and heard is not None and time.monotonic() - heard > idle:
                self.close()
                yield from (*self._frames, *self._grouper.flush())
                return

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def _listen(self) -> None:
        while not self._closing.is_set():
            with suppress(OSError):  # silence, or on Windows a datagram too large to be ours
                self._jitter_buffer.add(self._socket.recv(LARGEST_DATAGRAM), time.monotonic())
            for delivery in self._jitter_buffer.deliveries(time.monotonic()):
                if delivery.is_first and self.counts["senders"] > 1:
                    log.info("the sender has restarted")
                for frame in self._grouper.add(delivery):
                    self._queue(frame)

    def _queue(self, frame: ArrivedFrame) -> None:
        with self._changed:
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
