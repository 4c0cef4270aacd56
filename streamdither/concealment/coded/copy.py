"""The dithered copy of an H.264 frame.

A dot is the mean of one square cell of a plane, dithered to a multiple of `step` by a Bayer
mask. A tile is 2x2 luma dots and the U and V dots that go with them. The receiver knows the
mask, so each dot tells it an interval, `step` wide, in which the true mean lies.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.h264.headers import MACROBLOCK, Sequence
from streamdither.halftoning.ordered.masks import bayer
from streamdither.picture.planes import MID_GREY, cells
from streamdither.scanline.jit import kernel

Dots = NDArray[np.int32]  # (3, 2 * rows, 2 * columns); U and V fill the top left quarter
Means = NDArray[np.float32]

MISSING, STILL, CODED = 0, 1, 2  # what is known of a tile
BAYER = bayer(4)


@dataclass(frozen=True, eq=False)
class Copy:
    """One frame's dithered copy, or as much of it as has arrived."""

    cell: int
    step: int
    tiles: NDArray[np.uint8]  # MISSING, STILL or CODED
    levels: Dots

    @classmethod
    def empty(cls, sequence: Sequence, cell: int, step: int) -> Self:
        rows, columns = tile_grid(sequence, cell)
        levels = np.zeros((3, 2 * rows, 2 * columns), np.int32)
        return cls(cell, step, np.zeros((rows, columns), np.uint8), levels)

    @property
    def steps(self) -> Dots:
        """Each plane's step, shaped to go with the dots."""
        return np.full((3, 1, 1), self.step, np.int32)

    def dither(self, means: Means) -> None:
        """level = floor((mean + threshold) / step)"""
        self.levels[:] = (means + self.thresholds()) // self.step

    def means(self) -> Means:
        """The middle of the interval that each dot stands for."""
        return ((self.levels + 0.5) * self.step - self.thresholds()).astype(np.float32)

    def thresholds(self) -> Dots:
        rows, columns = (np.arange(length) % len(BAYER) for length in self.levels.shape[1:])
        thresholds = (2 * BAYER[rows[:, None], columns] + 1) * self.steps // (2 * BAYER.size)
        return np.asarray(thresholds, np.int32)


def grey_planes(height: int, width: int) -> tuple[Plane, ...]:
    return tuple(np.full(cells((height, width), by), MID_GREY, np.uint8) for by in (1, 2, 2))


def tile_grid(sequence: Sequence, cell: int) -> tuple[int, int]:
    """Rows and columns of tiles. Those at the far edges may overhang."""
    return cells((sequence.rows * MACROBLOCK, sequence.columns * MACROBLOCK), 2 * cell)


def cell_means(planes: tuple[Plane, ...], cell: int, grid: tuple[int, ...]) -> Means:
    """The mean of every cell of a grid of tiles, laid out as dots are."""
    means = np.zeros((3, 2 * grid[0], 2 * grid[1]), np.float32)
    for index, plane in enumerate(planes):
        across = 1 if index else 2
        _average_cells(plane, cell, across * grid[0], across * grid[1], means[index])
    return means


@kernel
def _average_cells(plane: Plane, cell: int, rows: int, columns: int, means: Means) -> None:
    """Beyond its edges the plane repeats its last row and column."""
    height, width = plane.shape
    sums = np.empty(width, np.int32)
    for row in range(rows):
        for x in range(width):
            sums[x] = 0
        for y in range(row * cell, (row + 1) * cell):
            line = plane[min(y, height - 1)]
            for x in range(width):
                sums[x] += line[x]
        for column in range(columns):
            total = 0
            for x in range(column * cell, (column + 1) * cell):
                total += sums[min(x, width - 1)]
            means[row, column] = total / (cell * cell)
