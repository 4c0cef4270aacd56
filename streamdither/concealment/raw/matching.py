"""How well a place in the previous frame matches a lost square of this one.

It is judged over the square and a ring around it: pixel by pixel where the frame is intact, and by
the means of cells where there is only the copy. With no copy this is boundary matching.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.raw.padded import (
    COPIED,
    INTACT,
    LANES,
    cell_sums,
    lanes_between,
    status_under,
)
from streamdither.frame import BLOCK, Plane
from streamdither.scanline import vector
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector

Weights = NDArray[np.uint16]  # [row of cells, as pixels or as a cell, pair of lanes]
MatchArea = tuple[int, int]  # its first lane's place in the padded plane, and its rows of cells

ROWS_READ = 4  # of each cell, evenly spaced; smaller cells' means would be mostly dither noise
PAIRS = LANES // 2
RING_WEIGHT, COPY_WEIGHT, NEARBY_COPY_WEIGHT = 3, 3, 2


@kernel(inline=True)
def weigh(status: Plane, y: int, x: int, left: int, side: int, cell: int, weights: Weights) -> int:
    """Set the weights for a square `left` pixels into a block, and its ring.

    Returns the cost that a difference of one everywhere would have.
    """
    inside, near = lanes_between(left, left + side), lanes_between(left - cell, left + side + cell)
    total = nothing = vector.splat(0, np.uint16, LANES)
    for band in range(side // cell + 2):
        holds = status_under(status, y + (band - 1) * cell, x, BLOCK)
        middle = COPY_WEIGHT if 0 < band <= side // cell else NEARBY_COPY_WEIGHT
        as_pixels = vector.where(near & (holds == INTACT), RING_WEIGHT, nothing)
        as_cell = vector.where(inside, middle, nothing + NEARBY_COPY_WEIGHT)
        as_cell = vector.where(near & (holds == COPIED), as_cell, nothing)
        vector.store(weights, band * LANES, vector.evens(as_pixels, as_pixels))
        vector.store(weights, band * LANES + PAIRS, vector.evens(as_cell, as_cell))
        total += as_pixels + as_cell
    return int(np.int64(vector.total(total))) * ROWS_READ


@kernel(inline=True)
def cost(
    current: Plane, previous: Plane, area: MatchArea, shift: int, cell: int, weights: Weights
) -> int:
    """The weighted sum of |difference| over intact pixels, and |mean difference| over the copy.

    Work stays in bytes down each cell's columns: their sums stop at 255, and their means round up.
    """
    start, bands = area
    stride = current.shape[1] * (cell // ROWS_READ)
    total = vector.splat(0, np.uint16, PAIRS)
    for band in range(bands):
        first = start + band * ROWS_READ * stride
        new, old = _four_rows(current, first, stride), _four_rows(previous, first + shift, stride)
        columns = _saturating_sum(
            _saturating_sum(_distance(new[0], old[0]), _distance(new[1], old[1])),
            _saturating_sum(_distance(new[2], old[2]), _distance(new[3], old[3])),
        )
        total += _pair_sums(columns) * vector.load(weights, band * LANES, PAIRS)
        means = _mean(_mean(old[0], old[1]), _mean(old[2], old[3]))
        # The copy is flat over each cell, so one row of it is its mean.
        of_new, of_old = (
            cell_sums(_pair_sums(new[0]), cell // 2),
            cell_sums(_pair_sums(means), cell // 2),
        )
        of_cells = _distance(of_new, of_old) * (2 * ROWS_READ // cell)
        total += of_cells * vector.load(weights, band * LANES + PAIRS, PAIRS)
    return int(vector.total(vector.convert(total, np.int32)))


@kernel(inline=True)
def _four_rows(padded: Plane, first: int, stride: int) -> tuple[Vector, Vector, Vector, Vector]:
    return (
        vector.load(padded, first, LANES),
        vector.load(padded, first + stride, LANES),
        vector.load(padded, first + 2 * stride, LANES),
        vector.load(padded, first + 3 * stride, LANES),
    )


@kernel(inline=True)
def _distance(one: Vector, other: Vector) -> Vector:
    return vector.maximum(one, other) - vector.minimum(one, other)


@kernel(inline=True)
def _saturating_sum(one: Vector, other: Vector) -> Vector:
    return vector.minimum(one, other ^ 255) + other


@kernel(inline=True)
def _mean(one: Vector, other: Vector) -> Vector:
    """Rounded up. LLVM knows this form for one instruction."""
    total = vector.convert(one, np.uint16) + vector.convert(other, np.uint16)
    return vector.convert(total + 1 >> 1, np.uint8)


@kernel(inline=True)
def _pair_sums(samples: Vector) -> Vector:
    pairs = vector.reinterpret(samples, np.uint16)
    return (pairs & 255) + (pairs >> 8)
