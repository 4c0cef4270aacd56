"""Draws what the window shows: labelled panels, a status bar and the list of keys."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdither.frame import Format, Frame, Plane
from streamdither.picture.convert import convert, resize
from streamdither.picture.lettering import lettered_strip
from streamdither.picture.panels import PanelLayout, even, whole_zoom
from streamdither.picture.samples import enlarged

LINE = 22  # pixels of height for a line of text
STATUS_LINES = 2
LEAST_WIDTH = 640  # for the status to be read
HELP_WIDTH = 400
SCALE_STEP = 1 / 4  # so that a quarter-size copy, enlarged by whole pixels, fills its panel


class LabelledFrame(NamedTuple):
    label: str
    frame: Frame


class Mosaic:
    """A picture of one size for the whole run, so that neither window nor recording jumps."""

    def __init__(self, count: int, size: tuple[int, int], room: tuple[int, int]) -> None:
        """For `count` panels of `size`, within `room`. Both are a width and a height."""
        width, height = size

        def scale_with(columns: int) -> float:
            rows = math.ceil(count / columns)
            free_height = room[1] - (rows + STATUS_LINES) * LINE
            return min(room[0] / (columns * width), max(free_height, rows) / (rows * height))

        self._columns = max(range(1, count + 1), key=scale_with)
        self._rows = math.ceil(count / self._columns)
        scale = scale_with(self._columns)
        step = 1 if scale >= 1 else SCALE_STEP
        scale = scale // step * step or scale
        self.width = even(max(self._columns * width * scale, min(LEAST_WIDTH, room[0])))
        self.height = self._rows * (LINE + even(height * scale))

    def draw(self, panels: Sequence[LabelledFrame]) -> Plane:
        """All the panels in their grid, or one alone, above room for the status."""
        columns, rows = (self._columns, self._rows) if len(panels) > 1 else (1, 1)
        layout = PanelLayout(columns, self.width // columns, self.height // rows - LINE, LINE)
        shape = self.height + STATUS_LINES * LINE, self.width
        picture = _backdrop(layout, tuple(panel.label for panel in panels), shape).copy()
        for place, (_, frame) in enumerate(panels):
            _centre(_fitted(frame, layout.width, layout.height), layout.cell(picture, place))
        return picture

    def annotated(self, drawn: Plane, status: Sequence[str], keys: Sequence[str]) -> Plane:
        """A copy of a drawn picture, with the status below it and the keys over it."""
        picture = drawn.copy()
        for row, text in enumerate(status):
            picture[self.height + row * LINE :][:LINE] = _line(text, self.width)
        width = min(HELP_WIDTH, self.width)
        for row, text in enumerate(keys[: self.height // LINE]):
            picture[row * LINE :][:LINE, :width] = _line(text, width)
        return picture


def has_dots(frame: Frame) -> bool:
    return frame.halftoning is not None or frame.format is Format.INDEXED


def _fitted(frame: Frame, width: int, height: int) -> Plane:
    """RGB. Dots are only ever enlarged, and by whole pixels; what then overhangs is cut off."""
    frame = replace(frame, alpha=None)
    scale = min(width / frame.width, height / frame.height)
    if has_dots(frame):
        return enlarged(convert(frame, Format.RGB).planes[0], whole_zoom(frame, width, height))
    if scale % 1 * max(frame.width, frame.height) < 2 and scale >= 1:
        return enlarged(convert(frame, Format.RGB).planes[0], int(scale))
    size = (max(round(length * scale), 1) for length in (frame.width, frame.height))
    return convert(resize(frame, *size), Format.RGB).planes[0]


def _centre(pixels: Plane, cell: Plane) -> None:
    height, width = min(pixels.shape[0], cell.shape[0]), min(pixels.shape[1], cell.shape[1])

    def middle(of: Plane) -> Plane:
        top, left = (of.shape[0] - height) // 2, (of.shape[1] - width) // 2
        return of[top : top + height, left : left + width]

    middle(cell)[:] = middle(pixels)


@functools.lru_cache(maxsize=1)
def _backdrop(layout: PanelLayout, labels: tuple[str, ...], shape: tuple[int, int]) -> Plane:
    return np.dstack([layout.backdrop(labels, shape)] * 3)


@functools.lru_cache(maxsize=64)
def _line(text: str, width: int) -> Plane:
    return np.dstack([lettered_strip(text, width, LINE)] * 3)
