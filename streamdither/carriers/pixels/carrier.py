"""The `pixels` carrier: the copy rides in the lowest bit of every sample. See docs/formats.md.

A whole block's first word holds a tag (the header and the frame's number) and two checksums, and
its other words hold one piece of the copy. One checksum covers the whole block. The other covers
the lowest bits alone, so a piece outlives bit errors above them. A block that the picture's edge
cuts holds only checksum.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamdither.carriers.pixels.low_bits import LowBits
from streamdither.carriers.watermark.header import HEADER_BITS, Header
from streamdither.carriers.watermark.packing import Capacity, Extraction, Packing
from streamdither.carriers.watermark.scramble import noise, scramble, shuffled
from streamdither.concealment.damage import Damage
from streamdither.fec.galois import Words
from streamdither.frame import BLOCK, Format, Frame, Mask, Region
from streamdither.picture.planes import cells, merge, split, subsamplings
from streamdither.scanline.jit import kernel

NUMBERS = 1 << 32 - HEADER_BITS  # frame numbers wrap here
TAG = np.uint64(0x0000_0000_FFFF_FFFF)
LOW_BITS_CHECK = np.uint64(0x0000_FFFF_0000_0000)
BLOCK_CHECK = np.uint64(0xFFFF_0000_0000_0000)
LEAST_CHECK_BITS = 16  # a corner with fewer samples has its checksum carried by other blocks
CORNER_GUARDS = 8  # how many blocks carry it

_scramble = kernel(inline=True)(scramble)


class PixelsCarrier:
    """Marks, or reads, the frames of one clip in their order."""

    def __init__(self, shape: tuple[int, int], format: Format, *, always_unpack: bool = False):
        self._shape, self._format, self._always_unpack = shape, format, always_unpack
        self._cells = LowBits(shape, format)
        ones = [np.ones(cells(shape, step), np.uint8) for step in subsamplings(format)]
        self._existing, _ = self._cells.read(ones)
        self._whitening = noise(self._existing.size).reshape(self._existing.shape)

        whole = np.zeros(self._cells.grid, np.bool_)
        whole[: shape[0] // BLOCK, : shape[1] // BLOCK] = True
        self._whole, self._cut = whole.ravel(), np.flatnonzero(~whole)
        usable = np.flatnonzero(whole)[shuffled(int(whole.sum()))]
        weak_corner = np.bitwise_count(self._existing[-1]).sum() < LEAST_CHECK_BITS
        guards = min(CORNER_GUARDS, len(usable) // 4) if weak_corner else 0
        self._corner_guards, self._data_blocks = np.split(usable, [guards])

        self._packing: Packing | None = None
        self._last_seen = np.zeros(whole.size, np.uint64)  # each block's last sound first word

    def packing(self, header: Header) -> Packing:
        if self._packing is None or self._packing.header != header:
            capacity = Capacity(len(self._data_blocks), self._cells.words - 1)
            self._packing = Packing(header, self._shape, self._format, capacity)
        return self._packing

    def embed(self, picture: Frame, copy: Frame, header: Header) -> Frame:
        planes = split(picture)
        _, digests = self._cells.read(planes)
        tag = header.to_bits() | picture.number % NUMBERS << HEADER_BITS
        words = np.zeros_like(digests)
        words[:, 0] = tag
        words[self._data_blocks, 1:] = self.packing(header).pack(copy)
        cut_words = self._cut_words(digests, tag)
        if len(self._corner_guards):
            words[self._corner_guards, 1] = cut_words[-1, 0]
        words[:, 0] |= _checksums(np.arange(len(words)), digests, words) & ~TAG
        words[self._cut] = cut_words
        words ^= self._whitening
        return replace(picture, planes=merge(self._cells.write(planes, words), self._format))

    def extract(self, picture: Frame) -> Extraction | None:
        """Find the damage and the copy. None if no block of the picture bears this watermark."""
        words, digests = self._cells.read(split(picture))
        words ^= self._whitening
        firsts = words[:, 0].copy()
        mismatches = _checksums(np.arange(len(words)), digests, words) ^ firsts
        valid = self._whole & (mismatches <= TAG)
        # One checksum in four thousand million passes by chance, so one block proves nothing.
        if np.count_nonzero(valid) < min(2, len(self._data_blocks)):
            return None

        # A block that repeats what was last seen in its place is stale, however many do.
        fresh = valid & (firsts != self._last_seen)
        np.copyto(self._last_seen, firsts, where=valid)
        if not fresh.any():
            return Extraction(Region(np.ones(self._cells.grid, np.bool_)))
        tags = firsts & TAG
        tag = _newest(tags[fresh])
        header = Header.from_bits(tag % (1 << HEADER_BITS))

        intact = valid & (tags == tag)
        intact[self._cut] = self._check_cut_blocks(words, digests, intact, tag)
        readable = self._whole & (tags == tag) & (mismatches & LOW_BITS_CHECK == 0)
        grid = self._cells.grid
        damage = Damage(~intact.reshape(grid), bit_errors=(readable & ~intact).reshape(grid))
        if intact.all() and not self._always_unpack:
            return Extraction(damage)
        pieces = words.take(self._data_blocks, axis=0)[:, 1:]
        copy = self.packing(header).unpack(pieces, readable[self._data_blocks], picture)
        return Extraction(damage, copy)

    def _cut_words(self, digests: Words, tag: int) -> Words:
        """What the blocks at the edge hold: their checksum, drawn out over all their words."""
        empty = np.zeros((len(self._cut), self._cells.words), np.uint64)
        empty[:, 0] = tag
        checksums = _checksums(self._cut, digests[self._cut], empty)
        return scramble(np.add.outer(checksums, np.arange(self._cells.words, dtype=np.uint64)))

    def _check_cut_blocks(self, words: Words, digests: Words, intact: Mask, tag: int) -> Mask:
        expected = self._cut_words(digests, tag)
        wrong_bits = (words[self._cut] ^ expected) & self._existing[self._cut]
        good: Mask = np.count_nonzero(wrong_bits, axis=1) == 0
        for guard in self._corner_guards[intact[self._corner_guards]][:1]:
            good[-1] &= words[guard, 1] == expected[-1, 0]
        return good


def _newest(tags: NDArray[np.uint64]) -> int:
    """The tag of the latest frame among these, given that numbers wrap."""
    numbers = (tags >> HEADER_BITS).astype(np.int32)
    return int(tags[np.argmax((numbers - numbers[0] + NUMBERS // 2) & NUMBERS - 1)])


@kernel
def _checksums(places: NDArray[np.intp], digests: Words, words: Words) -> Words:
    """Hashes of each block's place, tag and piece, without and with its upper bits."""
    low, upper = np.empty(len(places), np.uint64), np.empty(len(places), np.uint64)
    for block in range(len(places)):
        low[block] = _scramble(np.uint64(places[block]) << np.uint64(32) | words[block, 0] & TAG)
        upper[block] = _scramble(digests[block, 0])
    # Cell by cell, so that no hash waits for the one before it.
    for cell in range(1, words.shape[1]):
        for block in range(len(places)):
            low[block] = _scramble(low[block] ^ words[block, cell])
            upper[block] = _scramble(upper[block] ^ digests[block, cell])
    for block in range(len(places)):
        low[block] = _scramble(low[block] ^ upper[block]) & BLOCK_CHECK | low[block] & ~BLOCK_CHECK
    return low
