"""Motion estimation: where lost blocks were in the previous frame, by copy and neighbours."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.raw.matching import PAIRS, ROWS_READ, MatchArea, Weights, cost, weigh
from streamdither.concealment.raw.padded import Blocks, patch_start
from streamdither.frame import BLOCK, Plane
from streamdither.scanline.jit import kernel

# [row, column, part]: down and right to where that part of a block was, in STEPS.
Field = NDArray[np.int64]

STEPS = 8  # in a pixel
PARTS = 5  # the whole block, then its quarters in raster order
REACH = 48  # pixels

# Weighted mean differences above which the quarters are searched too, and far vectors are tried.
FAIR_MATCH, POOR_MATCH = 4, 8
# The cost of each pixel, up to a few, from the expected vector. It decides where little is known.
PENALTY, PENALTY_REACH = 150, 8
INFINITE = 1 << 60  # more than any cost
MOST_ROUNDS = 24
DEAD_ZONE = 1  # steps; a vector no longer than this is noise on a still picture
DISAGREEMENT = 8 * STEPS  # between the quartiles of nine neighbouring vectors

NEIGHBOURS = np.array([(0, 0), (0, -1), (-1, 0), (-1, 1), (0, 1), (1, 0)])
RECENT = 2  # the vectors found last, wherever that was, follow a pan at once
DIAMOND = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])
_DIRECTIONS = np.array([*DIAMOND, (-0.7, -0.7), (-0.7, 0.7), (0.7, -0.7), (0.7, 0.7)])
STAR = np.rint(np.multiply.outer([2, 5, 9, 14, 22], _DIRECTIONS)).astype(np.int64).reshape(-1, 2)


def still_field(grid: tuple[int, ...]) -> Field:
    return np.zeros((*grid, PARTS, 2), np.int64)


def estimate_motion(
    current: Plane,
    previous: Plane,
    status: Plane,
    blocks: Blocks,
    field: Field,
    shrink: int = ROWS_READ,
    quarters: bool = False,
) -> None:
    """Update `field` at the blocks, on two padded lumas. Its old vectors are candidates."""
    _searcher(max(shrink, ROWS_READ))(current, previous, status, blocks, quarters, field)


def agreed_motion(field: Field) -> Field:
    """The median of each block's neighbourhood, or no motion where they disagree, as at a cut."""
    padded = np.pad(field[:, :, 0], ((1, 1), (1, 1), (0, 0)), mode="edge")
    nearby = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(0, 1))
    ranked = np.sort(nearby.reshape(*nearby.shape[:3], -1))
    spread = (ranked[..., 6] - ranked[..., 2]).sum(axis=2, keepdims=True)
    return np.where(spread > DISAGREEMENT, 0, ranked[..., 4])[:, :, None].repeat(PARTS, axis=2)


