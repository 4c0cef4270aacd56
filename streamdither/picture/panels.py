"""Several pictures side by side, each under its label."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamdither.frame import Colour, Format, Frame
from streamdither.picture.colour import NEUTRAL
from streamdither.picture.convert import convert
from streamdither.picture.lettering import BACKGROUND, lettered_strip
from streamdither.picture.samples import enlarged

MOST_IN_ONE_ROW = 3
LEAST_LABEL_HEIGHT = 18


class PanelGrid:
    """A grid of equal cells. Every cell starts on even pixels, so that chroma stays in place."""

    def __init__(self, labels: Sequence[str], width: int, height: int, colour: Colour) -> None:
        self._cell_width, self._cell_height = even(width), even(height)
        self._colour = colour
        label_height = even(max(LEAST_LABEL_HEIGHT, height // 14))
        row_height = label_height + self._cell_height
        columns = len(labels) if len(labels) <= MOST_IN_ONE_ROW else math.isqrt(len(labels) - 1) + 1
        self.width = columns * self._cell_width
        self.height = math.ceil(len(labels) / columns) * row_height
        self._corners = corners(len(labels), columns, self._cell_width, row_height, label_height)
        luma = np.full((self.height, self.width), BACKGROUND, np.uint8)
        for label, (top, left) in zip(labels, self._corners, strict=True):
            strip = lettered_strip(label, self._cell_width, label_height)
            luma[top - label_height : top, left : left + self._cell_width] = strip
        chroma = np.full((self.height // 2, self.width // 2), NEUTRAL, np.uint8)
        self._backdrop = (luma, chroma, chroma)

    def compose(self, frames: Sequence[Frame]) -> Frame:
        first = frames[0]
        planes = tuple(plane.copy() for plane in self._backdrop)
        for frame, (top, left) in zip(frames, self._corners, strict=True):
            zoom = whole_zoom(frame, self._cell_width, self._cell_height)
            if frame.format is not Format.YUV420:
                # Enlarged first, so that subsampling does not blend the colours of the dots.
                frame, zoom = (
                    replace(frame, planes=(enlarged(frame.planes[0], zoom),), alpha=None),
                    1,
                )
            for index, plane in enumerate(convert(frame, Format.YUV420, self._colour).planes):
                step = frame.subsampling(index)
                shown = enlarged(plane, zoom)[
                    : self._cell_height // step, : self._cell_width // step
                ]
                planes[index][top // step :, left // step :][: len(shown), : shown.shape[1]] = shown
        return Frame(planes, Format.YUV420, first.number, first.time, first.duration, self._colour)


def corners(count: int, columns: int, width: int, height: int, label: int) -> list[tuple[int, int]]:
    """The top and left of each picture, in cells of that size with `label` rows of text on top."""
    return [(index // columns * height + label, index % columns * width) for index in range(count)]


def whole_zoom(frame: Frame, width: int, height: int) -> int:
    """Whole pixels keep dots from shimmering. A shrunk copy's last ones may be cut short."""
    sides = (width, frame.width), (height, frame.height)
    return max(1, min((room - 1) // max(length - 1, 1) for room, length in sides))


def even(length: float) -> int:
    return 2 * math.ceil(length / 2)
