"""The two ends of a link that carries MPEG-TS in bare UDP datagrams, with its sound."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av

from streamdither.errors import StreamditherError
from streamdither.frame import Clip
from streamdither.h264.units import SPS, kind
from streamdither.io.arriving import ArrivingTracks
from streamdither.io.ffmpeg import demuxed, main_video_stream, open_input
from streamdither.io.formats import TS_PACKET
from streamdither.io.read.coded import LONGEST_STEP_BACK, unpacked
from streamdither.io.write.packets import PacketMuxer
from streamdither.network.diagnosis import Traffic, is_transport_stream
from streamdither.network.jitter_buffer import HANDOVER, MOST_WAITING
from streamdither.network.pacing import LinkClock
from streamdither.network.receiving import LARGEST_DATAGRAM, ArrivedFrame, Receiver
from streamdither.network.sockets import DatagramSender

DATAGRAM_SIZE = 7 * TS_PACKET  # the most that fits an Ethernet frame
MUXING = {
    "flush_packets": "1",
    "max_interleave_delta": "1",  # microseconds; pictures do not wait for late sound
    "max_delay": "100000",  # each picture is sent this long before it is due, for strict players
    "omit_video_pes_length": "1",  # with lengths, a picture that lost its start is skipped whole
}
# FFmpeg reads on only while it lacks something, such as the first sound.
DEMUXING = {"analyzeduration": "1500000", "fpsprobesize": "0", "scan_all_pmts": "0"}
EARLY_SOUND = 64  # packets kept from before the first picture
FURTHEST_SOUND = 5  # seconds from the pictures; beyond that it is of another run of the sender


def transport_muxer(datagrams: DatagramSender, clip: Clip) -> PacketMuxer:
    file: Any = _DatagramFile(datagrams)
    container = av.open(file, "w", "mpegts", container_options=MUXING, buffer_size=DATAGRAM_SIZE)
    width, height = (side + side % 2 for side in (clip.width, clip.height))
    stream = container.add_mux_stream("h264", width=width, height=height)
    return PacketMuxer(container, stream, clip.origin)


class _DatagramFile:
    def __init__(self, datagrams: DatagramSender) -> None:
        self._datagrams = datagrams

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), DATAGRAM_SIZE):
            self._datagrams.send(data[start : start + DATAGRAM_SIZE])


class SenderFilter:
    """Follows one sender, as the jitter buffer does: another waits until that one falls silent."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._followed: Any = None
        self._newcomer: Any = None
        self._last_heard = float("-inf")
        self._ready: list[bytes] = []
        self._waiting: deque[bytes] = deque(maxlen=MOST_WAITING)  # the newcomer's

    def add(self, datagram: bytes, sender: Any, now: float) -> None:
        if sender == self._followed:
            self._expect(None)
            self._ready.append(datagram)
            self._last_heard = now
            return
        if sender != self._newcomer and is_transport_stream(datagram):
            self._expect(sender)
        if sender == self._newcomer:
            self._waiting.append(datagram)
        else:
            self._counts["strays"] += 1

    def take(self, now: float) -> bytes:
        """The bytes that need wait no longer."""
        if self._waiting and now - self._last_heard >= HANDOVER:
            self._followed, self._last_heard = self._newcomer, now
            self._ready += self._waiting
            self._waiting.clear()
            self._counts["senders"] += 1
        ready, self._ready = self._ready, []
        self._counts["packets"] += len(ready)
        return b"".join(ready)

    def _expect(self, newcomer: Any) -> None:
        self._counts["strays"] += len(self._waiting)
        self._waiting.clear()
        self._newcomer = newcomer


class TransportReceiver(Receiver):
    """It is also the file that FFmpeg's demuxer reads. `tracks` is set before the first frame."""

    def __init__(self, url: str, backlog: float, *, follows_stalls: bool) -> None:
        super().__init__(url, Traffic.TS, backlog)
        self.tracks: ArrivingTracks | None = None
        self._clock = LinkClock(LONGEST_STEP_BACK, follows_stalls=follows_stalls)
        self._senders = SenderFilter(self.counts)
        self._unread = b""

    def read(self, size: int) -> bytes:
        while not self._unread and not self._closing.is_set():
            received, now = self._receive(), time.monotonic()
            if received:
                self._senders.add(*received, now)
            self._unread = self._senders.take(now)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def close(self) -> None:
        super().close()
        if self.tracks:
            self.tracks.close()

    def _assemble(self) -> Iterator[ArrivedFrame]:
        # It fails only on datagrams that make no sense, and the diagnosis says what they are.
        with suppress(av.FFmpegError):
            container = open_input(
                self, format="mpegts", container_options=DEMUXING, buffer_size=LARGEST_DATAGRAM
            )
            self.tracks = ArrivingTracks(container)
            self.tracks.after_use(container.close)
            video = main_video_stream(container)
            codec = video.codec_context.name if video and video.codec_context else "no video"
            if codec == "h264":
                yield from self._pictures(container, video, self.tracks)
            elif container.streams:
                raise StreamditherError(f"the stream carries {codec}; send H.264")

    def _pictures(
        self, container: Any, video: Any, tracks: ArrivingTracks
    ) -> Iterator[ArrivedFrame]:
        others: deque[Any] = deque(maxlen=EARLY_SOUND)

        def video_packets() -> Iterator[Any]:
            for packet in demuxed(container):
                if packet.size and packet.stream is video:
                    yield packet
                elif packet.pts is not None:
                    others.append(packet)
                    pass_on()

        def pass_on() -> None:
            while others and latest is not None:
                packet, shift = others.popleft(), self._clock.shift
                if abs(packet.pts * packet.time_base + shift - latest) < FURTHEST_SOUND:
                    tracks.put(packet, shift)

        latest: Fraction | None = None
        for picture in unpacked(video, video_packets()):
            now = time.monotonic()
            if picture.stamped and (latest is not None or SPS in map(kind, picture.units)):
                self._clock.hear(picture.send_time, now)
                if latest is None:
                    self._clock.shift = -picture.time
                latest = picture.time + self._clock.shift
            if latest is not None:
                units, size = list(picture.units), sum(map(len, picture.units))
                yield ArrivedFrame(units, latest, now, size=size, stamped=picture.stamped)
