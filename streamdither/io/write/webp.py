"""WebP, animated when there is more than one frame. libwebp compresses; we lay out the chunks.

FFmpeg's own animated encoder would hold the whole file in memory, and guess the last delay.
"""

import struct
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from typing import Any, BinaryIO

import av

from streamdither.errors import StreamditherError
from streamdither.frame import Frame, Plane
from streamdither.io.ffmpeg import video_frame
from streamdither.io.read.endings import CHUNK_HEADER, RIFF_HEADER
from streamdither.io.write.changes import changed_box
from streamdither.io.write.encodings import bgra_of
from streamdither.io.write.pacing import WEBP_CLOCK, paced
from streamdither.io.write.pillow import plain_image
from streamdither.io.write.writer import Writer

LARGEST_FILE, MOST_PLAYS = 2**32 - 2, 2**16 - 1
IS_ANIMATED, HAS_ALPHA = 0x02, 0x10
REPLACE_PIXELS = b"\x02"
IMAGE_CHUNKS = (b"ALPH", b"VP8 ", b"VP8L")
LOSSLESS_EFFORT = 50  # of 100


class WebpWriter(Writer):
    """Lossless, unless it is given a quality."""

    def write(self, frames: Iterator[Frame]) -> None:
        first, second, quality = next(frames), next(frames, None), self.spec.quality
        if second is None:
            settings = {"lossless": quality is None, "quality": quality or LOSSLESS_EFFORT}
            plain_image(first).save(self.spec.file, "WEBP", **settings)
            return
        with self.spec.file.open("wb") as file:
            flags = IS_ANIMATED | (0 if first.alpha is None else HAS_ALPHA)
            canvas = struct.pack("<I", flags) + _numbers(first.width - 1, first.height - 1)
            looping = struct.pack("<IH", 0, min(self.spec.clip.plays or 0, MOST_PLAYS))
            file.write(b"RIFF\0\0\0\0WEBP" + _chunk(b"VP8X", canvas) + _chunk(b"ANIM", looping))
            self._write_frames(file, paced(chain([first, second], frames), WEBP_CLOCK))
            size = file.tell() - CHUNK_HEADER
            file.seek(len(b"RIFF"))
            file.write(struct.pack("<I", size))

    def _write_frames(self, file: BinaryIO, frames: Iterator[Frame]) -> None:
        before = None
        for frame in frames:
            pixels = bgra_of(frame)
            rows, columns = changed_box(pixels, before)
            top, left = rows.start // 2, columns.start // 2  # WebP counts these in pairs
            part = pixels[2 * top : rows.stop, 2 * left : columns.stop]
            delay = int(frame.duration * 1000)
            place = _numbers(left, top, part.shape[1] - 1, part.shape[0] - 1, delay)
            file.write(_chunk(b"ANMF", place + REPLACE_PIXELS + _encoded(part, self.spec.quality)))
            if file.tell() > LARGEST_FILE:
                raise StreamditherError("WebP holds 4 GB at most; give a quality, or write video")
            before = pixels


def _encoded(bgra: Plane, quality: int | None) -> bytes:
    """The chunks that hold the image."""
    encoder: Any = av.CodecContext.create("libwebp", "w")
    encoder.height, encoder.width = bgra.shape[:2]
    encoder.pix_fmt, encoder.time_base = "bgra", Fraction(1)
    encoder.options = {
        "lossless": f"{quality is None:d}",
        "quality": f"{quality or LOSSLESS_EFFORT}",
    }
    picture = video_frame([bgra], encoder.width, encoder.height, "bgra")
    still = b"".join(map(bytes, encoder.encode(picture) + encoder.encode(None)))
    chunks, at = [], RIFF_HEADER
    while at < len(still):
        kind, size = struct.unpack_from("<4sI", still, at)
        end = at + CHUNK_HEADER + size + size % 2
        chunks += [still[at:end]] * (kind in IMAGE_CHUNKS)
        at = end
    return b"".join(chunks)


def _numbers(*numbers: int) -> bytes:
    return b"".join(number.to_bytes(3, "little") for number in numbers)


def _chunk(kind: bytes, body: bytes) -> bytes:
    return kind + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)
