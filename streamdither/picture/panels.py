"""Several pictures side by side, each under its label."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamdither.frame import Colour, Format, Frame, Plane
from streamdither.picture.colour import NEUTRAL
from streamdither.picture.convert import convert
from streamdither.picture.lettering import BACKGROUND, lettered_strip
from streamdither.picture.samples import enlarged

MOST_IN_ONE_ROW = 3
LEAST_LABEL_HEIGHT = 18


@dataclass(frozen=True)
class PanelLayout:
    """Where pictures of one size and their labels go, in a file and in the window alike."""

    columns: int
    width: int
    height: int
    label_height: int

    def cell(self, plane: Plane, index: int, subsampling: int = 1) -> Plane:
        """The part of a plane that a picture may fill."""
        top, left = self._corner(index)
        below = plane[top // subsampling :, left // subsampling :]
        return below[: self.height // subsampling, : self.width // subsampling]

    def backdrop(self, labels: Sequence[str], shape: tuple[int, int]) -> Plane:
        """A grey plane with the labels, and no pictures yet."""
        plane = np.full(shape, BACKGROUND, np.uint8)
        for index, label in enumerate(labels):
            top, left = self._corner(index)
            strip = lettered_strip(label, self.width, self.label_height)
            plane[top - self.label_height : top, left : left + self.width] = strip
        return plane

    def _corner(self, index: int) -> tuple[int, int]:
        row, column = divmod(index, self.columns)
        return row * (self.label_height + self.height) + self.label_height, column * self.width


class PanelGrid:
    """Panels as a video. Every cell starts on even pixels, so that chroma stays in place."""

    def __init__(self, labels: Sequence[str], width: int, height: int, colour: Colour) -> None:
        label_height = even(max(LEAST_LABEL_HEIGHT, height // 14))
        columns = len(labels) if len(labels) <= MOST_IN_ONE_ROW else math.isqrt(len(labels) - 1) + 1
        self._layout = PanelLayout(columns, even(width), even(height), label_height)
        self._colour = colour
        self.width = columns * even(width)
        self.height = math.ceil(len(labels) / columns) * (label_height + even(height))
        chroma = np.full((self.height // 2, self.width // 2), NEUTRAL, np.uint8)
        self._backdrop = (self._layout.backdrop(labels, (self.height, self.width)), chroma, chroma)

    def compose(self, frames: Sequence[Frame]) -> Frame:
        first = frames[0]
        planes = tuple(plane.copy() for plane in self._backdrop)
        for place, frame in enumerate(frames):
            zoom = whole_zoom(frame, self._layout.width, self._layout.height)
            if frame.format is not Format.YUV420:
                # Enlarged first, so that subsampling does not blend the colours of the dots.
                frame = replace(frame, planes=(enlarged(frame.planes[0], zoom),), alpha=None)
                zoom = 1
            for index, plane in enumerate(convert(frame, Format.YUV420, self._colour).planes):
                cell = self._layout.cell(planes[index], place, frame.subsampling(index))
                shown = enlarged(plane, zoom)[: len(cell), : cell.shape[1]]
                cell[: len(shown), : shown.shape[1]] = shown
        return Frame(planes, Format.YUV420, first.number, first.time, first.duration, self._colour)


def whole_zoom(frame: Frame, width: int, height: int) -> int:
    """Whole pixels keep dots from shimmering. A shrunk copy's last ones may be cut short."""
    sides = (width, frame.width), (height, frame.height)
    return max(1, min((room - 1) // max(length - 1, 1) for room, length in sides))


def even(length: float) -> int:
    return 2 * math.ceil(length / 2)
