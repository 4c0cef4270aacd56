"""Frames as plain two-dimensional planes, whatever their format."""

import numpy as np

from streamdither.frame import Format, Frame, Plane

CONTINUOUS_FORMATS = (Format.GREY, Format.YUV420, Format.RGB)
MID_GREY = 128  # in any plane, where nothing better is known
GREEN_FIRST = (1, 0, 2)  # the first channel stands in for brightness; the order is its own inverse


def split(frame: Frame) -> list[Plane]:
    """Grey; or Y, U and V; or G, R and B. They may be the frame's own, so do not write them."""
    if frame.format is Format.RGB:
        return [np.ascontiguousarray(frame.planes[0][..., index]) for index in GREEN_FIRST]
    return list(frame.planes)


def merge(channels: list[Plane], format: Format) -> tuple[Plane, ...]:
    """A frame's planes, from what `split` gave."""
    if format is Format.RGB:
        return (np.dstack([channels[index] for index in GREEN_FIRST]),)
    return tuple(channels)


def subsamplings(format: Format) -> tuple[int, ...]:
    """How many pixels, each way, share one sample of each channel."""
    return {Format.YUV420: (1, 2, 2), Format.RGB: (1, 1, 1)}.get(format, (1,))


def cells(shape: tuple[int, ...], side: int) -> tuple[int, int]:
    """Rows and columns of the squares that cover a picture."""
    return -(-shape[0] // side), -(-shape[1] // side)
