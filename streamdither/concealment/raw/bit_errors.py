"""Mends blocks that met only bit errors, in which nearly every sample is better than any guess."""

import numpy as np

from streamdither.concealment.raw.padded import Blocks
from streamdither.frame import Plane
from streamdither.scanline.jit import kernel

UNLIKE = 20  # a block further than this from its estimate, on average, has more than bit errors
SURENESS = 2.5  # a flip must bring a sample this many times nearer to what is expected
SMALLEST_BIT = 3  # errors below it are lost in the picture's own texture


@kernel
def keep_received(received: Plane, repaired: Plane, blocks: Blocks, side: int) -> None:
    """Put the received samples back over their estimates, flipping the bits that stand out."""
    residual = np.empty((side, side), np.int64)
    for block in range(len(blocks)):
        top, left = blocks[block, 0] * side, blocks[block, 1] * side
        if top + side > received.shape[0] or left + side > received.shape[1]:
            continue
        distance = 0
        for y in range(side):
            for x in range(side):
                residual[y, x] = np.int64(received[top + y, left + x]) - repaired[top + y, left + x]
                distance += abs(residual[y, x])
        if distance > UNLIKE * side * side:
            continue
        for y in range(side):
            for x in range(side):
                # The estimate errs here much as it does at the neighbours, mirrored at the edges.
                up, down = residual[abs(y - 1), x], residual[side - 1 - abs(side - 2 - y), x]
                west, east = residual[y, abs(x - 1)], residual[y, side - 1 - abs(side - 2 - x)]
                low = max(min(up, down), min(west, east))
                high = min(max(up, down), max(west, east))
                expected = repaired[top + y, left + x] + (low + high) / 2
                doubt = abs(high - low) / 2 + distance / side**2
                repaired[top + y, left + x] = _unflipped(
                    received[top + y, left + x], expected, doubt
                )


@kernel(inline=True)
def _unflipped(sample: int, expected: float, doubt: float) -> int:
    for bit in range(7, SMALLEST_BIT - 1, -1):
        flipped = np.int64(sample) ^ 1 << bit
        if SURENESS * (abs(flipped - expected) + doubt + 1) < abs(sample - expected):
            return int(flipped)
    return int(np.int64(sample))
