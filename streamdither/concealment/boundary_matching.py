"""Boundary matching, as Wang, Hannuksela, Varsa, Hourunranta and Gabbouj (2002) gave it to JM.

A lost block tries no motion and its four neighbours' vectors, and keeps the one under which its
outermost pixels differ least from those just outside it.
"""

import numpy as np

from streamdither.concealment.method import DamagedPicture, Planes
from streamdither.concealment.raw.padded import Blocks
from streamdither.concealment.vectors import fetch_block, predicted
from streamdither.frame import BLOCK, Mask, Motion, Plane
from streamdither.scanline.jit import kernel

LEAST_ACTIVITY = 0.25  # pixels, in the mean of the vectors' parts; below it blocks are only copied
SIDES = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])


def boundary_matched(damaged: DamagedPicture) -> Planes:
    lost, motion = damaged.lost, damaged.motion
    motion[lost] = 0
    if np.abs(np.nan_to_num(motion)).mean() >= LEAST_ACTIVITY:
        luma, before = damaged.planes[0].copy(), np.ascontiguousarray(damaged.earlier[0][0])
        _choose_vectors(luma, before, lost, np.array(_from_the_edges(lost)), motion)
    return predicted(damaged, motion, lost)


def _from_the_edges(lost: Mask) -> list[tuple[int, int]]:
    """Columns from the picture's sides inward, and each run in one from its intact ends inward."""
    rows, columns = lost.shape
    order = []
    for column in _alternating(list(range(columns))):
        ends = np.flatnonzero(np.diff(lost[:, column], prepend=False, append=False))
        for first, end in ends.reshape(-1, 2):
            run = list(range(first, end))
            run = run if end == rows else run[::-1] if first == 0 else _alternating(run)
            order += [(row, column) for row in run]
    return order


def _alternating(places: list[int]) -> list[int]:
    return [places[-1 - turn // 2 if turn % 2 else turn // 2] for turn in range(len(places))]


@kernel
def _choose_vectors(luma: Plane, before: Plane, lost: Mask, order: Blocks, motion: Motion) -> None:
    """Concealed neighbours count only for a block that has no intact one."""
    pending = lost.copy()
    for turn in range(len(order)):
        row, column = order[turn, 0], order[turn, 1]
        sides = _usable_sides(lost, row, column)
        if not sides.any():
            sides = _usable_sides(pending, row, column)
        top, left = row * BLOCK, column * BLOCK
        block = luma[top : top + BLOCK, left : left + BLOCK]
        fetch_block(before, float(top), float(left), block)
        least = _side_match(luma, top, left, sides)
        for side in range(len(SIDES)):
            y, x = row + SIDES[side, 0], column + SIDES[side, 1]
            if sides[side] and not np.isnan(motion[y, x, 0]):
                down, right = motion[y, x, 0], motion[y, x, 1]
                fetch_block(before, top + down, left + right, block)
                distortion = _side_match(luma, top, left, sides)
                if distortion < least:
                    least, motion[row, column, 0], motion[row, column, 1] = distortion, down, right
        fetch_block(before, top + motion[row, column, 0], left + motion[row, column, 1], block)
        pending[row, column] = False


@kernel(inner=True)
def _usable_sides(unusable: Mask, row: int, column: int) -> Mask:
    sides = np.zeros(len(SIDES), np.bool_)
    for side in range(len(SIDES)):
        y, x = row + SIDES[side, 0], column + SIDES[side, 1]
        sides[side] = 0 <= y < len(unusable) and 0 <= x < unusable.shape[1] and not unusable[y, x]
    return sides


@kernel(inner=True)
def _side_match(luma: Plane, top: int, left: int, sides: Mask) -> int:
    """The sum of the steps in luma across the block's usable sides."""
    bottom, right = min(top + BLOCK, len(luma)) - 1, min(left + BLOCK, luma.shape[1]) - 1
    total = np.int64(0)
    for side in range(len(SIDES)):
        if not sides[side]:
            continue
        down, across = SIDES[side, 0], SIDES[side, 1]
        for y in range(bottom if down > 0 else top, (top if down < 0 else bottom) + 1):
            for x in range(right if across > 0 else left, (left if across < 0 else right) + 1):
                total += abs(np.int64(luma[y, x]) - np.int64(luma[y + down, x + across]))
    return int(total)
