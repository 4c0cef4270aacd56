"""YUV4MPEG2: a line of text, then bare planes. It is the format of pipes between video tools."""

import logging
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from typing import BinaryIO

from streamdither.frame import Format, Frame, Plane
from streamdither.io.read.y4m import FRAME_MARK, MAGIC, MATRIX_TAG, SITING_TAGS
from streamdither.io.write.writer import Writer, open_for_planes
from streamdither.picture.colour import FULL_RANGE, yuv_from_rgb
from streamdither.picture.convert import convert
from streamdither.picture.samples import weigh

log = logging.getLogger(__name__)

LARGEST_TERM = 100_000  # of a ratio; FFmpeg refuses a header of more than 96 bytes
FFMPEG_MATRICES = {"bt709": "bt709", "bt2020": "bt2020nc"}  # those that it would not assume
TOLERATED_DRIFT = Fraction(1, 10)  # seconds


class Y4mWriter(Writer):
    """Grey and 4:2:0 go out as they are. Other colour becomes 4:4:4, so that dots keep theirs."""

    def write(self, frames: Iterator[Frame]) -> None:
        with self._open() as file:
            first, drift = next(frames), Fraction(0)
            _write_all(file, self._header(first))
            if first.format is Format.YUV420 and first.colour.matrix in FFMPEG_MATRICES:
                # Converting would cost time and precision, and destroy any copy in the pixels.
                log.info(
                    "Y4M cannot tell FFmpeg its colour matrix; put `-colorspace %s` before its -i",
                    FFMPEG_MATRICES[first.colour.matrix],
                )
            for index, frame in enumerate(chain([first], frames)):
                _write_all(file, FRAME_MARK)
                for plane in _planes(frame, first):
                    _write_all(file, plane.data.cast("B"))
                drift = max(drift, abs(frame.time - first.time - index / self.spec.clip.rate))
        if drift > TOLERATED_DRIFT:
            log.warning(
                "Y4M has one fixed frame rate, so frames moved by up to %.1f s;"
                " give --fps to keep their timing",
                drift,
            )

    def _open(self) -> BinaryIO:
        return open_for_planes(self.spec.file, buffering=0)

    def _header(self, first: Frame) -> bytes:
        rate, aspect = map(_ratio, (self.spec.clip.rate, self.spec.clip.pixel_aspect))
        subsampled = SITING_TAGS[self.spec.clip.chroma_siting]
        layout = {Format.GREY: "mono", Format.YUV420: subsampled}.get(first.format, "444")
        colour = first.colour if first.format is Format.YUV420 else FULL_RANGE
        fields = (
            f"W{first.width} H{first.height} F{rate} Ip A{aspect} C{layout}"
            f" XCOLORRANGE={'FULL' if colour.full_range else 'LIMITED'}"
            f" {MATRIX_TAG}{colour.matrix[2:]}\n"
        )
        return MAGIC + fields.encode()


def _planes(frame: Frame, first: Frame) -> tuple[Plane, ...]:
    if first.format in (Format.GREY, Format.YUV420):
        return convert(frame, first.format, first.colour).planes
    rgb = convert(frame, Format.RGB).planes[0]
    return tuple(weigh(rgb, weights) for weights in yuv_from_rgb(FULL_RANGE))


def _ratio(exact: Fraction) -> str:
    near = exact.limit_denominator(max(1, min(LARGEST_TERM, int(LARGEST_TERM / exact))))
    return f"{near.numerator}:{near.denominator}"


def _write_all(file: BinaryIO, data: bytes | memoryview) -> None:
    """An unbuffered write, which spares a copy, may take only a part."""
    while data:
        data = data[file.write(data) :]
