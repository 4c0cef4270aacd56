"""GIF in the frames' own palette, holding only what changes from each frame to the next."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain

import numpy as np

from streamdither.frame import Format, Frame, Plane
from streamdither.io.write import lzw
from streamdither.io.write.changes import changed_box
from streamdither.io.write.gif_blocks import (
    TRAILER,
    GifImage,
    blocks,
    exact_data,
    header,
    symbol_bits,
)
from streamdither.io.write.pacing import GIF_CLOCK, paced
from streamdither.io.write.writer import Writer
from streamdither.limits import MAX_COLOURS
from streamdither.picture.background import HALF_OPAQUE
from streamdither.picture.convert import convert
from streamdither.picture.palette import indexed

log = logging.getLogger(__name__)

FEW_COLOURS, SAMPLED_PIXELS = 4096, 16_384


@dataclass(frozen=True, eq=False)
class _GifPicture:
    indices: Plane  # the first index past the palette is the transparent one
    palette: Plane
    may_have_holes: bool
    duration: Fraction

    def uncovers(self, earlier: "_GifPicture") -> bool:
        """Whether it has a hole where the earlier picture has none, which no drawing can make."""
        if not self.may_have_holes:
            return False
        holes = self.indices == len(self.palette)
        return bool((holes & (earlier.indices != len(earlier.palette))).any())


class GifWriter(Writer):
    _quantised = False

    def write(self, frames: Iterator[Frame]) -> None:
        pictures = self._pictures(frames)
        first, second = next(pictures), next(pictures, None)
        with self.spec.file.open("wb") as file:
            height, width = first.indices.shape
            plays = (self.spec.clip.plays or 0) if second else 1
            file.write(header(width, height, first.palette, plays))
            picture, canvas = first, None
            for following in chain([second] if second else [], pictures, [None]):
                # After the last picture, the animation starts again with the first.
                image = _image(picture, canvas, clear=(following or first).uncovers(picture))
                file.write(blocks(image, picture.duration, first.palette))
                if following:
                    same_palette = np.array_equal(following.palette, picture.palette)
                    canvas = picture if same_palette and not image.clear else None
                    picture = following
            file.write(TRAILER)

    def _pictures(self, frames: Iterator[Frame]) -> Iterator[_GifPicture]:
        palette = None
        for frame in paced(frames, GIF_CLOCK):
            holes = None if frame.alpha is None else frame.alpha < HALF_OPAQUE
            indices, palette = self._dots(frame, palette, needs_transparent=holes is not None)
            if holes is not None:
                indices = np.where(holes, np.uint8(len(palette)), indices)
            yield _GifPicture(indices, palette, holes is not None, frame.duration)

    def _dots(
        self, frame: Frame, known: Plane | None, needs_transparent: bool
    ) -> tuple[Plane, Plane]:
        """Indices and a palette: exact if they can be, and the same palette if it will do."""
        room = MAX_COLOURS - needs_transparent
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


def _image(picture: _GifPicture, canvas: _GifPicture | None, *, clear: bool) -> GifImage:
    """What draws a picture over `canvas`, which has its palette, or over anything."""
    # Clearing reaches only as far as the image does, so an image to be cleared is whole.
    box = changed_box(picture.indices, None if canvas is None or clear else canvas.indices)
    drawn, palette = picture.indices[box], picture.palette
    transparent = len(palette) if len(palette) < MAX_COLOURS else None
    if canvas is not None:
        unchanged = drawn == canvas.indices[box]
        if transparent is not None:
            data = exact_data(drawn, palette, unchanged, transparent)
            return GifImage(box, palette, data, transparent, clear)
        # In a full palette, any index that no change needs can stand for "unchanged".
        uses = np.bincount(drawn[~unchanged], minlength=MAX_COLOURS)
        if not uses[spare := int(uses.argmin())]:
            return GifImage(
                box, palette, exact_data(drawn, palette, unchanged, spare), spare, clear
            )
    # Pillow takes the file for opaque unless its first image has a transparent index, used or not.
    transparent = transparent if picture.may_have_holes else None
    return GifImage(box, palette, lzw.compress(drawn, symbol_bits(palette)), transparent, clear)
