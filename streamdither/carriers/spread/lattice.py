"""Spread-transform dither modulation (Chen and Wornell) of mid-band DCT coefficients.

Each cell of 8x8 pixels is projected on eight keyed sequences of chips, which run over twelve of
its coefficients. Moving a projection to a whole number of periods writes 0, and to a half, 1. The
picture itself then adds no noise to the reading, so the receiver needs no original.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.carriers.watermark.scramble import noise
from streamdither.frame import BLOCK, Format, Frame, Plane
from streamdither.picture.colour import LIMITED_BLACK, LIMITED_WHITE, LUMA_WEIGHTS
from streamdither.picture.planes import cells

Floats = NDArray[np.float32]

CELL = 8
CELL_BITS = 8
BLOCK_BITS = CELL_BITS * (BLOCK // CELL) ** 2
MID_BAND = [(u, total - u) for total in (2, 3, 4) for u in range(total + 1)]
JPEG_LUMA = np.array(LUMA_WEIGHTS["bt601"], np.float32)
LIMITED_RANGE = (LIMITED_BLACK, LIMITED_WHITE)
MOST_STRAYING = 25  # mean square
CLIPPING_ROUNDS = 16
OVERSHOOT = 1.6  # clipping takes back part of each correction, so ask for more


class ChipPatterns:
    """The keyed patterns, for pictures of one size. Projections are kept as [block, bit]."""

    def __init__(self, shape: tuple[int, int], key: int) -> None:
        self._grid = cells(shape, BLOCK)
        self._whole = shape[0] // CELL, shape[1] // CELL
        signs = 1 - 2 * (noise(len(MID_BAND), key) & 1).astype(int)
        chips = _hadamard_rows()[:CELL_BITS] * signs / np.sqrt(len(MID_BAND))
        self._patterns = (chips @ [_dct_pattern(*place) for place in MID_BAND]).astype(np.float32)
        self.present = self._by_block(np.ones((*self._whole, CELL_BITS), np.float32)) > 0

    def project(self, frame: Frame) -> Floats:
        return self._by_block(_luma(self._cells(frame.planes[0])) @ self._patterns.T)

    def move(self, frame: Frame, targets: Floats) -> Plane:
        """The frame's first plane, changed as little as gives it these projections."""
        pixels, wanted = self._cells(frame.planes[0]), self._by_cell(targets)
        limited = frame.format is Format.YUV420 and not frame.colour.full_range
        least, most = _bounds(pixels, limited)
        pixels += self._correction(pixels, wanted)
        clipped = np.flatnonzero(((pixels < least) | (pixels > most)).any(axis=(1, 2)))
        least, most = least[clipped], most[clipped]
        some = pixels[clipped].clip(least, most)
        for _ in range(CLIPPING_ROUNDS):
            some = (some + OVERSHOOT * self._correction(some, wanted[clipped])).clip(least, most)
        pixels[clipped] = some

        plane, (rows, columns) = frame.planes[0].copy(), self._whole
        marked = np.rint(pixels).astype(np.uint8).reshape(rows, columns, CELL, -1).swapaxes(1, 2)
        area = plane[: rows * CELL, : columns * CELL]
        area[:] = marked.reshape(area.shape)
        return plane

    def _correction(self, pixels: Floats, wanted: Floats) -> Floats:
        change: Floats = (wanted - _luma(pixels) @ self._patterns.T) @ self._patterns
        return change[..., None]

    def _cells(self, plane: Plane) -> Floats:
        """The whole cells as [cell, pixel, channel]."""
        rows, columns = self._whole
        tiled = plane[: rows * CELL, : columns * CELL].reshape(rows, CELL, columns, -1)
        return tiled.swapaxes(1, 2).reshape(rows * columns, CELL * CELL, -1).astype(np.float32)

    def _by_block(self, by_cell: Floats) -> Floats:
        (rows, columns), (down, across) = self._grid, self._whole
        padded = np.zeros((2 * rows, 2 * columns, CELL_BITS), np.float32)
        padded[:down, :across] = by_cell.reshape(down, across, CELL_BITS)
        return padded.reshape(rows, 2, columns, -1).swapaxes(1, 2).reshape(-1, BLOCK_BITS)

    def _by_cell(self, by_block: Floats) -> Floats:
        (rows, columns), (down, across) = self._grid, self._whole
        padded = by_block.reshape(rows, columns, 2, -1).swapaxes(1, 2)
        return padded.reshape(2 * rows, 2 * columns, -1)[:down, :across].reshape(-1, CELL_BITS)


def _bounds(pixels: Floats, limited: bool) -> tuple[Floats, Floats]:
    """The range that each marked cell must keep to.

    JPEG is full range, and the way there cuts off whatever lies outside limited range. So cells
    are kept inside it, unless they stray so far that bringing them in would show.
    """
    least, most = (np.full((len(pixels), 1, 1), end, np.float32) for end in (0, 255))
    if limited:
        straying = np.square(pixels - pixels.clip(*LIMITED_RANGE)).mean(axis=(1, 2))
        least[straying < MOST_STRAYING], most[straying < MOST_STRAYING] = LIMITED_RANGE
    return least, most


def _luma(pixels: Floats) -> Floats:
    return pixels[..., 0] if pixels.shape[-1] == 1 else pixels @ JPEG_LUMA


def _dct_pattern(u: int, v: int) -> NDArray[np.float64]:
    """The pixels of vertical frequency u and horizontal frequency v, with unit energy."""
    down, across = (np.cos((np.arange(CELL) + 0.5) * np.pi * wave / CELL) for wave in (u, v))
    pattern = np.outer(down, across).ravel()
    return np.asarray(pattern / np.linalg.norm(pattern))


def _hadamard_rows() -> NDArray[np.int64]:
    """Eleven orthogonal rows of twelve signs, by Paley's construction."""
    prime = len(MID_BAND) - 1
    squares = {number**2 % prime for number in range(1, prime)}
    signs = [1 if number in squares else -1 for number in range(prime)]
    return np.array([[1, *np.roll(signs, shift)] for shift in range(prime)])
