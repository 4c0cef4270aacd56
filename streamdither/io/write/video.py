"""Encodes video into a container, beside the sound and subtitles of its origin."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from typing import Any

import av

from streamdither.frame import Colour, Frame
from streamdither.io.ffmpeg import (
    BT709_CODE,
    BT2020_CODE,
    FULL,
    LIMITED,
    MATRIX_CODES,
    TICKS_A_SECOND,
    abandon,
    open_output,
    video_frame,
)
from streamdither.io.formats import FileFormat
from streamdither.io.write.encodings import Encoding, encoding_for
from streamdither.io.write.tracks import Tracks
from streamdither.io.write.writer import OutputSpec, Writer

ENCODER_THREADS = 4  # fixed, since their number changes what x264 writes


class _ContainerWriter(Writer):
    """Muxes a stream of packets with the origin's other tracks."""

    def __init__(self, spec: OutputSpec) -> None:
        super().__init__(spec)
        self._container = open_output(spec.file, spec.format.muxer)
        self._tracks: Tracks | None = None

    def _mux(self, packets: Iterator[Any]) -> None:
        self._tracks = Tracks(self.spec.clip.origin, self._container)
        for packet in packets:
            self._tracks.copy_until(Fraction(packet.pts * packet.time_base))
            self._container.mux(packet)
        self._tracks.finish()
        self._container.close()

    def close(self) -> None:
        abandon(self._container)
        if self._tracks:
            self._tracks.close()


class VideoWriter(_ContainerWriter):
    """Any container whose frames have timestamps, and bare H.264."""

    def write(self, frames: Iterator[Frame]) -> None:
        first, clip = next(frames), self.spec.clip
        encoding, tick = encoding_for(first, self.spec), tick_of(self.spec.format, clip.rate)
        stream: Any = self._container.add_stream(
            encoding.codec, _small(clip.rate), encoding.options
        )
        encoder = stream.codec_context
        encoder.width = first.width + (first.width % 2 if encoding.even else 0)
        encoder.height = first.height + (first.height % 2 if encoding.even else 0)
        encoder.pix_fmt = encoding.pixels
        encoder.time_base = stream.time_base = tick
        encoder.sample_aspect_ratio = clip.pixel_aspect
        encoder.thread_count, encoder.thread_type = ENCODER_THREADS, "AUTO"
        _tag(encoder, encoding.colour)
        self._mux(_encode(stream, encoding, chain([first], frames), tick))


class AviWriter(_ContainerWriter):
    """Motion JPEG. AVI has a slot for each tick of its rate; an empty one repeats the last."""

    def write(self, frames: Iterator[Frame]) -> None:
        clip, rate = self.spec.clip, _small(self.spec.clip.rate)
        stream = self._container.add_mux_stream("mjpeg", rate, width=clip.width, height=clip.height)
        stream.time_base = 1 / rate
        self._mux(self._packets(stream, frames, rate))

    def _packets(self, stream: Any, frames: Iterator[Frame], rate: Fraction) -> Iterator[Any]:
        from streamdither.io.write.pillow import jpeg_bytes

        slot = -1
        for frame in frames:
            packet = av.Packet(jpeg_bytes(frame, self.spec.quality))
            packet.pts = packet.dts = slot = max(slot + 1, round(frame.time * rate))
            packet.stream, packet.time_base, packet.duration = stream, 1 / rate, 1
            packet.is_keyframe = True
            yield packet


def _encode(
    stream: Any, encoding: Encoding, frames: Iterator[Frame], tick: Fraction
) -> Iterator[Any]:
    encoder, stamp = stream.codec_context, -1
    durations: dict[int, int] = {}
    for frame in chain(frames, [None]):
        picture = None
        if frame is not None:
            planes = encoding.planes(frame)
            picture = video_frame(planes, encoder.width, encoder.height, encoding.pixels)
            picture.pts = stamp = max(stamp + 1, round(frame.time / tick))
            picture.time_base = tick
            durations[stamp] = max(1, round(frame.duration / tick))
            _tag(picture, encoding.colour)
        for packet in stream.encode(picture):
            packet.duration = durations.pop(packet.pts, 0)
            yield packet


def _small(rate: Fraction) -> Fraction:
    """A rate whose terms fit FFmpeg's integers."""
    return rate.limit_denominator(100_000)


def tick_of(format: FileFormat, rate: Fraction) -> Fraction:
    """The time base of an output, in which a frame of the usual rates lasts whole ticks."""
    if format.muxer == "avi":
        return 1 / _small(rate)
    if rate.numerator > TICKS_A_SECOND:
        return Fraction(1, TICKS_A_SECOND)
    return Fraction(1, rate.numerator * math.ceil(TICKS_A_SECOND / rate.numerator))


def _tag(target: Any, colour: Colour | None) -> None:
    """Say on an encoder or a frame what the samples mean. Grey without a range gets crushed."""
    target.color_range = FULL if colour is None or colour.full_range else LIMITED
    if colour:
        target.colorspace, target.color_trc = MATRIX_CODES[colour.matrix], BT709_CODE
        target.color_primaries = BT2020_CODE if colour.matrix == "bt2020" else BT709_CODE
