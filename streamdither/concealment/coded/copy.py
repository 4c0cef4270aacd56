"""The dithered copy of an H.264 frame.

A dot is the mean of one square cell of a plane, dithered to a multiple of `step` by a Bayer
mask. A tile is 2x2 luma dots and the U and V dots that go with them. The receiver knows the
mask, so each dot tells it an interval, `step` wide, in which the true mean lies. The
mask and the cells' places change with the phase, so that each frame's copy tells something new.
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
    chroma_step: int
    phase: int
    tiles: NDArray[np.uint8]  # MISSING, STILL or CODED
    levels: Dots

    @classmethod
    def empty(
        cls, sequence: Sequence, cell: int, step: int, chroma_step: int = 0, phase: int = 0
    ) -> Self:
        rows, columns = tile_grid(sequence, cell)
        levels = np.zeros((3, 2 * rows, 2 * columns), np.int32)
        tiles = np.zeros((rows, columns), np.uint8)
        return cls(cell, step, chroma_step or step, phase, tiles, levels)

    @property
    def steps(self) -> Dots:
        """Each plane's step, shaped to go with the dots."""
        return np.array([self.step, self.chroma_step, self.chroma_step], np.int32).reshape(3, 1, 1)

    @property
    def origin(self) -> tuple[int, int]:
        """Where the cells begin in each plane. By turns it is half a cell down, or across."""
        down, across = divmod(self.phase % 4, 2)
        return down * self.cell // 2, across * self.cell // 2

    def measure(self, planes: tuple[Plane, ...]) -> Means:
        """The mean of each of this copy's cells in a picture."""
        return cell_means(planes, self.cell, self.tiles.shape, self.origin)

    def dither(self, means: Means) -> None:
        """level = floor((mean + threshold) / step)"""
        self.levels[:] = (means + self.thresholds()) // self.steps

    def means(self) -> Means:
        """The middle of the interval that each dot stands for."""
        return ((self.levels + 0.5) * self.steps - self.thresholds()).astype(np.float32)

    def thresholds(self) -> Dots:
        rows, columns = (np.arange(length) % len(BAYER) for length in self.levels.shape[1:])
        ranks = (BAYER[rows[:, None], columns] + self.phase) % BAYER.size
        return np.asarray((2 * ranks + 1) * self.steps // (2 * BAYER.size), np.int32)


def grey_planes(height: int, width: int) -> tuple[Plane, ...]:
    return tuple(np.full(cells((height, width), by), MID_GREY, np.uint8) for by in (1, 2, 2))


def tile_grid(sequence: Sequence, cell: int) -> tuple[int, int]:
    """Rows and columns of tiles. Those at the far edges may overhang."""
    return cells((sequence.rows * MACROBLOCK, sequence.columns * MACROBLOCK), 2 * cell)


def cell_means(
    planes: tuple[Plane, ...], cell: int, grid: tuple[int, ...], origin: tuple[int, int] = (0, 0)
) -> Means:
    """The mean of every cell of a grid of tiles, laid out as dots are."""
    means = np.zeros((3, 2 * grid[0], 2 * grid[1]), np.float32)
    for index, plane in enumerate(planes):
        across = 1 if index else 2
        _average_cells(plane, cell, *origin, across * grid[0], across * grid[1], means[index])
    return means


@kernel
def _average_cells(
    plane: Plane, cell: int, top: int, left: int, rows: int, columns: int, means: Means
) -> None:
    """Beyond its edges the plane repeats its last row and column."""
    height, width = plane.shape
    sums = np.empty(width, np.int32)
    for row in range(rows):
        for x in range(width):
            sums[x] = 0
        for y in range(row * cell, (row + 1) * cell):
            line = plane[min(top + y, height - 1)]
            for x in range(width):
                sums[x] += line[x]
        for column in range(columns):
            total = 0
            for x in range(column * cell, (column + 1) * cell):
                total += sums[min(left + x, width - 1)]
            means[row, column] = total / (cell * cell)
