"""Reads the NAL units of an H.264 file, a picture at a time, without decoding them."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import av

from streamdither.errors import StreamditherError, explaining
from streamdither.frame import DEFAULT_RATE, CutOff, Origin, Packets
from streamdither.h264 import units
from streamdither.h264.pictures import GapCounter, group_pictures
from streamdither.io.ffmpeg import demuxed, main_video_stream, open_input
from streamdither.io.formats import format_of
from streamdither.io.read.coded import CodedVideo, clip_of, first_sequence
from streamdither.io.read.endings import ends_abruptly
from streamdither.io.read.probing import stated_length, time_zero
from streamdither.io.timeline import FASTEST_RATE

log = logging.getLogger(__name__)

LONGEST_HOLD = 24 * 3600  # seconds; a stated length beyond this is itself damage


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


class PacketReader:
    """Iterates once over the file. The numbers skip pictures that are seen to be missing.

    A file that is shorter than it says ends with a `CutOff`.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._resources = ExitStack()
        self._unreadable: str | None = None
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
        self.sequence = sequence = first_sequence(units.read_annex_b(file), self._path)
        file.seek(0)
        rate = sequence.rate if sequence.rate and sequence.rate <= FASTEST_RATE else DEFAULT_RATE
        self.clip = replace(clip_of(sequence, rate), origin=PacketOrigin(self._path))
        self._pictures = _counted(group_pictures(units.read_annex_b(file)), 1 / rate)

    def _open_container(self, container: Any, stream: Any) -> None:
        video = CodedVideo(stream, self._demux(container, stream), self._path)
        zero = time_zero(container, video.begins)
        self.sequence = video.sequence
        self.clip = replace(
            video.clip, length=stream.frames or None, origin=PacketOrigin(self._path, zero)
        )
        is_cut_off = ends_abruptly(self._path, container.format.name, 0)
        seconds = stated_length(stream, video.begins, zero)
        self._pictures = self._to_the_end(video.pictures(zero), seconds, is_cut_off)

    def _demux(self, container: Any, stream: Any) -> Iterator[Any]:
        try:
            yield from (packet for packet in demuxed(container, stream) if packet.size)
        except av.FFmpegError as error:
            self._unreadable = error.strerror

    def _to_the_end(
        self, pictures: Iterator[Packets], seconds: Fraction | None, is_cut_off: bool
    ) -> Iterator[Packets]:
        period, reached, number = 1 / self.clip.rate, Fraction(0), -1
        for each in pictures:
            reached, number = max(reached, each.time + period), each.number
            yield each
        if not (is_cut_off or self._unreadable):
            return
        missing = round((seconds - reached) / period) if seconds and seconds < LONGEST_HOLD else 0
        fault = f"reading stopped ({self._unreadable})" if self._unreadable else "it is cut off"
        of = f" of {float(seconds):.2f}" if seconds and missing > 0 else ""
        log.warning("%s is damaged: %s after %.2f%s s", self._path, fault, reached, of)
        if missing > 0:
            yield CutOff((), number + 1, reached + (missing - 1) * period, period)


def _counted(pictures: Iterator[list[bytes]], period: Fraction) -> Iterator[Packets]:
    gaps, number = GapCounter(), -1
    for picture in pictures:
        number += 1 + gaps.missing_before(picture)
        yield Packets(tuple(picture), number, number * period, period)
