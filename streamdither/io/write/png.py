"""PNG, and APNG when there is more than one frame. Pillow compresses; we lay out the chunks."""

import logging
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from itertools import chain, count
from typing import Any, BinaryIO

import numpy as np
from PIL import Image

from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame, Plane
from streamdither.io.timeline import LARGEST_DELAY_TERM
from streamdither.io.write.changes import changed_box
from streamdither.io.write.pacing import APNG_CLOCK, paced
from streamdither.io.write.pillow import (
    MOST_PACKED_COLOURS,
    compact_image,
    dpi_setting,
    palette_image,
    plain_image,
)
from streamdither.io.write.writer import Writer
from streamdither.picture.convert import convert
from streamdither.picture.palette import indexed, palette_of_dots

log = logging.getLogger(__name__)

SIGNATURE = b"\x89PNG\r\n\x1a\n"
KEEP_CANVAS, REPLACE_PIXELS, FOREVER = 0, 0, 0
COMPRESSION = 4  # of zlib's 9; dots gain next to nothing from the slower ones


class PngWriter(Writer):
    def write(self, frames: Iterator[Frame]) -> None:
        dpi, compact = dpi_setting(self.spec.clip), compact_image
        if self.spec.layout.arrangement == "grey8":
            frames = (replace(convert(each, Format.GREY), halftoning=None) for each in frames)
            compact = plain_image
        first, second = next(frames), next(frames, None)
        with self.spec.file.open("wb") as file:
            if second is None:
                file.write(_encoded(compact(first), dpi))
            else:
                log.info("there are several frames, so the PNG is animated")
                shown = paced(chain([first, second], frames), APNG_CLOCK)
                _write_animation(file, first, shown, dpi, self.spec.clip.plays or FOREVER)


def _write_animation(
    file: BinaryIO, first: Frame, frames: Iterator[Frame], dpi: dict[str, Any], plays: int
) -> None:
    # All frames share one palette, which only a halftone can promise.
    palette = palette_of_dots(first) if first.halftoning and first.alpha is None else None
    sequence, before, length = count(), None, 0
    file.write(SIGNATURE)
    for frame in frames:
        image = plain_image(frame) if palette is None else _in_palette(frame, palette)
        pixels = np.asarray(image)
        rows, columns = changed_box(pixels, before)
        if palette is not None and len(palette) <= MOST_PACKED_COLOURS:
            columns = slice(0, image.width)  # FFmpeg misplaces packed pixels that start mid-row
        part = image.crop((columns.start, rows.start, columns.stop, rows.stop))
        chunks = list(_chunks(_encoded(part, dpi)))
        if before is None:
            for kind, body in chunks:
                if kind not in (b"IDAT", b"IEND"):
                    file.write(_chunk(kind, body))
            control_at = file.tell()
            file.write(_chunk(b"acTL", bytes(8)))
        place = (part.width, part.height, columns.start, rows.start)
        control = (next(sequence), *place, *_delay(frame.duration), KEEP_CANVAS, REPLACE_PIXELS)
        file.write(_chunk(b"fcTL", struct.pack(">5I2H2B", *control)))
        data = b"".join(body for kind, body in chunks if kind == b"IDAT")
        if before is None:
            file.write(_chunk(b"IDAT", data))
        else:
            file.write(_chunk(b"fdAT", struct.pack(">I", next(sequence)) + data))
        before, length = pixels, length + 1
    file.write(_chunk(b"IEND", b""))
    file.seek(control_at)
    file.write(_chunk(b"acTL", struct.pack(">2I", length, plays)))


def _in_palette(frame: Frame, palette: Plane) -> Image.Image:
    if frame.palette is not None and not np.array_equal(frame.palette, palette):
        frame = convert(frame, Format.RGB)
    dots = indexed(frame, palette)
    if dots is None or dots.palette is None or len(dots.palette) > len(palette):
        raise StreamditherError(
            f"frame {frame.number} has colours outside the palette, and an animated PNG has only"
            " one; write .gif or .mkv"
        )
    return palette_image(dots.planes[0], palette)


def _delay(seconds: Fraction) -> tuple[int, int]:
    delay = seconds.limit_denominator(max(1, int(LARGEST_DELAY_TERM / max(seconds, Fraction(1)))))
    return min(delay.numerator, LARGEST_DELAY_TERM), delay.denominator


def _encoded(image: Image.Image, dpi: dict[str, Any]) -> bytes:
    file = BytesIO()
    image.save(file, "PNG", compress_level=COMPRESSION, **dpi)
    return file.getvalue()


def _chunks(png: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = len(SIGNATURE)
    while at < len(png):
        size, kind = struct.unpack_from(">I4s", png, at)
        yield kind, png[at + 8 : at + 8 + size]
        at += size + 12  # with its length, kind and checksum


def _chunk(kind: bytes, body: bytes) -> bytes:
    checksum = zlib.crc32(body, zlib.crc32(kind))
    return struct.pack(">I4s", len(body), kind) + body + struct.pack(">I", checksum)
