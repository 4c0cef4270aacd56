"""Puts a picture on a ground: a colour behind its transparent parts, or bars around it."""

from dataclasses import replace

import numpy as np

from streamdither.frame import Format, Frame, Plane
from streamdither.picture.colour import NEUTRAL, luma_range
from streamdither.picture.convert import convert, resize
from streamdither.picture.palette import palette_of_dots

Rgb = tuple[int, int, int]

WHITE = (255, 255, 255)
HALF_OPAQUE = 128
UNSEEN_STRETCH = 0.02  # of the aspect ratio: encoders round sizes to whole blocks


def flatten(frame: Frame, background: Rgb) -> Frame:
    """The frame laid on a colour. An indexed frame becomes RGB, and so does grey on a hue."""
    if frame.alpha is None:
        return frame
    stays_grey = frame.format is Format.GREY and len(set(background)) == 1
    if not stays_grey and frame.format is not Format.YUV420:
        frame = convert(frame, Format.RGB)
    assert frame.alpha is not None
    swatch = Frame((np.array([[background]], np.uint8),), Format.RGB)
    grounds = convert(swatch, frame.format, frame.colour).planes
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
    stretch = (width / height) / (frame.width / frame.height)
    if abs(stretch - 1) <= UNSEEN_STRETCH:
        return resize(frame, width, height)
    inner_width = max(1, round(width / max(stretch, 1)))
    inner_height = max(1, round(height * min(stretch, 1)))
    frame = resize(
        convert(frame, Format.RGB) if frame.palette is not None else frame,
        inner_width,
        inner_height,
    )
    # Even offsets keep the chroma under its luma.
    left, top = (width - inner_width) // 4 * 2, (height - inner_height) // 4 * 2

    def place(plane: Plane, fill: int, step: int = 1) -> Plane:
        canvas = np.full((-(-height // step), -(-width // step), *plane.shape[2:]), fill, np.uint8)
        canvas[top // step :, left // step :][: plane.shape[0], : plane.shape[1]] = plane
        return canvas

    black = luma_range(frame.colour)[0] if frame.format is Format.YUV420 else 0
    chroma = (place(plane, NEUTRAL, 2) for plane in frame.planes[1:])
    alpha = None if frame.alpha is None else place(frame.alpha, 0)
    return replace(frame, planes=(place(frame.planes[0], black), *chroma), alpha=alpha)
