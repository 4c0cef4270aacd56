"""Looks ahead, to learn where each picture changes and how long its dots will stay."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Format, Frame, Mask, Plane, Region
from streamdither.picture.background import HALF_OPAQUE
from streamdither.picture.convert import convert
from streamdither.picture.light import Floats
from streamdither.scanline.jit import kernel

Pixels = NDArray[np.uint32]  # red, green, blue and opacity, low to high; a hole is 0

OPAQUE = 0xFF000000
TILE = 8  # pixels along the side of the squares in which change is measured
LOOKAHEAD = 8  # frames
TOLERATED_CHANGE = 0.1  # of the price: after so much squared change, half the dots are redrawn


@dataclass(frozen=True, eq=False)
class Scene:
    """A picture, among its neighbours in time."""

    pixels: Pixels
    time: Fraction
    duration: Fraction
    change: Floats  # each tile's mean squared difference from the picture before
    changes_ahead: tuple[Floats, ...]
    opening: Mask  # the pixels that are holes in the next picture; after the last comes the first

    def lifetimes(self, price: float) -> Floats:
        """For how many frames each tile's dots will be seen, after x264's macroblock tree."""
        frames, tolerated = np.ones_like(self.change), np.float32(TOLERATED_CHANGE * price)
        for change in reversed(self.changes_ahead):
            frames = 1 + frames * tolerated / (tolerated + change)
        return frames

    def in_tiles(self, tiles: Mask) -> Mask:
        return Region(tiles, TILE).pixels(self.pixels.shape)


def scenes(frames: Iterable[Frame]) -> Iterator[Scene]:
    measured = _measured(frames)
    window = deque(islice(measured, LOOKAHEAD))
    first = window[0][1] if window else None
    for latest in chain(measured, [None] * len(window)):
        window.extend([latest] if latest else [])
        frame, pixels, change = window.popleft()
        following = window[0][1] if window else first
        opening = (following == 0) & (pixels != 0)
        ahead = tuple(change for _, _, change in window)
        yield Scene(pixels, frame.time, frame.duration, change, ahead, opening)


def colours_of(pixels: Pixels) -> Plane:
    """The same memory, with an axis of four bytes."""
    return pixels[..., None].view(np.uint8)


def _measured(frames: Iterable[Frame]) -> Iterator[tuple[Frame, Pixels, Floats]]:
    before = None
    for frame in frames:
        pixels = np.empty((frame.height, frame.width), np.uint32)
        change = np.zeros((-(-frame.height // TILE), -(-frame.width // TILE)), np.float32)
        _pack(convert(frame, Format.RGB).planes[0].reshape(-1, 3), pixels.reshape(-1))
        if frame.alpha is not None:
            pixels[frame.alpha < HALF_OPAQUE] = 0
        _add_changes(pixels, np.zeros_like(pixels) if before is None else before, change)
        yield frame, pixels, change
        before = pixels


@kernel
def _pack(rgb: Plane, pixels: Pixels) -> None:
    for at in range(len(pixels)):
        pixels[at] = OPAQUE | rgb[at, 2] << 16 | rgb[at, 1] << 8 | rgb[at, 0]


@kernel(inline=True)
def _squared_distance(one: int, other: int) -> int:
    distance = 0
    for shift in range(0, 32, 8):
        distance += (int(one >> shift & 0xFF) - int(other >> shift & 0xFF)) ** 2
    return distance


@kernel
def _add_changes(pixels: Pixels, before: Pixels, change: Floats) -> None:
    for y in range(pixels.shape[0]):
        for tile in range(change.shape[1]):
            distance = 0
            for x in range(tile * TILE, min((tile + 1) * TILE, pixels.shape[1])):
                distance += _squared_distance(pixels[y, x], before[y, x])
            change[y // TILE, tile] += distance / TILE**2
