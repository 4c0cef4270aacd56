"""Tells what a stream is, when no picture can be made of it."""

from collections import Counter
from enum import StrEnum

from streamdither.h264.units import START_CODE
from streamdither.io.formats import TS_PACKET
from streamdither.network.rtp import RtpPacket

TS_SYNC = 0x47
FEWEST_DATAGRAMS = 10  # fewer are strays, and no stream
# Seconds. x264 repeats its parameter sets every 250 frames, so a late joiner may wait that long.
PATIENCE_WITH_RIGHT_KIND, PATIENCE_WITH_WRONG_KIND = 12, 2


class Traffic(StrEnum):
    H264_IN_RTP = "H.264 in RTP"
    H265_IN_RTP = "H.265 in RTP"
    TS_IN_RTP = "MPEG-TS in RTP"
    TS = "MPEG-TS"
    BARE_VIDEO = "bare NAL units"
    UNKNOWN = "neither H.264 in RTP nor MPEG-TS"


SCHEMES = {Traffic.H264_IN_RTP: "rtp", Traffic.TS: "udp"}


def is_transport_stream(data: bytes) -> bool:
    """FFmpeg's datagrams begin anywhere in a TS packet, unless it is told their size."""
    starts = range(TS_PACKET if len(data) >= 3 * TS_PACKET else 1)
    return len(data) >= TS_PACKET and any(set(data[at::TS_PACKET]) == {TS_SYNC} for at in starts)


def traffic_of(datagram: bytes) -> Traffic:
    """A guess. Only the commonest among several can be trusted."""
    packet = RtpPacket.parse_any(datagram)
    if packet and packet.payload[0] == TS_SYNC and is_transport_stream(packet.payload):
        return Traffic.TS_IN_RTP
    if is_transport_stream(datagram):
        return Traffic.TS
    if packet is None:
        return Traffic.BARE_VIDEO if START_CODE in datagram else Traffic.UNKNOWN
    # An H.265 unit begins with a zero bit, its type, layer 0, and a temporal layer from 1.
    if not packet.payload[0] & 0x81 and b"\1" <= packet.payload[1:2] <= b"\7":
        return Traffic.H265_IN_RTP
    return Traffic.H264_IN_RTP if packet.may_be_h264 else Traffic.UNKNOWN


class Diagnosis:
    """Watches the datagrams that come before the first picture."""

    def __init__(self, wanted: Traffic) -> None:
        self._wanted = wanted
        self._seen: Counter[Traffic] = Counter()
        self._commonest = wanted
        self._since: float | None = None
        self.last_heard: float | None = None  # once there are enough datagrams to make a stream

    def add(self, datagram: bytes, now: float) -> None:
        self._seen[traffic_of(datagram)] += 1
        self._commonest = self._seen.most_common(1)[0][0]
        if self._seen.total() >= FEWEST_DATAGRAMS:
            self._since, self.last_heard = self._since or now, now

    def is_hopeless(self, now: float, idle: float | None) -> bool:
        is_right = self._commonest is self._wanted
        patience = (
            max(PATIENCE_WITH_RIGHT_KIND, idle or 0) if is_right else PATIENCE_WITH_WRONG_KIND
        )
        return self._since is not None and now - self._since > patience

    def complaint(self) -> str:
        found = self._commonest
        if not self._seen:
            return "nothing came"
        if found is self._wanted is Traffic.H264_IN_RTP:
            return (
                "the stream brought no H.264 parameter sets; give the sender's .sdp file as IN,"
                " or have the sender repeat them"
            )
        if found is self._wanted:
            return "the stream brought no H.264 parameter sets; have the sender repeat them"
        if found in SCHEMES:
            return f"what comes is {found}; write {SCHEMES[found]}:// for that"
        return f"what comes is {found}; send H.264, in RTP to rtp:// or in MPEG-TS to udp://"
