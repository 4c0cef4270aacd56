"""Threshold masks for ordered dither. A mask is tiled from the picture's top left corner."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdither.errors import StreamditherError
from streamdither.halftoning.grids import GridRow

Ranks = NDArray[np.intp]

BAYER_SIDES = {f"bayer-{side}": side for side in (2, 4, 8, 16)}
MASK_METHODS = (*BAYER_SIDES, "freitas", "clustered-dot", "blue-noise", "threshold", "random")

FREITAS_RANKS = np.array([[6, 8, 4], [1, 0, 3], [5, 2, 7]])
FREITAS_LEVELS = 10

SCREEN_SIZE, SCREEN_ANGLE = 6.0, 45.0
SCREEN_TOLERANCE = 0.005  # of the dots' spacing, and in radians of their angle
SMALLEST_SCREEN_TILE = 16  # enough cells for 256 tones

BLUE_NOISE_SIDE = 64
BLUE_NOISE_SIGMA = 1.5
BLUE_NOISE_FIRST_DOTS = 0.1
MAX_MASK_SIDE = 1024


@dataclass(frozen=True, eq=False)
class ThresholdMask:
    """A pixel goes up to the next level where it is further towards it than its threshold."""

    thresholds: NDArray[np.float32]  # between 0 and 1


def mask_of_ranks(ranks: Ranks) -> ThresholdMask:
    return ThresholdMask(((ranks + 0.5) / (ranks.max() + 1)).astype(np.float32))


@functools.lru_cache(maxsize=32)
def named_mask(name: str, size: float = SCREEN_SIZE, angle: float = SCREEN_ANGLE) -> ThresholdMask:
    """The mask of any ordered method but `random`."""
    if name == "freitas":
        # level = ceil(10 * value / 255), so a value right on a border belongs to the level below.
        borders = (FREITAS_RANKS + 1) / FREITAS_LEVELS
        return ThresholdMask((borders + 0.25 / 255).astype(np.float32))
    if name == "clustered-dot":
        return mask_of_ranks(clustered_dot(size, angle))
    if name == "blue-noise":
        return mask_of_ranks(blue_noise())
    return mask_of_ranks(bayer(1 if name == "threshold" else BAYER_SIDES[name]))


@functools.lru_cache(maxsize=2)
def random_mask(shape: tuple[int, ...], seed: int, frame_number: int) -> ThresholdMask:
    generator = np.random.default_rng([seed, frame_number])
    return ThresholdMask(generator.random(shape, np.float32))


def tiled(rows: NDArray[Any], width: int) -> NDArray[Any]:
    """A mask's rows, repeated to a picture's width."""
    return np.ascontiguousarray(np.tile(rows, -(-width // rows.shape[1]))[:, :width])


def bayer(side: int) -> Ranks:
    """Bayer's (1973) dispersed dots, for a side that is a power of two."""
    ranks = np.zeros((1, 1), np.intp)
    while len(ranks) < side:
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    return ranks


def clustered_dot(size: float, angle: float) -> Ranks:
    """A printer's screen of round dots, `size` pixels apart, turned anticlockwise by `angle`.

    The tile is the smallest square that holds a whole number of dots, near enough, both ways.
    """
    frequency = np.exp(1j * math.radians(angle)) / size
    side = SMALLEST_SCREEN_TILE
    while abs(np.round(side * frequency) / (side * frequency) - 1) > SCREEN_TOLERANCE:
        side += 1
    y, x = np.indices((side, side))
    turns = (x + 1j * y) * np.round(side * frequency) / side
    ink = np.cos(2 * np.pi * turns.real) + np.cos(2 * np.pi * turns.imag)
    # Like cells of different dots tie. Blue noise decides which of the dots grows first.
    tie_break = blue_noise()[y % BLUE_NOISE_SIDE, x % BLUE_NOISE_SIDE]
    order = np.lexsort((tie_break.ravel(), ink.round(6).ravel()))
    return order.argsort().reshape(side, side)


@functools.cache
def blue_noise(side: int = BLUE_NOISE_SIDE) -> Ranks:
    """Ulichney's (1993) void and cluster. Whole numbers keep it the same on every machine."""
    cells = side * side
    first = np.zeros(cells, np.bool_)
    first[np.random.RandomState(0).permutation(cells)[: int(BLUE_NOISE_FIRST_DOTS * cells)]] = True
    pattern = _BinaryPattern(side, first)
    while pattern.remove_tightest() != pattern.fill_largest_void():
        pass
    ranks, count = np.empty(cells, np.intp), int(first.sum())
    thinning = _BinaryPattern(side, pattern.dots())
    for rank in reversed(range(count)):
        ranks[thinning.remove_tightest()] = rank
    for rank in range(count, cells):
        ranks[pattern.fill_largest_void()] = rank
    return ranks.reshape(side, side)


class _BinaryPattern:
    """Dots on a torus, as each cell's crowding: the sum of a Gaussian around every dot."""

    PEAK = 2**40
    OCCUPIED = 2**50  # lifts every dot above every empty cell

    def __init__(self, side: int, dots: NDArray[np.bool_]) -> None:
        distance = np.minimum(np.arange(side), side - np.arange(side))
        bell = np.exp(-(distance[:, None] ** 2 + distance**2) / (2 * BLUE_NOISE_SIGMA**2))
        footprint = np.rint(bell * self.PEAK).astype(np.int64)
        footprint[0, 0] = self.OCCUPIED
        self._side, self._footprints = side, np.tile(footprint, (2, 2))
        self._crowding = np.zeros((side, side), np.int64)
        for cell in np.flatnonzero(dots):
            self._crowding += self._around(int(cell))

    def dots(self) -> NDArray[np.bool_]:
        return self._crowding.ravel() >= self.OCCUPIED

    def remove_tightest(self) -> int:
        cell = int(self._crowding.argmax())
        self._crowding -= self._around(cell)
        return cell

    def fill_largest_void(self) -> int:
        cell = int(self._crowding.argmin())
        self._crowding += self._around(cell)
        return cell

    def _around(self, cell: int) -> NDArray[np.int64]:
        top, left = (self._side - place for place in divmod(cell, self._side))
        return self._footprints[top : top + self._side, left : left + self._side]


def parse_mask(rows: list[GridRow]) -> ThresholdMask:
    """Only the numbers' order counts, so 0 to 15, 1 to 16 and fractions all mean the same."""
    width = len(rows[0].cells)
    for count, row in enumerate(rows, 1):
        if len(row.cells) != width:
            raise row.fault(f"this row has {len(row.cells)} cells, and the first has {width}")
        if max(count, width) > MAX_MASK_SIDE:
            raise row.fault(f"a mask may have at most {MAX_MASK_SIDE} cells a side")
    return _mask_in_order_of(np.array([[float(row.number(c)) for c in row.cells] for row in rows]))


def mask_of_image(path: Path) -> ThresholdMask:
    from streamdither.io.read.image_files import explaining_image, open_image

    with explaining_image(path), open_image(path) as image:
        if max(image.size) > MAX_MASK_SIDE:
            raise StreamditherError(
                f"{path} is too large for a mask; {MAX_MASK_SIDE} a side at most"
            )
        return _mask_in_order_of(np.asarray(image.convert("F")))


def _mask_in_order_of(values: NDArray[np.floating]) -> ThresholdMask:
    """Equal values share the middle of their ranks, which keeps the mean tone."""
    _, groups, counts = np.unique(values, return_inverse=True, return_counts=True)
    middles = (counts.cumsum() - counts / 2) / values.size
    return ThresholdMask(middles[groups].reshape(values.shape).astype(np.float32))
