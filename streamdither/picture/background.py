"""Puts a picture on a ground: a colour behind its transparent parts, or bars around it."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from streamdither.frame import Box, Format, Frame, Plane, Rgb
from streamdither.picture.aspect import is_stretched, largest_box
from streamdither.picture.convert import convert, resize, unindexed
from streamdither.picture.geometry import paste
from streamdither.picture.palette import palette_of_dots

BLACK, WHITE = (0, 0, 0), (255, 255, 255)
HALF_OPAQUE = 128
LAID_ON_WHITE = (
    "%s cannot hold transparency, so the picture is laid on white;"
    " --background chooses another colour"
)


def flatten(frame: Frame, background: Rgb) -> Frame:
    """The frame laid on a colour. An indexed frame becomes RGB, and so does grey on a hue."""
    if frame.alpha is None:
        return frame
    stays_grey = frame.format is Format.GREY and len(set(background)) == 1
    if not stays_grey and frame.format is not Format.YUV420:
        frame = convert(frame, Format.RGB)
    assert frame.alpha is not None
    grounds = _swatch(background, frame)
    planes = []
    for index, (plane, ground) in enumerate(zip(frame.planes, grounds, strict=True)):
        step = frame.subsampling(index)
        alpha = frame.alpha[::step, ::step, None].astype(np.uint16)
        mixed = np.atleast_3d(plane) * alpha + np.atleast_3d(ground) * (255 - alpha)
        planes.append(((mixed + 127) // 255).astype(np.uint8).reshape(plane.shape))
    return replace(frame, planes=tuple(planes), alpha=None, halftoning=None)


def flatten_dots(frame: Frame, background: Rgb) -> Frame:
    """Like `flatten`, but a halftone gains no new colour: it takes its nearest to the ground."""
    palette = palette_of_dots(frame) if frame.halftoning else None
    if frame.alpha is None or palette is None:
        return flatten(frame, background)
    nearest = np.square(palette.astype(int) - background).sum(axis=1).argmin()
    grounds = {Format.INDEXED: nearest, Format.GREY: palette[nearest, 0]}
    samples = frame.planes[0].copy()
    samples[frame.alpha < HALF_OPAQUE] = grounds.get(frame.format, palette[nearest])
    return replace(frame, planes=(samples,), alpha=None)


def letterbox(frame: Frame, width: int, height: int) -> Frame:
    """The frame as large as fits the size, keeping its shape, between black bars."""
    shape = Fraction(frame.width, frame.height)
    if not is_stretched(shape, width, height):
        return resize(frame, width, height)
    box = largest_box(shape, width, height, step=2)  # which keeps the chroma under its luma
    fitted = resize(unindexed(frame), box.width, box.height)
    return between_bars(fitted, box, (width, height), BLACK, 0)


def between_bars(frame: Frame, box: Box, size: tuple[int, int], colour: Rgb, alpha: int) -> Frame:
    """A frame that is not indexed, in a box of a larger one. `alpha` counts if it has any."""
    width, height = size
    planes = []
    for index, ground in enumerate(_swatch(colour, frame)):
        step = frame.subsampling(index)
        planes.append(ground.repeat(-(-width // step), axis=1).repeat(-(-height // step), axis=0))
    opacity = None if frame.alpha is None else np.full((height, width), alpha, np.uint8)
    return paste(frame, replace(frame, planes=tuple(planes), alpha=opacity), box)


def _swatch(colour: Rgb, like: Frame) -> tuple[Plane, ...]:
    """One pixel of the colour, in the frame's format."""
    pixel = Frame((np.array([[colour]], np.uint8),), Format.RGB)
    return convert(pixel, like.format, like.colour).planes
