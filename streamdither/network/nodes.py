"""The ends of a live link: H.264 over RTP."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamdither.errors import StreamditherError
from streamdither.files import PendingFile
from streamdither.frame import DEFAULT_RATE, Clip, Format, Packets
from streamdither.graph import options
from streamdither.graph.node import Node, Port
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import Sequence, read_sequence
from streamdither.network.pacing import Pacer

if TYPE_CHECKING:
    from streamdither.network.link import ArrivedFrame, RtpReceiver, RtpSender

log = logging.getLogger(__name__)

ADDRESSES = "(?P<url>rtp://.*)"
FASTEST_RATE = 240  # a stream that claims more is stating its clock, not its frame rate
FRAMES_TO_FIND_RATE = 5
COUNTS = ("packets", "lost", "late_or_repeated", "strays", "senders", "frames_dropped")


class RtpSource(Node):
    """Receive H.264 over RTP."""

    name = "rtp-source"
    addresses, for_files = ADDRESSES, "packet-source"
    inputs = ()
    outputs = (Port("packets", "packets"),)

    url = options.text("rtp://127.0.0.1:5004", "the address of this machine to listen on")
    reorder = options.number(0.05, "seconds that the jitter buffer waits for a late packet", most=2)
    idle = options.number(None, "end after this many seconds of silence", least=0.1)
    backlog = options.number(60.0, "seconds of stream kept for a graph that lags", least=0.1)

    _receiver: "RtpReceiver | None" = None

    def open(self) -> Clip:
        from streamdither.network.link import RtpReceiver

        self._receiver = RtpReceiver(self.url, self.reorder, self.backlog)
        log.info(
            "listening on %s%s", self._receiver.url, "" if self.idle else "; Ctrl-C ends the run"
        )
        arrivals = self._receiver.frames(self.ending, self.idle)
        first, sequence = _first_described(arrivals)
        head, rate = [first], sequence.rate
        if rate is None or not 1 <= rate <= FASTEST_RATE:
            head += islice(arrivals, FRAMES_TO_FIND_RATE - 1)
            rate = _likely_rate([arrival.time for arrival in head])
        self._arrivals, self._duration = chain(head, arrivals), 1 / rate
        return Clip(sequence.width, sequence.height, Format.YUV420, rate, live=True)

    def run(self) -> Iterator[Packets]:
        for number, (units, time) in enumerate(self._with_lost_frames()):
            yield Packets(tuple(units), number, time, self._duration)

    def _with_lost_frames(self) -> Iterator[tuple[list[bytes], Fraction]]:
        """A gap in time is a lost frame only if packets are missing: a camera skips frames too."""
        previous = Fraction(0)
        for arrival in self._arrivals:
            gap = arrival.time - previous
            lost = min(round(gap / self._duration) - 1, arrival.lost_before)
            for count in range(1, lost + 1):
                yield [], previous + gap * count / (lost + 1)
            yield arrival.units, arrival.time
            previous = max(previous, arrival.time)

    def close(self) -> None:
        if self._receiver:
            self._receiver.close()

    def report(self) -> dict[str, Any]:
        return {key: self._receiver.counts[key] for key in COUNTS} if self._receiver else {}


def _first_described(arrivals: Iterator["ArrivedFrame"]) -> tuple["ArrivedFrame", Sequence]:
    for arrival in arrivals:
        for unit in arrival.units:
            with suppress(MalformedError):
                return arrival, read_sequence(unit)
    raise StreamditherError("the stream ended before it gave its picture size; send H.264")


def _likely_rate(times: list[Fraction]) -> Fraction:
    steps = [later - earlier for earlier, later in pairwise(sorted(set(times)))]
    if not steps:
        return DEFAULT_RATE
    return min((1 / min(steps)).limit_denominator(1001), Fraction(FASTEST_RATE)) or DEFAULT_RATE


class RtpSink(Node):
    """Send H.264 over RTP, in real time."""

    name = "rtp-sink"
    addresses, for_files = ADDRESSES, "packet-sink"
    inputs = (Port("packets", "packets"),)
    outputs = ()
    waits = True

    url = options.text("rtp://127.0.0.1:5004", "where to send")
    sdp = options.path("write the description that a player needs, as the first frame goes")
    force = options.flag(False, "replace the description if it exists")

    _sender: "RtpSender | None" = None
    _description: PendingFile | None = None

    def open(self, clip: Clip) -> None:
        from streamdither.network.link import RtpSender

        self._sender = RtpSender(self.url)
        self._pacer = None if clip.live else Pacer(self.ending)
        if self.sdp:
            source = clip.origin.path if clip.origin else None
            self._description = PendingFile(Path(self.sdp), force=self.force, source=source)

    def process(self, frame: Packets) -> None:
        from streamdither.network.rtp import session_description

        assert self._sender
        if self._pacer:
            self._pacer.wait_for(frame.time if frame.decode_time is None else frame.decode_time)
        self._sender.send(frame)
        if self._description and self._sender.parameter_sets:
            host, port = self._sender.address[:2]
            text = session_description(host, port, self._sender.parameter_sets)
            with self._description as temporary:
                temporary.write_bytes(text.encode())
            self._description = None

    def close(self) -> None:
        if self._description:
            self._description.discard()
        if self._sender:
            self._sender.close()

    def report(self) -> dict[str, Any]:
        sender = self._sender
        return {"packets": sender.packets, "bytes": sender.bytes} if sender else {}
