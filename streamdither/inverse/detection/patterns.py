"""Tells kinds of dither apart, and from none, by how often each 3x3 pattern occurs.

A pattern says of each neighbour whether it is darker than the centre, equal, or lighter, which
serves any number of levels. A learned linear model turns the patterns' shares into odds.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.learned.stored import learned
from streamdither.scanline.jit import kernel

KINDS = ("none", "unknown", "floyd-steinberg", "serpentine", "wide", "atkinson", "ordered")
PATTERNS = 3**8
FLAT = PATTERNS // 2  # every neighbour equal
SAMPLED_PIXELS = 100_000

# Any dither has dots that stand out from both neighbours, across or down, unlike ramps and shapes.
_ABOVE, _LEFT, _RIGHT, _BELOW = (np.arange(PATTERNS) // 3**digit % 3 - 1 for digit in (6, 4, 3, 1))
STANDS_OUT = (_LEFT * _RIGHT > 0) | (_ABOVE * _BELOW > 0)
FEWEST_STANDING_OUT, LEAST_SHARE_STANDING_OUT = 32, 0.03
CERTAINLY_NONE = np.array([10 * (kind == "none") for kind in KINDS], np.float32)


def pattern_counts(plane: Plane) -> NDArray[np.int32]:
    """Flat areas say nothing, so they are left out."""
    counts = np.zeros(PATTERNS, np.int32)
    _count(plane, plane.size // SAMPLED_PIXELS | 1, counts)
    counts[FLAT] = 0
    return counts


def shares_of(counts: NDArray[np.int32]) -> Floats:
    return np.asarray(counts / max(counts.sum(), 1), np.float32)


def log_odds(plane: Plane, two_levels: bool) -> Floats:
    """Of each of KINDS."""
    weights = learned("detector")["two-levels" if two_levels else "more-levels"]
    counts = pattern_counts(plane)
    if counts[STANDS_OUT].sum() < FEWEST_STANDING_OUT + LEAST_SHARE_STANDING_OUT * counts.sum():
        return CERTAINLY_NONE
    shares = shares_of(counts)
    seen = np.flatnonzero(shares)
    return np.asarray(shares[seen] @ weights[seen].astype(np.float32))


@kernel
def _count(plane: Plane, row_stride: int, counts: NDArray[np.int32]) -> None:
    height, width = plane.shape
    numbers = np.zeros(max(width - 2, 0), np.uint16)
    for y in range(1, height - 1, row_stride):
        centres = plane[y][1:]
        for neighbour in range(9):
            if neighbour != 4:
                others = plane[y - 1 + neighbour // 3][neighbour % 3 :]
                for x in range(len(numbers)):
                    numbers[x] = (
                        3 * numbers[x] + (others[x] >= centres[x]) + (others[x] > centres[x])
                    )
        for x in range(len(numbers)):
            counts[numbers[x]] += 1
            numbers[x] = 0
