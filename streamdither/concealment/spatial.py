"""Fills holes from the pixels around them."""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Mask, Plane
from streamdither.picture.planes import MID_GREY
from streamdither.scanline.jit import kernel

NOWHERE = -1


def interpolate(plane: Plane, lost: Mask, side: int) -> None:
    """Overwrite the lost squares of `side` pixels, in place. If all are lost they turn grey.

    A pixel becomes the mean of the nearest intact pixel above, below, left and right of it, each
    weighted by the inverse of its distance.
    """
    if lost.all():
        plane[:] = MID_GREY
        return
    filled = np.ascontiguousarray(plane)
    # A square with nothing intact in its row or its column sees filled ones the second time.
    for _ in range(2):
        if lost.any():
            _fill(filled, np.ascontiguousarray(lost), side)
            lost = np.outer(lost.all(axis=1), lost.all(axis=0))
    plane[:] = filled


@kernel(fastmath=True)
def _fill(plane: Plane, lost: Mask, side: int) -> None:
    rows, columns = lost.shape
    above, below = np.empty(columns, np.int64), np.empty(columns, np.int64)
    for row in range(rows):
        left = right = NOWHERE
        for column in range(columns):
            if not lost[row, column]:
                continue
            if row == 0 or not lost[row - 1, column]:
                above[column] = row * side - 1
                below[column] = _end_of_run(lost[row:, column], row, side)
            if column == 0 or not lost[row, column - 1]:
                left, right = column * side - 1, _end_of_run(lost[row, column:], column, side)
            up, down = above[column], below[column]
            if max(up, down, left, right) == NOWHERE:
                continue
            for y in range(row * side, min((row + 1) * side, plane.shape[0])):
                for x in range(column * side, min((column + 1) * side, plane.shape[1])):
                    north, south = _nearness(y, up), _nearness(y, down)
                    west, east = _nearness(x, left), _nearness(x, right)
                    total = north * plane[up, x] + south * plane[down, x]
                    total += west * plane[y, left] + east * plane[y, right]
                    plane[y, x] = np.uint8(total / (north + south + west + east) + 0.5)


@kernel(inline=True)
def _end_of_run(lost: NDArray[np.bool_], first: int, side: int) -> int:
    """The first pixel after a run of lost squares that begins at square `first`."""
    for index in range(len(lost)):
        if not lost[index]:
            return (first + index) * side
    return NOWHERE


@kernel(inline=True)
def _nearness(here: int, there: int) -> np.float32:
    return np.float32(there != NOWHERE) / np.float32(abs(here - there))
