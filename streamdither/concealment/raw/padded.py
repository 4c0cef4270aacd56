"""Planes with wide margins, on which kernels may work near a block with no thought of edges.

A kernel sees a patch: a block and what surrounds it, each row of it one vector.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.spatial import interpolate
from streamdither.frame import BLOCK, Mask, Plane
from streamdither.picture.planes import cells
from streamdither.scanline import vector
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector

Blocks = NDArray[np.int64]  # a row and a column for each

MARGIN = 5  # blocks on every side: more than the longest vector and a patch's surround
LANES = 32
SURROUND = 8  # lanes of a patch that lie left of its block
PLACES = np.arange(LANES, dtype=np.int16) - SURROUND  # of the lanes, from the block's left edge

# The status map says what a padded plane holds in each square of half a block's side.
GUESSED, COPIED, INTACT = range(3)


def listed(blocks: Mask) -> Blocks:
    """The blocks that are set, in raster order."""
    return np.column_stack(np.divmod(np.flatnonzero(blocks), blocks.shape[1]))


def squares_of(blocks: Mask) -> Mask:
    return np.dstack([blocks, blocks]).reshape(len(blocks), -1).repeat(2, axis=0)


def status_map(lost: Mask, missing: Mask | None) -> Plane:
    """With a padded plane's margins, in which everything is a guess."""
    status = np.full([count + 4 * MARGIN for count in lost.shape], GUESSED, np.uint8)
    inner = status[2 * MARGIN : -2 * MARGIN, 2 * MARGIN : -2 * MARGIN]
    inner[:] = INTACT - (INTACT - COPIED) * lost.view(np.uint8)
    if missing is not None:
        inner[missing] = GUESSED
    return status


class PaddedPlane:
    """One plane, whose blocks are `side` samples wide."""

    def __init__(self, grid: tuple[int, ...], side: int) -> None:
        self.side = side
        self.samples = np.zeros([(count + 2 * MARGIN) * side for count in grid], np.uint8)
        self._shape: tuple[int, ...] = (0, 0)

    @property
    def picture(self) -> Plane:
        """A view of the part inside the margins."""
        start = MARGIN * self.side
        return self.samples[start : start + self._shape[0], start : start + self._shape[1]]

    def load(self, plane: Plane) -> None:
        self._shape = plane.shape
        self.picture[:] = plane

    def extend(self, blocks: int = MARGIN) -> None:
        """Repeat the picture's edge outward, to this many blocks beyond its own."""
        height, width = self._shape
        _extend(self.samples, MARGIN * self.side, height, width, (MARGIN - blocks) * self.side)

    def paint(self, copy: Plane, shrink: int, blocks: Blocks) -> None:
        """Fill blocks with the copy, each of its samples flat over its cell."""
        _paint(self.samples.view(np.uint64), copy, shrink.bit_length() - 1, self.side, blocks)

    def guess(self, squares: Mask) -> None:
        """Fill squares of half a block's side by interpolation."""
        rows, columns = cells(self._shape, self.side // 2)
        interpolate(self.picture, squares[:rows, :columns], self.side // 2)


@kernel
def _extend(samples: Plane, start: int, height: int, width: int, spared: int) -> None:
    for y in range(start, start + height):
        line = samples[y]
        _fill(line[spared:start], line[start])
        _fill(line[start + width : len(line) - spared], line[start + width - 1])
    for y in range(spared, len(samples) - spared):
        nearest = min(max(y, start), start + height - 1)
        if nearest != y:
            line, edge = samples[y], samples[nearest]
            for x in range(len(line)):
                line[x] = edge[x]


@kernel(inline=True)
def _fill(run: Plane, value: int) -> None:
    for x in range(len(run)):
        run[x] = value


@kernel
def _paint(words: NDArray[np.uint64], copy: Plane, shift: int, side: int, blocks: Blocks) -> None:
    height, width = copy.shape
    for block in range(len(blocks)):
        top, left = blocks[block, 0] * side, blocks[block, 1] * side
        for y in range(top, top + side, 1 << shift):
            line = min(y >> shift, height - 1)
            for x in range(left, left + side, 8):
                word = np.int64(0)
                for byte in range(8):
                    word |= np.int64(copy[line, min(x + byte >> shift, width - 1)]) << 8 * byte
                for row in range(y, y + (1 << shift)):
                    words[MARGIN * side + row, MARGIN * side + x >> 3] = word


@kernel(inline=True)
def patch_start(blocks: Blocks, block: int, side: int) -> tuple[int, int]:
    """Where on its padded plane a block's top row lies, and its patch's first lane."""
    return (blocks[block, 0] + MARGIN) * side, (blocks[block, 1] + MARGIN) * side - SURROUND


@kernel(inline=True)
def lanes_between(first: int, end: int) -> Vector:
    """The lanes from `first` up to `end`, counted from the block's left edge."""
    places = vector.load(PLACES, 0, LANES)
    return (places >= first) & (places < end)


_each_eight_times = vector.shuffle(lambda _: [lane // 8 for lane in range(LANES)])
_each_four_times = vector.shuffle(lambda _: [lane // 4 for lane in range(LANES)])


@kernel(inline=True)
def status_under(status: Plane, y: int, x: int, side: int) -> Vector:
    """What each lane of a patch's row holds: GUESSED, COPIED or INTACT."""
    shift = 3 if side == BLOCK else 2
    squares = vector.load(status, (y >> shift) * status.shape[1] + (x >> shift), 8)
    if side == BLOCK:
        return _each_eight_times(squares, squares)
    return _each_four_times(squares, squares)


_swap_ones = vector.shuffle(lambda lanes: [lane ^ 1 for lane in range(lanes)])
_swap_twos = vector.shuffle(lambda lanes: [lane ^ 2 for lane in range(lanes)])
_swap_fours = vector.shuffle(lambda lanes: [lane ^ 4 for lane in range(lanes)])


@kernel(inline=True)
def cell_sums(columns: Vector, cell: int) -> Vector:
    """In every lane, the sum over its run of `cell` lanes: 1, 2, 4 or 8."""
    if cell > 1:
        columns += _swap_ones(columns, columns)
    if cell > 2:
        columns += _swap_twos(columns, columns)
    if cell > 4:
        columns += _swap_fours(columns, columns)
    return columns
