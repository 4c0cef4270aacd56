"""Ordered dither to a palette, by Knoll's pattern dithering.

For a colour, diffuse its error along a list of palette entries, so that their mean is that colour.
Sort the list by brightness, and let the mask pick from it. A list is made once for each box of the
RGB cube that the clip visits.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.halftoning.diffusion.lanes import LANES, Words, clamp, high_product
from streamdither.halftoning.ordered.masks import ThresholdMask, tiled
from streamdither.halftoning.palettes.matching import PaletteTable, choose
from streamdither.picture.light import darkest_first
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import convert, load, splat, store

LIST_LENGTH = 64
BOX_BITS = 6
BOXES = 1 << BOX_BITS  # along each axis
BYTE_TO_BOX = 8 - BOX_BITS


class PatternDitherer:
    """The lower the `strength`, the closer a list keeps to the nearest colour."""

    def __init__(self, palette: Plane, table: PaletteTable, strength: float = 1) -> None:
        self._table, self._strength = table, int(strength * (2**15 - 1))
        self._darkest_first = darkest_first(palette)
        self._lists = np.zeros((BOXES**3, LIST_LENGTH), np.uint8)  # only pages in use take memory
        self._made = np.zeros(BOXES**3, np.bool_)
        # A box that holds a palette colour stands for just that colour, so flat areas stay flat.
        own = np.ravel_multi_index(tuple(palette.T >> BYTE_TO_BOX), (BOXES,) * 3)
        self._lists[own[::-1]] = np.arange(len(palette))[::-1, None]
        self._made[own] = True

    def dither(self, picture: Plane, mask: ThresholdMask) -> Plane:
        boxes, visited = np.empty(picture.shape[:2], np.uint32), np.zeros_like(self._made)
        _find_boxes(picture.ravel(), boxes.ravel(), visited)
        self._make_lists(np.flatnonzero(visited & ~self._made))
        places = tiled((mask.thresholds * LIST_LENGTH).astype(np.uint8), picture.shape[1])
        indices = np.empty(boxes.shape, np.uint8)
        _pick(boxes, places, self._lists, indices)
        return indices

    def _make_lists(self, boxes: NDArray[np.intp]) -> None:
        whole_vectors = np.pad(boxes, (0, -len(boxes) % LANES))
        colours = np.array(np.unravel_index(whole_vectors, (BOXES,) * 3)) * 255 // (BOXES - 1)
        choices = np.empty((LIST_LENGTH, len(whole_vectors)), np.uint8)
        _diffuse_along_lists(self._table.values.take(colours), self._table, self._strength, choices)
        ranks = self._darkest_first.argsort().astype(np.int16).take(choices.T[: len(boxes)])
        self._lists[boxes], self._made[boxes] = self._darkest_first.take(np.sort(ranks)), True


@kernel
def _find_boxes(rgb: Plane, boxes: NDArray[np.uint32], visited: NDArray[np.bool_]) -> None:
    for at in range(len(boxes)):
        box = 0
        for channel in range(3):
            box = box << BOX_BITS | rgb[3 * at + channel] >> BYTE_TO_BOX
        boxes[at], visited[box] = box, True


@kernel
def _diffuse_along_lists(targets: Words, table: PaletteTable, share: int, choices: Plane) -> None:
    """sought += strength * (target - chosen), with the strength in 32768ths"""
    count, least, most = targets.shape[1], table.axis.least, table.axis.most
    strength = splat(share, np.int16, LANES)
    for at in range(0, count, LANES):
        target = (
            load(targets, at, LANES),
            load(targets, count + at, LANES),
            load(targets, 2 * count + at, LANES),
        )
        red, green, blue = target
        for place in range(LIST_LENGTH):
            chosen = choose(table, red, green, blue)
            store(choices, place * count + at, convert(chosen[3], np.uint8))
            red = clamp(red + high_product(2 * (target[0] - chosen[0]), strength), least, most)
            green = clamp(green + high_product(2 * (target[1] - chosen[1]), strength), least, most)
            blue = clamp(blue + high_product(2 * (target[2] - chosen[2]), strength), least, most)


@kernel
def _pick(boxes: NDArray[np.uint32], strip: Plane, lists: Plane, indices: Plane) -> None:
    for y in range(len(boxes)):
        row, places, picked = boxes[y], strip[y % len(strip)], indices[y]
        for x in range(len(row)):
            picked[x] = lists[row[x], places[x]]
