"""Reads and writes the lowest bits of a picture, and digests the rest, in cells of 8x8 samples.

A cell's lowest bits make one word: bit 8x + y is from column x and row y. That way round, packing
is a shift and an OR of whole rows. Words are kept as [block, cell]: a block's cells run through
its planes, each in raster order. Samples beyond the picture's edge count as zero.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.fec.galois import Words
from streamdither.frame import BLOCK, Format, Plane
from streamdither.picture.planes import cells, subsamplings
from streamdither.scanline.jit import kernel

Quads = NDArray[np.uint32]  # four samples in each

CELL = 8
LOWEST = np.uint32(0x01010101)
UPPER = np.uint32(0xFEFEFEFE)
HASH_MULTIPLIER = np.uint32(0x9E3779B1)


class LowBits:
    """The cells of pictures of one size and format."""

    def __init__(self, shape: tuple[int, int], format: Format) -> None:
        self.grid = cells(shape, BLOCK)
        self._across = [BLOCK // CELL // step for step in subsamplings(format)]
        self._firsts = [0, *np.cumsum(np.square(self._across)).tolist()]
        self.words = self._firsts.pop()

    def read(self, planes: list[Plane]) -> tuple[Words, Words]:
        """Each cell's lowest bits, and a digest of its other bits."""
        bits, digests = np.zeros((2, *self.grid, self.words), np.uint64)
        for plane, across, first in zip(planes, self._across, self._firsts, strict=True):
            _read(_quads(plane), across, first, bits, digests)
        return bits.reshape(-1, self.words), digests.reshape(-1, self.words)

    def write(self, planes: list[Plane], bits: Words) -> list[Plane]:
        """New planes, with these lowest bits."""
        marked = []
        for plane, across, first in zip(planes, self._across, self._firsts, strict=True):
            quads = _quads(plane)
            out = np.empty_like(quads)
            _write(quads, across, first, bits.reshape(*self.grid, self.words), out)
            marked.append(out.view(np.uint8)[:, : plane.shape[1]])
        return marked


def _quads(plane: Plane) -> Quads:
    if overhang := -plane.shape[1] % CELL:
        plane = np.pad(plane, ((0, 0), (0, overhang)))
    return plane.view(np.uint32)


@kernel
def _read(plane: Quads, across: int, first: int, bits: Words, digests: Words) -> None:
    height, width = plane.shape
    low, digest = np.zeros(width, np.uint32), np.zeros(width, np.uint32)
    cell_bits, cell_digests = low.view(np.uint64), digest.view(np.uint64)
    for top in range(0, height, CELL):
        for y in range(min(CELL, height - top)):
            row = plane[top + y]
            for x in range(width):
                low[x] |= (row[x] & LOWEST) << y
                hashed = np.uint32((digest[x] ^ row[x] & UPPER) * HASH_MULTIPLIER)
                digest[x] = hashed ^ hashed >> 15
        for x in range(width // 2):
            place = _place(top // CELL, x, across, first)
            bits[place], digests[place] = cell_bits[x], cell_digests[x]
            cell_bits[x] = cell_digests[x] = 0


@kernel
def _write(plane: Quads, across: int, first: int, bits: Words, out: Quads) -> None:
    height, width = plane.shape
    low = np.empty(width, np.uint32)
    cell_bits = low.view(np.uint64)
    for top in range(0, height, CELL):
        for x in range(width // 2):
            cell_bits[x] = bits[_place(top // CELL, x, across, first)]
        for y in range(min(CELL, height - top)):
            row, marked = plane[top + y], out[top + y]
            for x in range(width):
                marked[x] = row[x] & UPPER | low[x] >> y & LOWEST


@kernel(inline=True)
def _place(row: int, column: int, across: int, first: int) -> tuple[int, int, int]:
    """A cell's block and its word there, in a plane whose blocks are one or two cells across."""
    wide = across - 1
    return row >> wide, column >> wide, first + (row & wide) * across + (column & wide)
