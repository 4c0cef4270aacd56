"""The copy's format: dots packed into pieces, with FEC, for any carrier to deliver."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamdither.carriers.watermark.header import Header
from streamdither.errors import StreamditherError
from streamdither.fec.galois import Bytes, Words
from streamdither.fec.reed_solomon import ReedSolomon
from streamdither.frame import BLOCK, Format, Frame, Mask, Region
from streamdither.picture.colour import greys
from streamdither.picture.planes import cells, merge, split, subsamplings
from streamdither.scanline.jit import kernel

Order = NDArray[np.uint32]


@dataclass(frozen=True)
class Capacity:
    """What a carrier can take in each frame: a piece in each of some of its blocks."""

    pieces: int
    words: int  # in a piece
    word_bits: int = 64


@dataclass(frozen=True)
class Extraction:
    """What a carrier's receiver found in a frame."""

    damage: Region
    copy: Frame | None = None  # None if nothing needs it, or the whole frame is lost


class Packing:
    """Turns copies of one kind into pieces, and whatever pieces arrive back into copies."""

    def __init__(
        self, header: Header, shape: tuple[int, int], format: Format, capacity: Capacity
    ) -> None:
        self.header, self._capacity = header, capacity
        self._format = format if header.has_colour else Format.GREY
        size = cells(shape, header.shrink)
        self._shapes = [cells(size, step) for step in subsamplings(self._format)]
        self._tile = max(subsamplings(self._format))
        tiles = _tiles(self._shapes, self._tile)
        self._dots_per_word = capacity.word_bits // header.bits_per_dot
        dots_per_piece = self._dots_per_word * capacity.words
        dots_per_block = tiles.shape[1] * (BLOCK // (header.shrink * self._tile)) ** 2
        if dots_per_block > dots_per_piece:
            raise StreamditherError(
                f"the copy needs {dots_per_block * header.bits_per_dot} bits a block, and there is"
                f" room for {capacity.words * capacity.word_bits}; shrink it more or use fewer"
                " levels"
            )
        # A picture of a few blocks can be mostly edge, and then carries the top of its copy only.
        self._order = tiles.ravel()[: capacity.pieces * dots_per_piece]
        self._code = ReedSolomon(-(-len(self._order) // dots_per_piece), capacity.pieces)
        ends = np.arange(tiles.size).reshape(tiles.shape)[:, [0, -1]].T
        self._pieces_of_tiles = np.minimum(ends // dots_per_piece, self._code.data)

        steps = header.halftoning.levels - 1
        self._level_of_value = ((np.arange(256) * steps + 127) // 255).astype(np.uint8)
        self._value_of_level = greys(steps + 1).take(np.arange(256), mode="clip").astype(np.uint8)

    @property
    def loss_limit(self) -> float:
        """The share of pieces whose loss the copy can outlive, if it is spread evenly."""
        return 1 - self._code.data / self._code.total

    @property
    def bits(self) -> tuple[int, int]:
        """What each frame spends on the copy, and on its parity."""
        piece = self._capacity.words * self._capacity.word_bits
        return self._code.data * piece, (self._code.total - self._code.data) * piece

    def pack(self, copy: Frame) -> Words:
        dots = np.concatenate([plane.ravel() for plane in split(copy)])
        data = np.zeros((self._code.data, self._capacity.words), np.uint64)
        bits, count = self.header.bits_per_dot, self._dots_per_word
        _pack(dots, self._order, self._level_of_value, bits, count, data.ravel())
        return self._code.encode(data)

    def unpack(self, pieces: Words, arrived: Mask, picture: Frame) -> Frame:
        """The copy of `picture`, with `damage` where its dots could not be recovered."""
        data, known = self._code.decode(pieces, arrived)
        sizes = [height * width for height, width in self._shapes]
        dots = np.zeros(sum(sizes), np.uint8)
        bits, count = self.header.bits_per_dot, self._dots_per_word
        _unpack(data.ravel(), self._order, self._value_of_level, bits, count, dots)
        flat = np.split(dots, np.cumsum(sizes[:-1]))
        planes = [plane.reshape(shape) for plane, shape in zip(flat, self._shapes, strict=True)]
        return replace(
            picture,
            planes=merge(planes, self._format),
            format=self._format,
            alpha=None,
            halftoning=self.header.halftoning,
            damage=self._lost_tiles(known),
        )

    def _lost_tiles(self, known: Mask) -> Region | None:
        if known.all() and self._pieces_of_tiles[-1, -1] < len(known):
            return None
        first, last = np.append(known, False)[self._pieces_of_tiles]
        return Region(~(first & last).reshape(self._shapes[-1]), self._tile)


def _tiles(shapes: list[tuple[int, int]], side: int) -> Order:
    """Where each tile's dots lie in the planes laid end to end: a row for each tile.

    A tile is the least square that holds whole dots of every plane. In raster order, a lost piece
    is a thin strip in all planes at once, which the strips above and below it can stand in for.
    """
    rows, columns = shapes[-1]
    places, start = [], 0
    for plane, (height, width) in enumerate(shapes):
        across = 1 if plane else side
        for down, right in np.ndindex(across, across):
            y = np.minimum(np.arange(rows) * across + down, height - 1)
            x = np.minimum(np.arange(columns) * across + right, width - 1)
            places.append(np.add.outer(start + y * width, x).ravel())
        start += height * width
    return np.stack(places, axis=1).astype(np.uint32)


@kernel
def _pack(dots: Bytes, order: Order, levels: Bytes, bits: int, count: int, words: Words) -> None:
    for index in range(len(words)):
        first, word = index * count, np.int64(0)
        for place in range(min(count, len(order) - first)):
            word |= np.int64(levels[dots[order[np.uint64(first + place)]]]) << place * bits
        words[index] = word


@kernel
def _unpack(words: Words, order: Order, values: Bytes, bits: int, count: int, dots: Bytes) -> None:
    for index in range(len(words)):
        first, word = index * count, np.int64(words[index])
        for place in range(min(count, len(order) - first)):
            dots[order[np.uint64(first + place)]] = values[np.uint8(word & (1 << bits) - 1)]
            word >>= bits
