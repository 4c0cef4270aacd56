"""Keeps diffused dots where they were while the picture stands still.

The choice of each dot leans towards its last value, and the true error is still diffused, so the
tone stays right and nothing trails. Leaning costs fine detail where the picture moves, so it
fades with the change since the last frame, block by block. At a cut there is none.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import BLOCK, Plane
from streamdither.scanline.jit import kernel

# In 256ths. It is under a half, so that a lone dot cannot outlast the tone that called for it.
FIRMEST_HOLD = 127
# Changes are in grey levels, between the means of small patches, in which noise mostly cancels.
PATCH = 4
CUT_CHANGE = 20.0
# The change that halves the hold. A palette's dots have more ways to flip, and lose less by it.
GREY_HALVING, COLOUR_HALVING = 0.7, 3.0
# A block's own change counts for less than the typical block's, since each dot that is let go
# unsettles its neighbours. But a block that is still is held however much the rest moves.
OWN_CHANGE_WEIGHT = 1 / 16
STILL_BLOCK_WEIGHT = 4


class PreviousDots(NamedTuple):
    """The last frame's dots, and how firmly to hold each: `holds[y // BLOCK, x]`."""

    dots: Plane
    holds: Plane


NO_PREVIOUS_DOTS = PreviousDots(np.empty((0, 0), np.uint8), np.empty((0, 0), np.uint8))


def recall(
    picture: Plane, last_picture: Plane, last_dots: Plane, firmness: float = 1
) -> PreviousDots:
    """What to lean towards in dithering a grey or RGB picture."""
    if picture.shape != last_picture.shape:
        return NO_PREVIOUS_DOTS
    change = block_changes(picture, last_picture)
    if change.mean() >= CUT_CHANGE:
        return NO_PREVIOUS_DOTS
    changed = np.sort(change[change > 0])  # black bars say nothing of how the picture moves
    typical = changed[len(changed) // 2] if len(changed) else 0
    unrest = np.minimum(typical, STILL_BLOCK_WEIGHT * change) + OWN_CHANGE_WEIGHT * change
    halving = GREY_HALVING if picture.ndim == 2 else COLOUR_HALVING
    holds = np.where(change < CUT_CHANGE, firmness * FIRMEST_HOLD / (1 + unrest / halving), 0)
    return PreviousDots(last_dots, holds.astype(np.uint8).repeat(BLOCK, axis=1))


def block_changes(picture: Plane, last_picture: Plane) -> NDArray[np.float32]:
    """For each block, the mean over its patches of |mean difference|.

    A patch of RGB is PATCH samples wide, whichever channels they are of.
    """
    height, width = picture.shape[:2]
    rows, last_rows = picture.reshape(height, -1), last_picture.reshape(height, -1)
    changes = np.empty((-(-height // BLOCK), -(-width // BLOCK)), np.float32)
    samples = changes.shape[1] * BLOCK * (rows.shape[1] // width)
    columns, patches = np.empty(samples, np.int16), np.empty(samples // PATCH, np.int16)
    _measure_changes(rows, last_rows, columns, patches, changes)
    return changes


@kernel
def _measure_changes(
    picture: Plane,
    last: Plane,
    columns: NDArray[np.int16],
    patches: NDArray[np.int16],
    changes: NDArray[np.float32],
) -> None:
    height, width = picture.shape
    across = len(patches) // changes.shape[1]
    for block_row in range(len(changes)):
        top, bottom = block_row * BLOCK, min((block_row + 1) * BLOCK, height)
        patches.fill(0)
        for patch_top in range(top, bottom, PATCH):
            columns.fill(0)
            for y in range(patch_top, min(patch_top + PATCH, bottom)):
                now, then = picture[y], last[y]
                for x in range(width):
                    columns[x] += np.int16(now[x]) - np.int16(then[x])
            for patch in range(len(patches)):
                difference = 0
                for x in range(PATCH):
                    difference += columns[np.uintp(patch * PATCH + x)]
                patches[patch] += abs(np.int16(difference))
        for block in range(changes.shape[1]):
            total = 0
            for patch in range(across):
                total += patches[block * across + patch]
            samples = min(across * PATCH, width - block * across * PATCH) * (bottom - top)
            changes[block_row, block] = total / samples
