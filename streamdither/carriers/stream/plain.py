"""Decodes H.264 that carries nothing of ours. Without a mender, FFmpeg conceals its losses."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import av

from streamdither.carriers.stream.mending import Mender
from streamdither.carriers.stream.session import LONGEST_OUTAGE
from streamdither.concealment.coded.copy import grey_planes
from streamdither.frame import Clip, Format, Frame, Packets
from streamdither.h264.decoder import decode_units, open_decoder
from streamdither.io.ffmpeg import demuxed, main_video_stream, open_input
from streamdither.io.read.coded import PROBED_PICTURES
from streamdither.io.read.normalise import Normaliser, orientation_of
from streamdither.io.read.packets import PacketOrigin
from streamdither.io.read.settings import ReadSettings
from streamdither.picture.orientation import Orientation

AS_YUV = ReadSettings(Format.YUV420)


class PlainDecoder:
    """Takes one picture's packets at a time. A picture that gives no frame repeats the last."""

    def __init__(self, clip: Clip, mender: Mender | None = None) -> None:
        self._mender = mender
        self._context = open_decoder("export_mvs") if mender else open_decoder()
        self._normaliser: Normaliser | None = None
        self.clip = clip  # of the frames as they are stored
        self.orientation = Orientation()  # in which a player would show them
        if isinstance(clip.origin, PacketOrigin) and (first := _first_frame(clip.origin)):
            self.orientation = orientation_of(first)
            self.clip = replace(clip, colour=self._normaliser_for(first).clip.colour)
        grey = grey_planes(self.clip.height, self.clip.width)
        self._grey = Frame(grey, Format.YUV420, colour=self.clip.colour)  # until a frame comes
        self._number: int | None = None
        self._has_lost = False
        self._slots: list[tuple[Fraction, Fraction, bool]] = []  # to fill: time, duration, hidden
        self._last: Frame | None = None

    @property
    def has_begun(self) -> bool:
        return self._number is not None

    def decode(self, packets: Packets) -> Iterator[Frame]:
        """A gap in the packets' numbers shows that pictures were lost whole."""
        self._has_lost |= self._number is not None and packets.number > self._number + 1
        is_new = packets.number != self._number or not packets.stamped  # else the last one's rest
        if is_new:
            heapq.heappush(self._slots, (packets.time, packets.duration, packets.hidden))
        self._number = packets.number
        tag = self._mender.note(packets, is_new=is_new) if self._mender else None
        decoded = decode_units(self._context, packets.units, tag)
        yield from self._fill(decoded, self._context.reorder_depth)

    def finish(self) -> Iterator[Frame]:
        held: list[av.VideoFrame] = []
        with suppress(av.FFmpegError):
            held = self._context.decode(None)
        yield from self._fill(held, 0)

    def _fill(self, decoded: list[av.VideoFrame], may_wait: int) -> Iterator[Frame]:
        while self._slots and (decoded or len(self._slots) > may_wait):
            time, duration, is_hidden = heapq.heappop(self._slots)
            if self._has_lost:  # until then, a gap in time is taken for a pause
                yield from self._repeats_until(time)
            picture = self._last or self._grey
            frame = decoded.pop(0) if decoded else None
            if frame := self._mender.mended(frame) if self._mender else frame:
                picture = self._normaliser_for(frame)(frame)
            self._last = replace(picture, time=time, duration=duration)
            if time >= 0 and not is_hidden:
                yield self._last

    def _normaliser_for(self, first: av.VideoFrame) -> Normaliser:
        self._normaliser = self._normaliser or Normaliser(
            first, AS_YUV, pixel_aspect=self.clip.pixel_aspect, as_stored=True
        )
        return self._normaliser

    def _repeats_until(self, time: Fraction) -> Iterator[Frame]:
        if last := self._last:
            period = 1 / self.clip.rate
            for count in range(1, min(round((time - last.time) / period), LONGEST_OUTAGE)):
                if self._mender and self._normaliser and (guess := self._mender.guessed()):
                    self._last = self._normaliser(guess)
                yield replace(self._last, time=last.time + count * period, duration=period)


def _first_frame(origin: PacketOrigin) -> av.VideoFrame | None:
    """Rotation is known only to a decoder that the container has set up."""
    with suppress(av.FFmpegError), open_input(origin.path) as container:
        if stream := main_video_stream(container):
            decoder = stream.codec_context
            decoder.options = {"flags2": "+showall"}
            left = PROBED_PICTURES
            for packet in demuxed(container, stream):
                with suppress(av.FFmpegError):
                    if frames := decoder.decode(packet):
                        return frames[0]
                left -= not packet.is_discard  # those that an edit list hides give no frame
                if not left:
                    break
    return None
