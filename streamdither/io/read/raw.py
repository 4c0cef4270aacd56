"""Reads raw .yuv: bare frames, one after another."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from av.codec.context import CodecContext
from av.packet import Packet
from av.video.codeccontext import VideoCodecContext
from av.video.format import VideoFormat
from av.video.frame import VideoFrame

from streamdither.errors import StreamditherError, explaining
from streamdither.frame import DEFAULT_RATE, Frame, Origin
from streamdither.io.raw_layout import PIXEL_FORMATS, USUAL_PIXEL_FORMAT, RawLayout
from streamdither.io.read.normalise import Normaliser
from streamdither.io.read.reader import ClipReader
from streamdither.io.read.settings import ReadSettings
from streamdither.io.timeline import TimedPicture
from streamdither.limits import check_frame_size
from streamdither.picture.colour import LIMITED_BLACK


class RawReader(ClipReader[int]):
    """A picture is a frame's number, so only the frames that are wanted are read."""

    def __init__(self, path: Path, settings: ReadSettings, given: RawLayout) -> None:
        layout = given | RawLayout.named_by(path)
        if not path.is_file():
            raise StreamditherError(f"{path} is not a plain file; send Y4M through a pipe instead")
        if layout.size is None:
            raise StreamditherError(
                f"{path} does not state its size; give --size, as in 352x288,"
                " or put it in the name, as in clip_cif.yuv or clip_416x240_50.yuv"
            )
        if layout.pixel_format not in (None, *PIXEL_FORMATS):
            raise StreamditherError(
                f"{path} is {layout.pixel_format} by its name, which is not read; convert it to"
                " Y4M with FFmpeg, or give --pixel-format if the name is wrong"
            )
        check_frame_size(*layout.size)
        self._path, self._rate = path, layout.rate or DEFAULT_RATE
        self._format = VideoFormat(layout.pixel_format or USUAL_PIXEL_FORMAT, *layout.size)
        self._frame_bytes = _bytes_in_a_frame(self._format)
        self.bits = self._format.components[0].bits
        self._length = self._count_frames()
        self._check_depth(is_stated=given.pixel_format is not None)
        decoder = CodecContext.create("rawvideo", "r")
        assert isinstance(decoder, VideoCodecContext)
        decoder.width, decoder.height = layout.size
        decoder.pix_fmt = self._format.name
        self._decoder = decoder
        self._normaliser = Normaliser(self._unpacked(0), settings)
        self.seconds = self._length / self._rate
        self.clip = replace(
            self._normaliser.clip,
            rate=self._rate,
            length=self._length,
            still=self._length == 1,
            origin=Origin(path, Fraction(0)),
        )

    def pictures(self, start: Fraction) -> Iterator[TimedPicture[int]]:
        for number in range(min(int(start * self._rate), self._length - 1), self._length):
            yield TimedPicture(number, number / self._rate, 1 / self._rate)

    def frame(self, picture: int) -> Frame:
        return self._normaliser(self._unpacked(picture))

    def _count_frames(self) -> int:
        size, format = self._path.stat().st_size, self._format
        if not size:
            raise StreamditherError(f"{self._path} is empty")
        if size % self._frame_bytes:
            raise StreamditherError(
                f"{self._path} holds {size / self._frame_bytes:.6g} frames of"
                f" {format.width}x{format.height} {format.name}, with"
                f" {size % self._frame_bytes:,} bytes left over; check --size and --pixel-format"
            )
        return size // self._frame_bytes

    def _check_depth(self, *, is_stated: bool) -> None:
        """Two frames of 8 bits are as long as one of 10, so only the samples can tell."""
        bits, octets = self.bits, self._read(self._length // 2)
        words = np.frombuffer(octets, "<u2", len(octets) // 2)
        if bits > 8 and int(words.max()) >> bits:
            raise StreamditherError(
                f"{self._path} has samples of more than {bits} bits; check --pixel-format"
            )
        if bits == 8 and not is_stated and 4 * LIMITED_BLACK <= words.max(initial=0) < 2**10:
            raise StreamditherError(
                f"{self._path} seems to have 10 bits a sample; give --pixel-format yuv420p10le,"
                f" or {self._format.name} if it has 8"
            )

    def _read(self, number: int) -> bytes:
        with explaining(f"cannot read {self._path}"), self._path.open("rb") as file:
            file.seek(number * self._frame_bytes)
            octets = file.read(self._frame_bytes)
        if len(octets) < self._frame_bytes:
            raise StreamditherError(f"{self._path} got shorter while it was being read")
        return octets

    def _unpacked(self, number: int) -> VideoFrame:
        with explaining(f"cannot convert the pixels of {self._path}"):
            return self._decoder.decode(Packet(self._read(number)))[0]


def _bytes_in_a_frame(format: VideoFormat) -> int:
    if format.name.endswith("422"):  # packed in pairs of pixels
        return 4 * format.chroma_width() * format.height
    luma, chroma = format.width * format.height, format.chroma_width() * format.chroma_height()
    samples = luma + chroma * (len(format.components) - 1)
    return samples * (1 if format.components[0].bits == 8 else 2)
