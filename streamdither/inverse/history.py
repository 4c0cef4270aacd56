"""The mean of a clip's earlier frames, moved to where things are now. Each had other dots."""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.inverse import regions
from streamdither.inverse.detection.tones import some_rows
from streamdither.inverse.gaussian import gaussian
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import convert, load, maximum, minimum, splat, store, total

BLOCK, WINDOW = 8, 16  # a block is matched by the window around it
BLOCK_BYTES = 3 * BLOCK
LONGEST_VECTOR = 32
PADDING = LONGEST_VECTOR + WINDOW
GUIDE_BLUR = 1.2  # motion is sought in blurred frames, or it would follow the dots
STILL_BIAS = 0.9  # of the mismatch where nothing moved, which is likelier
# Mean mismatches of the guides, in grey levels, between which a block's past fades out.
TRUSTED, FORGOTTEN = 4, 10
LONGEST_MEMORY = 4  # frames
LEAST_NEWS = 0.5  # a mean difference, in grey levels
STEPS = (0, 1), (1, 0), (0, -1), (-1, 0), (0, 3), (3, 0), (0, -3), (-3, 0)

Vectors = NDArray[np.int32]


class History:
    def __init__(self) -> None:
        self._mean: Plane | None = None
        self._guide = np.empty((0, 0), np.uint8)

    def before(self, picture: Plane) -> Plane | None:
        """The past of an RGB frame, which then becomes part of it. The first has none."""
        guide = np.pad(gaussian(picture[..., 1].copy(), sigma=GUIDE_BLUR), PADDING, "edge")
        earlier, self._guide = self._guide, guide
        if self._mean is None or self._mean.shape != picture.shape:
            blocks = -(-len(picture) // BLOCK), -(-picture.shape[1] // BLOCK)
            self._mean, self._ages = picture.copy(), np.ones(blocks, np.float32)
            self._vectors: Vectors = np.zeros((*blocks, 2), np.int32)
            return None
        mismatches = np.empty(self._ages.shape, np.float32)
        _search(guide, earlier, self._vectors, mismatches)
        past = np.empty_like(picture)
        _compensate(self._mean, self._vectors, past)
        mismatches = np.maximum(mismatches, _colour_changes(picture, past, mismatches.shape))
        trust = ((FORGOTTEN - mismatches) / (FORGOTTEN - TRUSTED)).clip(0, 1)
        _blend(past, picture, 1 - trust, past)
        self._ages = np.minimum(trust * self._ages + 1, LONGEST_MEMORY)
        _blend(past, picture, 1 / self._ages, self._mean)
        return past


def is_repeat(picture: Plane, past: Plane) -> bool:
    """Whether the past has the same dots, as in a still that is shown for a while."""
    return bool(np.abs(some_rows(picture).astype(np.int16) - some_rows(past)).mean() < LEAST_NEWS)


def _colour_changes(picture: Plane, past: Plane, blocks: tuple[int, ...]) -> NDArray[np.float32]:
    """Of each block's red or blue, which the green guide does not see."""
    changes = np.abs(regions.block_means(picture) - regions.block_means(past))
    largest, count = np.maximum(changes[..., 0], changes[..., 2]), regions.BLOCK // BLOCK
    return np.asarray(largest.repeat(count, 0).repeat(count, 1)[: blocks[0], : blocks[1]])


@kernel(inline=True)
def _mismatch(guide: Plane, earlier: Plane, at: int, down: int, across: int) -> float:
    if max(abs(down), abs(across)) > LONGEST_VECTOR:
        return np.inf
    stride, sums = guide.shape[1], splat(0, np.uint16, WINDOW)
    for row in range(WINDOW):
        now = load(guide, at + row * stride, WINDOW)
        then = load(earlier, at + (row + down) * stride + across, WINDOW)
        sums += convert(maximum(now, then) - minimum(now, then), np.uint16)
    return float(total(sums)) / WINDOW**2 * (1 if down or across else STILL_BIAS)


@kernel
def _search(
    guide: Plane, earlier: Plane, vectors: Vectors, mismatches: NDArray[np.float32]
) -> None:
    """From the best of the neighbours' and the last frame's vectors, walk downhill."""
    corner = PADDING - (WINDOW - BLOCK) // 2
    for y, x in np.ndindex(mismatches.shape):
        at = (corner + BLOCK * y) * guide.shape[1] + corner + BLOCK * x
        best, least = (0, 0), _mismatch(guide, earlier, at, 0, 0)
        for row, column in ((y, x), (y - 1, x), (y, x - 1)):
            down, across = vectors[row, column, 0], vectors[row, column, 1]
            if (down, across) == best:
                continue
            cost = _mismatch(guide, earlier, at, down, across)
            if cost < least:
                best, least = (down, across), cost
        before = np.inf
        while least < before:
            before, (down, across) = least, best
            for rows, columns in STEPS:
                cost = _mismatch(guide, earlier, at, down + rows, across + columns)
                if cost < least:
                    best, least = (down + rows, across + columns), cost
        (vectors[y, x, 0], vectors[y, x, 1]), mismatches[y, x] = best, least


@kernel
def _compensate(picture: Plane, vectors: Vectors, out: Plane) -> None:
    height, width, _ = picture.shape
    for y in range(height):
        for block in range(vectors.shape[1]):
            down, across = vectors[y // BLOCK, block, 0], vectors[y // BLOCK, block, 1]
            row, left = min(max(y + down, 0), height - 1), BLOCK * block
            if left + across >= 0 and left + max(across, 0) + BLOCK <= width:
                moved = load(picture, 3 * (row * width + left + across), BLOCK_BYTES)
                store(out, 3 * (y * width + left), moved)
                continue
            for x in range(left, min(left + BLOCK, width)):
                column = min(max(x + across, 0), width - 1)
                for channel in range(3):
                    out[y, x, channel] = picture[row, column, channel]


@kernel(fastmath=True)
def _blend(old: Plane, new: Plane, shares: NDArray[np.float32], out: Plane) -> None:
    """Each block takes its share of the new."""
    row_shares = np.empty(BLOCK_BYTES * shares.shape[1], np.float32)
    for y in range(len(out)):
        if y % BLOCK == 0:
            for at in range(len(row_shares)):
                row_shares[at] = shares[y // BLOCK, at // BLOCK_BYTES]
        olds, news, line = old[y].reshape(-1), new[y].reshape(-1), out[y].reshape(-1)
        for at in range(len(line)):
            tone = np.float32(olds[at])
            line[at] = np.int32(
                tone + row_shares[at] * (np.float32(news[at]) - tone) + np.float32(0.5)
            )
