"""Reads the NAL units of an H.264 file, a picture at a time, without decoding them."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, Self

import av

from streamdither.errors import StreamditherError
from streamdither.frame import DEFAULT_RATE, Clip, Format, Origin, Packets
from streamdither.h264 import units
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import Sequence
from streamdither.h264.pictures import GapCounter, HeaderReader, group_pictures
from streamdither.io.ffmpeg import explaining, fraction, main_video_stream, open_input
from streamdither.io.formats import format_of
from streamdither.io.read.probing import time_zero
from streamdither.io.timeline import FASTEST_RATE, nominal_rate

log = logging.getLogger(__name__)

PROBED_PICTURES, REORDER_DEPTH = 48, 16


@dataclass(frozen=True)
class PacketOrigin(Origin):
    """A file whose own packets are flowing, so that its container still says how to show them."""


def holds_lossy_h264(path: Path) -> bool:
    """Lossless H.264 is a way to store exact pixels, and not a stream for a packet network."""
    try:
        with PacketReader(path) as reader:
            return not reader.sequence.lossless
    except StreamditherError:
        return False


def framing_of(stream: Any) -> tuple[int | None, list[bytes]]:
    """The size of a stream's length prefixes (None for start codes), and its parameter sets."""
    extradata = stream.codec_context.extradata or b""
    if extradata.startswith(b"\1"):
        with suppress(MalformedError):
            return units.read_configuration(extradata)
    return None, units.split_annex_b(extradata)


class PacketReader:
    """Iterates once over the file. The numbers skip pictures that are seen to be missing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._resources = ExitStack()
        if not path.is_file():
            raise StreamditherError(f"{path} does not exist, or is not a file")
        try:
            with explaining(f"cannot read {path}"):
                self._open()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Packets]:
        with explaining(f"cannot read {self._path}"):
            yield from self._pictures

    def close(self) -> None:
        self._resources.close()

    def _open(self) -> None:
        if format_of(self._path).muxer == "h264":
            return self._open_raw()
        container = self._resources.enter_context(open_input(self._path))
        stream = main_video_stream(container)
        if not (stream and stream.codec_context and stream.codec_context.name == "h264"):
            raise StreamditherError(f"{self._path} holds no H.264 video")
        if container.format.name == "h264":
            return self._open_raw()
        return self._open_container(container, stream)

    def _open_raw(self) -> None:
        file = self._resources.enter_context(self._path.open("rb"))
        sequence = self._first_sequence(units.read_annex_b(file))
        file.seek(0)
        rate = sequence.rate if sequence.rate and sequence.rate <= FASTEST_RATE else DEFAULT_RATE
        origin = PacketOrigin(self._path)
        self.clip = Clip(sequence.width, sequence.height, Format.YUV420, rate, origin=origin)
        self._pictures = _counted(group_pictures(units.read_annex_b(file)), 1 / rate)

    def _first_sequence(self, candidates: Iterator[bytes]) -> Sequence:
        reader = HeaderReader()
        for unit in candidates:
            reader.read(unit)
            if reader.sequence:
                self.sequence = reader.sequence
                return reader.sequence
        raise StreamditherError(f"{self._path} holds no H.264 parameter sets, so no picture")

    def _open_container(self, container: Any, stream: Any) -> None:
        self._prefix_size, self._parameter_sets = framing_of(stream)
        demuxed = self._demux(container, stream)
        probed = list(islice(demuxed, PROBED_PICTURES))
        opening = (unit for packet in probed for unit in self._split(packet))
        sequence = self._first_sequence(chain(self._parameter_sets, opening))

        tick = fraction(stream.time_base)
        shown = (packet for packet in probed if packet.pts is not None and not packet.is_discard)
        times = sorted(packet.pts * tick for packet in shown)
        # Lost pictures leave gaps in the times, so the encoder's word on the rate comes first.
        stated = [fraction(stream.guessed_rate), fraction(stream.average_rate)]
        rate = nominal_rate(stated, times[:-REORDER_DEPTH] or times)
        if sequence.rate in stated and sequence.rate <= FASTEST_RATE:
            rate = sequence.rate
        zero = time_zero(container, times[0] if times else Fraction(0))
        self.clip = Clip(
            sequence.width,
            sequence.height,
            Format.YUV420,
            rate,
            length=stream.frames or None,
            pixel_aspect=fraction(stream.sample_aspect_ratio) or Fraction(1),
            origin=PacketOrigin(self._path, zero),
        )
        _backdate(probed, round(1 / rate / tick))
        self._pictures = self._timed(chain(probed, demuxed), tick, zero)

    def _demux(self, container: Any, stream: Any) -> Iterator[Any]:
        try:
            yield from (packet for packet in container.demux(stream) if packet.size)
        except av.FFmpegError as error:
            log.warning("%s is damaged: reading stopped early (%s)", self._path, error.strerror)

    def _split(self, packet: Any) -> list[bytes]:
        if self._prefix_size:
            return units.split_prefixed(bytes(packet), self._prefix_size)
        return units.split_annex_b(bytes(packet))

    def _timed(self, demuxed: Iterator[Any], tick: Fraction, zero: Fraction) -> Iterator[Packets]:
        gaps, period = GapCounter(), 1 / self.clip.rate
        last = Packets((), -1, -period, period)
        for packet in demuxed:
            # Delimiters belong to the container, and no network would carry them.
            found = [unit for unit in self._split(packet) if units.kind(unit) != units.DELIMITER]
            if last.number < 0 and units.SPS not in map(units.kind, found):
                found = self._parameter_sets + found
            time = last.time + period if packet.pts is None else packet.pts * tick - zero
            number = last.number + 1 + gaps.missing_before(found)
            duration = (packet.duration or 0) * tick or period
            decode_time = None if packet.dts in (None, packet.pts) else packet.dts * tick - zero
            yield (last := Packets(tuple(found), number, time, duration, decode_time))


def _counted(pictures: Iterator[list[bytes]], period: Fraction) -> Iterator[Packets]:
    gaps, number = GapCounter(), -1
    for picture in pictures:
        number += 1 + gaps.missing_before(picture)
        yield Packets(tuple(picture), number, number * period, period)


def _backdate(packets: list[Any], period: int) -> None:
    """Matroska stores no decode times, and FFmpeg cannot work out the first few."""
    for earlier, later in reversed(list(pairwise(packets))):
        if earlier.dts is None and later.dts is not None:
            earlier.dts = later.dts - period
