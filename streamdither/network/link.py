"""The two ends of an RTP link."""

import logging
import secrets
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from streamdither.frame import Packets
from streamdither.h264.parameter_sets import are_complete
from streamdither.h264.units import SLICES, kind
from streamdither.network import rtp
from streamdither.network.diagnosis import Traffic
from streamdither.network.jitter_buffer import Delivery, JitterBuffer
from streamdither.network.pacing import LinkClock
from streamdither.network.receiving import ArrivedFrame, Receiver
from streamdither.network.sdp import Description
from streamdither.network.sockets import DatagramSender

log = logging.getLogger(__name__)

MOST_FRAME_BYTES = 2**25
FRAMES_TO_TRUST_MARKER = 3
LONGEST_REORDERING = 60  # seconds; timestamps are in the order of showing, not of sending


class RtpSender:
    """Sends each frame's units."""

    def __init__(self, datagrams: DatagramSender) -> None:
        self._datagrams = datagrams
        self._identifier = secrets.randbits(32)
        self._sequence = secrets.randbits(rtp.SEQUENCE_BITS)
        self._time_zero = secrets.randbits(rtp.TIMESTAMP_BITS)

    def write(self, frame: Packets) -> None:
        payloads = [payload for unit in frame.units for payload in rtp.payloads(unit)]
        timestamp = self._time_zero + round(frame.time * rtp.CLOCK_RATE)
        for count, payload in enumerate(payloads, 1):
            is_last = count == len(payloads)
            packet = rtp.RtpPacket(self._identifier, self._sequence, timestamp, is_last, payload)
            self._datagrams.send(packet.pack())
            self._sequence += 1
        if not payloads:
            self._sequence += 1  # the gap tells a relay's receiver that a frame was lost


class FrameGrouper:
    """Groups packets that are in order into frames, by their timestamps.

    The marker bit saves waiting for the next frame, but must not be relied on (RFC 6184, 5.1). So
    it counts only once it has been right a few times, and never again after it has come early.
    """

    def __init__(self, *, follows_stalls: bool = False) -> None:
        self._depacketiser = rtp.Depacketiser()
        self._clock = LinkClock(LONGEST_REORDERING, follows_stalls=follows_stalls)
        self._frame: ArrivedFrame | None = None
        self._is_open = self._was_marked = self._marker_misleads = False
        self._timestamp = self._ticks = self._well_marked = 0

    def add(self, delivery: Delivery) -> Iterator[ArrivedFrame]:
        """The frames that this packet ends: its own, or the one before."""
        packet = delivery.packet
        if delivery.is_first:
            self._well_marked, self._marker_misleads, self._was_marked = 0, False, False
        if self._frame is None or delivery.is_first or packet.timestamp != self._timestamp:
            yield from self.flush()
            self._well_marked += self._was_marked
            self._frame = self._new_frame(delivery)
        elif self._was_marked:
            self._marker_misleads = True
            if not self._is_open:  # the rest follows by itself, with the same time
                self._frame = replace(self._frame, units=[], lost_before=0, size=0)
        self._is_open, self._was_marked = True, packet.ends_frame
        if self._frame.size < MOST_FRAME_BYTES:
            after_loss = delivery.is_first or delivery.lost_before > 0
            self._frame.units += self._depacketiser.read(packet.payload, after_loss=after_loss)
            self._frame.size += len(packet.payload)
        is_trusted = self._well_marked >= FRAMES_TO_TRUST_MARKER and not self._marker_misleads
        if packet.ends_frame and is_trusted and any(kind(u) in SLICES for u in self._frame.units):
            yield from self.flush()

    def flush(self) -> Iterator[ArrivedFrame]:
        if self._frame and self._is_open:
            self._is_open = False
            yield self._frame

    def _new_frame(self, delivery: Delivery) -> ArrivedFrame:
        earlier, self._timestamp = self._timestamp, delivery.packet.timestamp
        self._ticks += rtp.steps_between(earlier, self._timestamp, rtp.TIMESTAMP_BITS)
        stamp = Fraction(self._ticks, rtp.CLOCK_RATE)
        self._clock.hear(stamp, delivery.arrival, is_new_sender=delivery.is_first)
        return ArrivedFrame([], stamp + self._clock.shift, delivery.arrival, delivery.lost_before)


class RtpReceiver(Receiver):
    """With a description's parameter sets, it need not wait for any in the stream."""

    def __init__(
        self,
        url: str,
        description: Description | None,
        reorder_wait: float,
        backlog: float,
        *,
        follows_stalls: bool,
    ) -> None:
        super().__init__(url, Traffic.H264_IN_RTP, backlog)
        self._parameter_sets = description.parameter_sets if description else ()
        self._jitter_buffer = JitterBuffer(
            reorder_wait,
            payload_type=description.payload_type if description else None,
            is_described=are_complete(self._parameter_sets),
        )
        self._grouper = FrameGrouper(follows_stalls=follows_stalls)
        self.counts = self._jitter_buffer.counts

    def _assemble(self) -> Iterator[ArrivedFrame]:
        owed = self._parameter_sets
        for frame in self._grouped():
            if not are_complete(frame.units):
                frame.units[:0] = owed
            owed = ()
            yield frame

    def _grouped(self) -> Iterator[ArrivedFrame]:
        while not self._closing.is_set():
            if received := self._receive():
                self._jitter_buffer.add(received[0], time.monotonic())
            for delivery in self._jitter_buffer.deliveries(time.monotonic()):
                if delivery.is_first and self.counts["senders"] > 1:
                    log.info("the sender has restarted")
                yield from self._grouper.add(delivery)
        yield from self._grouper.flush()
