"""The ends of a live link: H.264 in RTP, or in MPEG-TS over UDP."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamdither.errors import StreamditherError, explaining
from streamdither.files import PendingFile
from streamdither.frame import Clip, Format, Frame, Needs, Packets, Silence
from streamdither.graph import options
from streamdither.graph.node import Node, Port
from streamdither.h264.parameter_sets import ParameterSets, are_complete
from streamdither.h264.units import DELIMITER, SPS, kind
from streamdither.io.packet_nodes import PACKETS
from streamdither.network.pacing import Pacer

if TYPE_CHECKING:
    from streamdither.network.receiving import Receiver
    from streamdither.network.sockets import DatagramSender

log = logging.getLogger(__name__)

RTP_ADDRESSES, UDP_ADDRESSES = "(?P<url>rtp://.*)", "(?P<url>udp://.*)"
REPEAT_PARAMETER_SETS = 1  # seconds; a receiver that joins late waits no longer than this
BROADCAST_RATE_FACTOR = 2  # times the usual bit rate, so that encoding again costs little


class LinkSource(Node):
    """Gives the H.264 that a receiver of either kind hears."""

    for_files = "packet-source"
    inputs = ()
    outputs = (PACKETS,)

    idle = options.number(None, "end after this many seconds of silence", least=0.1)
    backlog = options.number(60.0, "seconds of stream kept for a graph that lags", least=0.1)

    counted: tuple[str, ...] = ("packets", "strays", "senders", "frames_dropped")
    _receiver: "Receiver | None" = None

    def _listen(self, receiver: "Receiver") -> Clip:
        from streamdither.network.pictures import LinkPictures

        self._receiver = receiver
        receiver.start()
        log.info("listening on %s%s", receiver.url, "" if self.idle else "; Ctrl-C ends the run")
        self._pictures = LinkPictures(receiver.frames(self.ending, self.idle), receiver.diagnosis)
        return self._pictures.clip

    def run(self) -> Iterator[Packets]:
        return self._pictures.pictures(with_silences=self.output_needs.steady_pace)

    def close(self) -> None:
        if self._receiver:
            self._receiver.close()

    def report(self) -> dict[str, Any]:
        return {key: self._receiver.counts[key] for key in self.counted} if self._receiver else {}


class RtpSource(LinkSource):
    """Receive H.264 over RTP."""

    name = "rtp-source"
    addresses = RTP_ADDRESSES + r"|(?P<sdp>.*\.sdp)"

    url = options.text("rtp://127.0.0.1:5004", "the address of this machine to listen on")
    sdp = options.path("the sender's description, for the parameter sets and, without url, that")
    reorder = options.number(0.05, "seconds that the jitter buffer waits for a late packet", most=2)

    counted = ("packets", "lost", "late_or_repeated", "strays", "senders", "frames_dropped")

    @classmethod
    def settings_for(cls, address: str) -> dict[str, object] | None:
        if address.lower().endswith(".sdp"):
            return None if "://" in address else {"sdp": address}
        return super().settings_for(address)

    def open(self) -> Clip:
        from streamdither.network.link import RtpReceiver
        from streamdither.network.sdp import read_description

        described = read_description(Path(self.sdp)) if self.sdp else None
        if described and described.has_sound:
            log.warning("left out, as only video is taken from RTP: sound; udp:// carries both")
        url = described.url if described and "url" not in self.settings else self.url
        steady = self.output_needs.steady_pace
        return self._listen(
            RtpReceiver(url, described, self.reorder, self.backlog, follows_stalls=steady)
        )


class UdpSource(LinkSource):
    """Receive H.264 and its sound, in MPEG-TS over UDP."""

    name = "udp-source"
    addresses = UDP_ADDRESSES

    url = options.text("udp://127.0.0.1:5004", "the address of this machine to listen on")

    def open(self) -> Clip:
        from streamdither.io.arriving import StreamOrigin
        from streamdither.network.transport import TransportReceiver

        steady = self.output_needs.steady_pace
        receiver = TransportReceiver(self.url, self.backlog, follows_stalls=steady)
        clip = self._listen(receiver)
        assert receiver.tracks
        return replace(clip, origin=StreamOrigin(Path(self.url), tracks=receiver.tracks))


class LinkSink(Node):
    """Sends pictures in real time, in either way, and repeats their parameter sets."""

    for_files = "packet-sink"
    inputs = (PACKETS,)
    outputs = ()
    waits = True

    _datagrams: "DatagramSender | None" = None
    _description: PendingFile | None = None

    def _connect(self, url: str, scheme: str, clip: Clip) -> None:
        from streamdither.network.sockets import DatagramSender

        self._datagrams = DatagramSender(url, scheme)
        self._clip, self._scheme = clip, scheme
        self._parameter_sets = ParameterSets()
        self._described_at = Fraction(0)

    def _describe_in(self, path: str | None, *, force: bool) -> None:
        if path:
            source = self._clip.origin.path if self._clip.origin else None
            self._description = PendingFile(Path(path), force=force, source=source)

    def run(self, pictures: Iterator[Packets]) -> Iterator[Any]:
        from streamdither.io.write.tracks import warn_of_tracks_left_out
        from streamdither.network.link import RtpSender
        from streamdither.network.transport import transport_muxer

        assert self._datagrams
        pacer = None if self._clip.live else Pacer(self.ending)
        with explaining(f"cannot send to {self._datagrams.url}"), ExitStack() as stack:
            muxer = None
            if self._scheme == "udp":
                muxer = stack.enter_context(closing(transport_muxer(self._datagrams, self._clip)))
            else:
                warn_of_tracks_left_out(self._clip.origin)
            sender = muxer or RtpSender(self._datagrams)
            for each in (each for each in pictures if not isinstance(each, Silence)):
                if pacer and each.time >= 0:  # an edit list's run-up has no time of its own
                    pacer.wait_for(each.send_time)
                sender.write(self._with_parameter_sets(each))
                self._write_description()
                yield
            if muxer:
                muxer.finish(cut_short=self.ending.is_set())

    def _with_parameter_sets(self, picture: Packets) -> Packets:
        """They are added if they have not been sent lately."""
        units = list(picture.units)
        if any(kind(unit) == SPS and unit not in self._parameter_sets.units for unit in units):
            self._parameter_sets = ParameterSets()  # the old ones are another video's
        self._parameter_sets.note(units)  # a PPS may change without its SPS
        if are_complete(units):
            self._described_at = picture.time
        elif units and picture.time - self._described_at >= REPEAT_PARAMETER_SETS:
            place = int(kind(units[0]) == DELIMITER)
            units[place:place], self._described_at = self._parameter_sets.units, picture.time
        return replace(picture, units=tuple(units))

    def _write_description(self) -> None:
        from streamdither.network.sdp import session_description

        if self._description and self._datagrams and are_complete(self._parameter_sets.units):
            host, port = self._datagrams.address[:2]
            with self._description as temporary:
                text = session_description(host, port, self._parameter_sets.units)
                temporary.write_bytes(text.encode())
            self._description = None

    def commit(self) -> None:
        assert self._datagrams
        self._datagrams.check_outcome()

    def close(self) -> None:
        if self._description:
            self._description.discard()
        if self._datagrams:
            self._datagrams.close()

    def report(self) -> dict[str, Any]:
        return dict(self._datagrams.counts) if self._datagrams else {}


class RtpSink(LinkSink):
    """Send H.264 over RTP, in real time."""

    name = "rtp-sink"
    addresses = RTP_ADDRESSES

    url = options.text("rtp://127.0.0.1:5004", "where to send")
    sdp = options.path("write the description that a player needs, as the first frame goes")
    force = options.flag(False, "replace the description if it exists")

    def open(self, clip: Clip) -> None:
        self._connect(self.url, "rtp", clip)
        self._describe_in(self.sdp, force=self.force)


class UdpSink(LinkSink):
    """Send H.264 and its sound, in MPEG-TS over UDP, in real time."""

    name = "udp-sink"
    addresses = UDP_ADDRESSES

    url = options.text("udp://127.0.0.1:5004", "where to send")

    def open(self, clip: Clip) -> None:
        self._connect(self.url, "udp", clip)


class Broadcast(LinkSink):
    """Encode plain low-delay H.264 for a player, and send it to rtp:// or udp:// in real time."""

    name = "broadcast"
    addresses, for_files = "(?P<url>(rtp|udp)://.*)", "sink"
    inputs = (Port(),)

    url = options.text("udp://127.0.0.1:5004", "where to send")
    bitrate = options.bitrate(None, "by default it suits the size")
    sdp = RtpSink.sdp
    force = RtpSink.force

    def input_needs(self) -> Needs:
        return Needs(opaque=True, even_size=True, steady_pace=True)

    def open(self, clip: Clip) -> None:
        from streamdither.carriers.stream.budget import FINEST_RATE, usual_bitrate
        from streamdither.h264.encoder import Encoder
        from streamdither.io.read.settings import ReadSettings
        from streamdither.network.rtp import LARGEST_PAYLOAD

        scheme = "rtp" if self.url.lower().startswith("rtp:") else "udp"
        if self.sdp and scheme != "rtp":
            raise StreamditherError("MPEG-TS describes itself; sdp applies only to rtp://")
        if clip.fragile:
            raise StreamditherError(f"H.264 would change the pixels, but {clip.fragile}")
        self._settings = ReadSettings(Format.YUV420)
        rate = clip.rate.limit_denominator(FINEST_RATE)
        clip = replace(self._settings.shape(clip), rate=rate)
        bitrate = self.bitrate or BROADCAST_RATE_FACTOR * usual_bitrate(clip)
        keyint = max(round(rate * REPEAT_PARAMETER_SETS), 1)
        self._encoder = Encoder(clip, bitrate, keyint, LARGEST_PAYLOAD, 0)
        self._connect(self.url, scheme, clip)
        self._describe_in(self.sdp, force=self.force)

    def run(self, frames: Iterator[Any]) -> Iterator[Any]:
        return super().run(map(self._encoded, frames))

    def _encoded(self, frame: Frame) -> Packets:
        units = self._encoder.encode(self._settings.conform(frame, self._clip).planes)
        return Packets(tuple(units), frame.number, frame.time, frame.duration)
