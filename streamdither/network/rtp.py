"""H.264 in RTP: the packet (RFC 3550) and its payloads (RFC 6184)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

from streamdither.h264.units import SPS, kind, split_prefixed

CLOCK_RATE = 90_000
PAYLOAD_TYPE = 96
LARGEST_PAYLOAD = 1400  # with the RTP, UDP and IPv6 headers it fits an Ethernet frame
SEQUENCE_BITS, TIMESTAMP_BITS = 16, 32

_HEADER = struct.Struct(">BBHII")
_VERSION_MASK, _VERSION_2 = 0xC0, 0x80
_HAS_PADDING, _HAS_EXTENSION, _CONTRIBUTORS = 0x20, 0x10, 0x0F
_MARKER = 0x80
_CONTROL_TYPES = range(200, 205)  # of RTCP, whose packets have them in place of marker and type
_PROFILES = {44, 66, 77, 83, 86, 88, 100, 110, 118, 122, 128, 244}

_SINGLE_UNITS, _STAP_A, _FU_A = range(1, 24), 24, 28
_FORBIDDEN_BIT, _IMPORTANCE = 0x80, 0x60
_FIRST_FRAGMENT, _LAST_FRAGMENT = 0x80, 0x40
_FRAGMENT_HEADER_SIZE = 2
_LARGEST_UNIT = 2**24


@dataclass(frozen=True)
class RtpPacket:
    sender: int  # the SSRC
    sequence: int
    timestamp: int
    ends_frame: bool  # the marker bit
    payload: bytes
    payload_type: int = field(default=PAYLOAD_TYPE, compare=False)

    def pack(self) -> bytes:
        header = _HEADER.pack(
            _VERSION_2,
            _MARKER * self.ends_frame | self.payload_type,
            self.sequence % 2**SEQUENCE_BITS,
            self.timestamp % 2**TIMESTAMP_BITS,
            self.sender,
        )
        return header + self.payload

    @classmethod
    def parse(cls, datagram: bytes) -> Self | None:
        """None for a datagram that is not H.264 in RTP. Senders choose any payload type for it."""
        packet = cls.parse_any(datagram)
        return packet if packet and packet.may_be_h264 else None

    @classmethod
    def parse_any(cls, datagram: bytes) -> Self | None:
        """None for a datagram that is not RTP."""
        if len(datagram) <= _HEADER.size:
            return None
        flags, marked_type, sequence, timestamp, sender = _HEADER.unpack_from(datagram)
        if flags & _VERSION_MASK != _VERSION_2 or marked_type in _CONTROL_TYPES:
            return None
        start = _HEADER.size + 4 * (flags & _CONTRIBUTORS)
        if flags & _HAS_EXTENSION:
            start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
        padding = datagram[-1] if flags & _HAS_PADDING else 0
        payload = datagram[start : max(len(datagram) - padding, 0)]
        if not payload:
            return None
        marked, payload_type = bool(marked_type & _MARKER), marked_type & ~_MARKER
        return cls(sender, sequence, timestamp, marked, payload, payload_type)

    @property
    def may_be_h264(self) -> bool:
        is_known = kind(self.payload) in (*_SINGLE_UNITS, _STAP_A, _FU_A)
        return is_known and not self.payload[0] & _FORBIDDEN_BIT

    @property
    def describes_stream(self) -> bool:
        """Whether it holds a sequence parameter set, from which a receiver can start."""
        units = Depacketiser().read(self.payload)
        return any(kind(unit) == SPS and _PROFILES.intersection(unit[1:2]) for unit in units)


def steps_between(earlier: int, later: int, bits: int) -> int:
    """The nearest way, forward or back, from one value of a wrapping counter to another."""
    half = 1 << bits - 1
    return (later - earlier + half) % (2 * half) - half


def payloads(unit: bytes) -> Iterator[bytes]:
    """The unit itself. Only one too large for a packet, as other encoders make, is cut up."""
    if len(unit) <= LARGEST_PAYLOAD:
        yield unit
        return
    room = LARGEST_PAYLOAD - _FRAGMENT_HEADER_SIZE
    starts = range(1, len(unit), room)
    for start in starts:
        place = _FIRST_FRAGMENT * (start == starts[0]) | _LAST_FRAGMENT * (start == starts[-1])
        header = bytes([unit[0] & _IMPORTANCE | _FU_A, place | kind(unit)])
        yield header + unit[start : start + room]


class Depacketiser:
    """Takes NAL units out of payloads that come in order."""

    def __init__(self) -> None:
        self._begun: bytearray | None = None

    def read(self, payload: bytes, *, after_loss: bool = False) -> list[bytes]:
        """The units that this payload completes. One that lost a fragment is dropped whole."""
        begun, self._begun = None if after_loss else self._begun, None
        if kind(payload) == _STAP_A:
            return split_prefixed(payload[1:], 2)
        if kind(payload) != _FU_A:
            return [payload]
        if len(payload) < _FRAGMENT_HEADER_SIZE:
            return []
        if payload[1] & _FIRST_FRAGMENT:
            begun = bytearray([payload[0] & _IMPORTANCE | kind(payload[1:2])])
        if begun is None or len(begun) > _LARGEST_UNIT:
            return []
        begun += payload[_FRAGMENT_HEADER_SIZE:]
        if payload[1] & _LAST_FRAGMENT:
            return [bytes(begun)]
        self._begun = begun
        return []