@functools.cache
def _searcher(cell: int) -> Callable[..., None]:
    """With the cell's size a constant, the loops over its rows unroll."""

    @kernel
    def search(
        current: Plane, previous: Plane, status: Plane, blocks: Blocks, quarters: bool, field: Field
    ) -> None:
        weights = np.empty((BLOCK // cell + 2, 2, PAIRS), np.uint16)
        tries = np.empty((len(STAR), 3), np.int64)  # down, right and cost
        for block in range(len(blocks)):
            y, x = patch_start(blocks, block, BLOCK)
            row, column = blocks[block, 0], blocks[block, 1]
            _predict_vector(field, row, column)
            for part in range(PARTS):
                side = BLOCK // 2 if part else BLOCK
                top, left = max(part - 1, 0) // 2 * side, max(part - 1, 0) % 2 * side
                unit = weigh(status, y + top, x, left, side, cell, weights)
                area = (y + top - cell) * current.shape[1] + x, side // cell + 2
                guesses = _list_candidates(field, blocks, block, tries)
                limits = (FAIR_MATCH * unit, INFINITE) if part else (-1, POOR_MATCH * unit)
                down, right, least = _diamond_search(
                    current, previous, area, cell, weights, tries, guesses, limits
                )
                if part and least < 0:
                    continue
                for each in range(part, part + 1 if part else PARTS):
                    field[row, column, each, 0] = down
                    field[row, column, each, 1] = right
                if part == 0 and (least <= FAIR_MATCH * unit or not quarters):
                    break

    return search


@kernel(inline=True)
def _diamond_search(
    current: Plane,
    previous: Plane,
    area: MatchArea,
    cell: int,
    weights: Weights,
    tries: Blocks,
    count: int,
    limits: tuple[int, int],
) -> tuple[int, int, int]:
    """Go downhill from the best of the first `count` tries. Returns the vector and its cost.

    The very first try is the expected one. If it is within the first limit, the cost is -1 and
    there is no search.
    A walk that ends above the second limit leaps, once, and goes on.
    """
    enough, poor = limits
    home = tries[0, 0], tries[0, 1]
    best, down, right = INFINITE, 0, 0
    left_behind = INFINITE, 0, 0  # the last step's start, whose cost need not be found again
    walking = False
    for _ in range(MOST_ROUNDS):
        before = best, down, right
        for index in range(count):
            dy, dx = _within_reach(tries[index, 0]), _within_reach(tries[index, 1])
            found = left_behind[0]
            if found == INFINITE or dy != left_behind[1] or dx != left_behind[2]:
                found = cost(current, previous, area, dy * current.shape[1] + dx, cell, weights)
                found += PENALTY * min(abs(dy - home[0]) + abs(dx - home[1]), PENALTY_REACH)
            if found <= enough:
                return 0, 0, -1
            tries[index, 2], enough = found, -1
            if found < best:
                best, down, right = found, dy, dx
        left_behind = before
        if best < before[0] or not walking:
            walking, count = True, _around(down, right, DIAMOND, tries)
        elif best > poor:
            walking, count, poor = False, _around(down, right, STAR, tries), INFINITE
        else:
            down = down * STEPS + _fraction(tries[0, 2], best, tries[1, 2])
            right = right * STEPS + _fraction(tries[2, 2], best, tries[3, 2])
            moves = max(abs(down), abs(right)) > DEAD_ZONE
            return down * moves, right * moves, best
    return down * STEPS, right * STEPS, best


@kernel(inline=True)
def _predict_vector(field: Field, row: int, column: int) -> None:
    """Set a block's vector to the median of its last one and those above it and to its left."""
    for axis in range(2):
        own = field[row, column, 0, axis]
        above = field[max(row - 1, 0), column, 0, axis]
        left = field[row, max(column - 1, 0), 0, axis]
        field[row, column, 0, axis] = max(min(above, left), min(max(above, left), own))


@kernel(inline=True)
def _list_candidates(field: Field, blocks: Blocks, block: int, tries: Blocks) -> int:
    """List the distinct whole vectors of this block, those nearby and just done, and none."""
    count = 0
    for guess in range(len(NEIGHBOURS) + RECENT + 1):
        row, column = blocks[block, 0], blocks[block, 1]
        if guess < len(NEIGHBOURS):
            row = min(max(row + NEIGHBOURS[guess, 0], 0), field.shape[0] - 1)
            column = min(max(column + NEIGHBOURS[guess, 1], 0), field.shape[1] - 1)
        else:
            earlier = max(block - 1 - (guess - len(NEIGHBOURS)), 0)
            row, column = blocks[earlier, 0], blocks[earlier, 1]
        down = (field[row, column, 0, 0] + STEPS // 2) // STEPS
        right = (field[row, column, 0, 1] + STEPS // 2) // STEPS
        if guess == len(NEIGHBOURS) + RECENT:
            down = right = 0
        new = True
        for index in range(count):
            new &= (tries[index, 0] != down) | (tries[index, 1] != right)
        tries[count, 0], tries[count, 1] = down, right
        count += new
    return count


@kernel(inline=True)
def _around(down: int, right: int, pattern: Blocks, tries: Blocks) -> int:
    for index in range(len(pattern)):
        tries[index, 0], tries[index, 1] = down + pattern[index, 0], right + pattern[index, 1]
    return len(pattern)


@kernel(inline=True)
def _within_reach(pixels: int) -> int:
    return min(max(pixels, -REACH), REACH)


@kernel(inline=True)
def _fraction(before: int, least: int, after: int) -> int:
    """Where the parabola through three costs a pixel apart is lowest, in steps from the middle."""
    curvature = before + after - 2 * least
    return round(STEPS * (before - after) / (2 * curvature)) if curvature > 0 else 0
