"""GIF in the frames' own palette, holding only what changes from each frame to the next."""

import logging
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

import numpy as np

from streamdither.frame import Format, Frame, Plane
from streamdither.io.write import lzw
from streamdither.io.write.changes import changed_box
from streamdither.io.write.writer import Writer
from streamdither.picture.background import HALF_OPAQUE
from streamdither.picture.convert import convert
from streamdither.picture.palette import MOST_COLOURS, indexed

log = logging.getLogger(__name__)

TICKS_A_SECOND = 100
SHORTEST_DELAY, LONGEST_DELAY = 2, 0xFFFF  # browsers stretch a shorter one to ten ticks
LEAVE_IN_PLACE, CLEAR_AFTERWARDS = 1, 2
HAS_COLOUR_TABLE, EIGHT_BIT_COLOURS = 0x80, 0x70
LOOP_FOREVER = b"\x21\xff\x0bNETSCAPE2.0\x03\x01\x00\x00\x00"
TRAILER = b"\x3b"
TRIAL_STEP = 16
FEW_COLOURS, SAMPLED_PIXELS = 4096, 16_384


@dataclass(frozen=True, eq=False)
class _GifImage:
    indices: Plane  # the first index past the palette is the transparent one
    palette: Plane
    has_holes: bool
    begins: int  # in ticks

    @property
    def bits(self) -> int:
        return min(max(len(self.palette).bit_length(), 2), 8)

    def colour_table(self) -> bytes:
        return self.palette.tobytes().ljust(3 << self.bits, b"\xff")

    def shares_indices_with(self, earlier: "_GifImage") -> bool:
        return np.array_equal(self.palette, earlier.palette)

    def uncovers(self, earlier: "_GifImage") -> bool:
        """Whether it has a hole where the earlier picture has none, which no drawing can make."""
        if not self.has_holes:
            return False
        holes = self.indices == len(self.palette)
        return bool((holes & (earlier.indices != len(earlier.palette))).any())


class GifWriter(Writer):
    _quantised = False
    _ends = 0  # the tick at which the latest frame does

    def write(self, frames: Iterator[Frame]) -> None:
        pictures = self._pictures(frames)
        first, second = next(pictures), next(pictures, None)
        with self.spec.file.open("wb") as file:
            height, width = first.indices.shape
            flags = HAS_COLOUR_TABLE | EIGHT_BIT_COLOURS | first.bits - 1
            file.write(b"GIF89a" + struct.pack("<2H3B", width, height, flags, 0, 0))
            file.write(first.colour_table() + (LOOP_FOREVER if second else b""))
            picture, canvas = first, None
            for following in chain([second] if second else [], pictures, [None]):
                ends = following.begins if following else self._ends
                # After the last picture, the animation starts again with the first.
                clear = (following or first).uncovers(picture)
                file.write(_image(picture, canvas, first, ends - picture.begins, clear=clear))
                if following:
                    canvas = (
                        picture if not clear and following.shares_indices_with(picture) else None
                    )
                    picture = following
            file.write(TRAILER)

    def _pictures(self, frames: Iterator[Frame]) -> Iterator[_GifImage]:
        """The frames that GIF has time for. Rounding times, not delays, keeps the total right."""
        zero, last, skipped = None, None, 0
        for frame in frames:
            zero = frame.time if zero is None else zero
            begins = _ticks(frame.time - zero)
            self._ends = _ticks(frame.time + frame.duration - zero)
            if last and begins - last.begins < SHORTEST_DELAY:
                skipped += 1
                continue
            holes = None if frame.alpha is None else frame.alpha < HALF_OPAQUE
            has_holes = holes is not None and bool(holes.any())
            indices, palette = self._dots(frame, last.palette if last else None, has_holes)
            if holes is not None and has_holes:
                indices = np.where(holes, np.uint8(len(palette)), indices)
            last = _GifImage(indices, palette, has_holes, begins)
            yield last
        if skipped:
            log.warning("GIF shows at most 50 frames a second, so %d were left out", skipped)

    def _dots(self, frame: Frame, known: Plane | None, has_holes: bool) -> tuple[Plane, Plane]:
        """Indices and a palette: exact if they can be, and the same palette if it will do."""
        room = MOST_COLOURS - has_holes
        if frame.format is Format.YUV420:
            frame = convert(frame, Format.RGB)
        dots = indexed(frame, known)
        if dots is None or dots.palette is None or len(dots.palette) > room:
            frame = replace(convert(frame, Format.RGB), halftoning=None, alpha=None)
            dots = indexed(frame)
        if dots is not None and dots.palette is not None and len(dots.palette) <= room:
            return dots.planes[0], dots.palette
        if not self._quantised:
            log.warning("GIF holds 256 colours a frame, so the picture's were reduced to those")
            self._quantised = True
        return _quantise(frame.planes[0], room)


def _ticks(seconds: Fraction) -> int:
    # Halves go up: rounding them to even would give 50 frames a second delays of 1 and 3.
    return int(seconds * TICKS_A_SECOND + Fraction(1, 2))


def _quantise(rgb: Plane, colours: int) -> tuple[Plane, Plane]:
    from PIL import Image

    image = Image.fromarray(rgb)
    if image.getcolors(FEW_COLOURS):
        chosen = image.quantize(colours)
    else:  # median cut takes time for each distinct colour, so show it only some pixels
        step = max(1, math.isqrt(image.width * image.height // SAMPLED_PIXELS))
        sampled = Image.fromarray(rgb[::step, ::step]).quantize(colours)
        chosen = image.quantize(palette=sampled, dither=Image.Dither.NONE)
    palette = np.array(chosen.getpalette("RGB"), np.uint8).reshape(-1, 3)[:colours]
    return np.array(chosen), palette


def _image(
    picture: _GifImage, canvas: _GifImage | None, first: _GifImage, delay: int, *, clear: bool
) -> bytes:
    """The blocks that draw a picture over `canvas`, which has its palette, or over anything."""
    # Clearing reaches only as far as the image does, so an image to be cleared is whole.
    box = changed_box(picture.indices, None if canvas is None or clear else canvas.indices)
    symbols = drawn = picture.indices[box]
    transparent, bits = len(picture.palette), picture.bits
    has_transparent = transparent < MOST_COLOURS and (canvas is not None or picture.has_holes)
    # A decoder may clear to the background colour unless the image has a transparent index.
    has_transparent |= clear and transparent < MOST_COLOURS
    if canvas is not None and has_transparent:
        # No index is above the transparent one, so this puts it wherever nothing changed.
        sparse = np.maximum(drawn, (drawn == canvas.indices[box]) * np.uint8(transparent))
        # Where much moves, scattered holes cost more than they save. Some rows tell which it is.
        symbols = min(sparse, drawn, key=lambda rows: len(lzw.compress(rows[::TRIAL_STEP], bits)))
    disposal = CLEAR_AFTERWARDS if clear else LEAVE_IN_PLACE
    delay = min(max(delay, SHORTEST_DELAY), LONGEST_DELAY)
    control = struct.pack("<BHB", disposal << 2 | has_transparent, delay, transparent & 0xFF)
    own_table = not picture.shares_indices_with(first)
    flags = HAS_COLOUR_TABLE | bits - 1 if own_table else 0
    place = struct.pack("<4HB", box[1].start, box[0].start, *drawn.shape[::-1], flags)
    return b"".join(
        (
            b"\x21\xf9\x04" + control + b"\0",
            b"\x2c" + place,
            picture.colour_table() if own_table else b"",
            lzw.compress(symbols, bits),
        )
    )
