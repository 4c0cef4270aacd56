"""SSIM (Wang, Bovik, Sheikh and Simoncelli, 2004) and its forerunner UIQI (Wang and Bovik, 2002).

Both are the mean, over every square window that lies inside the pictures x and y, of

    (2 mx my + C1) (2 cov + C2) / ((mx² + my² + C1) (var x + var y + C2)).

One pass finds it from exact running sums, down the columns and then along the row. The row is cut
into strips, one for each vector lane, so that the sums along it need nothing from another lane.
A pixel's x and y travel as a pair of 16-bit numbers, since processors multiply two such pairs and
add the products in one instruction.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.metrics.psnr import PEAK, comparable
from streamdither.scanline.jit import kernel
from streamdither.scanline.memory import aligned_zeros
from streamdither.scanline.vector import (
    Vector,
    convert,
    evens,
    load,
    odds,
    reinterpret,
    shuffle,
    splat,
    store,
    total,
)

Pairs = NDArray[np.uint16]  # x in the low byte, y in the high

LANES = 16
COLUMN = 3 * LANES  # the three sums of one step
RUN = 32  # pairs copied at once
SSIM_SIDE, UIQI_SIDE = 7, 8
C1, C2 = (0.01 * PEAK) ** 2, (0.03 * PEAK) ** 2
NEGLIGIBLE = 1e-9  # beside a whole number; as UIQI's C1 and C2, it makes 0 / 0 count as 1


def ssim(reference: Plane, picture: Plane) -> float:
    """Of two planes, as scikit-image has it by default: 7x7 uniform windows, sample variances."""
    count = SSIM_SIDE**2
    return _similarity(reference, picture, SSIM_SIDE, C1 * count**2, C2 * count * (count - 1))


def uiqi(reference: Plane, picture: Plane) -> float:
    """The universal image quality index of two planes, over 8x8 windows."""
    return _similarity(reference, picture, UIQI_SIDE, NEGLIGIBLE, NEGLIGIBLE)


def _similarity(reference: Plane, picture: Plane, side: int, c1: float, c2: float) -> float:
    """`c1` and `c2` are scaled to go with sums in place of means."""
    reference, picture = comparable(reference, picture)
    if min(reference.shape) < side:
        padding = [(0, max(side - length, 0)) for length in reference.shape]
        reference, picture = (np.pad(plane, padding, "symmetric") for plane in (reference, picture))
    height, width = reference.shape
    across, down = width - side + 1, height - side + 1  # windows
    spacing = -(-across // LANES)  # from one strip to the next; they overlap by side - 1 pixels
    length = spacing + side - 1
    counted = _counted_windows(spacing, across)
    ring = np.zeros((side + 1, length * LANES), np.uint16)
    columns = aligned_zeros(((side + length) * COLUMN,), np.int32)
    constants = np.float32(c1), np.float32(c2)
    return _slide(reference, picture, constants, counted, ring, columns) / int(across * down)


@lru_cache(maxsize=16)
def _counted_windows(spacing: int, across: int) -> NDArray[np.float32]:
    return (np.arange(spacing)[:, None] + spacing * np.arange(LANES) < across).astype(np.float32)


@kernel
def _slide(
    reference: Plane,
    picture: Plane,
    constants: tuple[np.float32, np.float32],
    counted: NDArray[np.float32],
    ring: Pairs,
    columns: NDArray[np.int32],
) -> float:
    """The sum of the indices of the windows that are `counted`: the last strips can overhang.

    `ring` holds the window's rows and the one that is leaving; its zeros stand in above the top.
    `columns` holds, for the n pixels of a window, each column's (Σx, Σy), nΣ(x² + y²) and nΣ2xy,
    after a window's width of zeros.
    """
    depth, stride = ring.shape
    side = depth - 1
    line, strips = np.zeros(stride + RUN, np.uint16), np.zeros(stride + RUN, np.uint16)
    indices = 0.0
    for row in range(len(reference)):
        for x in range(reference.shape[1]):
            line[x] = reference[row, x] | picture[row, x] << 8
        _deal(line, len(counted), strips, ring[row % depth])
        entering, leaving = row % depth * stride, (row + 1) % depth * stride
        sums = squares = products = splat(0, np.int32, LANES)
        row_indices = splat(0, np.float32, LANES)
        for step in range(stride // LANES):
            new, old = _pairs(ring, entering + step * LANES), _pairs(ring, leaving + step * LANES)
            change, both = new - old, (new + old) * (side * side)  # as a² - b² = (a - b)(a + b)
            first, last = step * COLUMN, (step + side) * COLUMN
            packed_change = reinterpret(new, np.int32) - reinterpret(old, np.int32)
            sums += _advance(columns, first, last, packed_change)
            squares += _advance(columns, first + LANES, last + LANES, _dot(change, both))
            products += _advance(columns, first + 2 * LANES, last + 2 * LANES, _cross(change, both))
            if step >= side - 1:
                weight = load(counted, (step - side + 1) * LANES, LANES)
                row_indices += _index(sums, squares, products, constants) * weight
        if row >= side - 1:
            indices += total(convert(row_indices, np.float64))
    return indices


@kernel(inner=True)
def _deal(line: Pairs, spacing: int, strips: Pairs, out: Pairs) -> None:
    """Put pixel i of strip k at out[i * LANES + k]. Four riffles transpose sixteen strips.

    `line` and `strips` serve as scratch.
    """
    length = len(out) // LANES
    for strip in range(LANES):
        for at in range(0, length, RUN):  # what overruns a strip, the next one overwrites
            store(strips, strip * length + at, load(line, strip * spacing + at, RUN))
    half = len(out) // 2
    _riffle(strips, half, out)
    _riffle(out, half, strips)
    _riffle(strips, half, line)
    _riffle(line, half, out)


@kernel(inner=True)
def _riffle(source: Pairs, half: int, target: Pairs) -> None:
    second = source[half:]
    for at in range(half):
        target[2 * at], target[2 * at + 1] = source[at], second[at]


_swap = shuffle(lambda lanes: [lane ^ 1 for lane in range(lanes)])


@kernel(inline=True)
def _pairs(ring: Pairs, position: int) -> Vector:
    return convert(reinterpret(load(ring, position, LANES), np.uint8), np.int16)


@kernel(inline=True)
def _dot(pairs: Vector, others: Vector) -> Vector:
    """(a, b) and (c, d) give ac + bd."""
    products = convert(pairs, np.int32) * convert(others, np.int32)
    return evens(products, products) + odds(products, products)


@kernel(inline=True)
def _cross(pairs: Vector, others: Vector) -> Vector:
    """(a, b) and (c, d) give ad + bc."""
    return _dot(pairs, _swap(others, others))


@kernel(inline=True)
def _advance(columns: NDArray[np.int32], first: int, last: int, change: Vector) -> Vector:
    """Move the column at `last` down a row, and return its excess over the one at `first`."""
    column = load(columns, last, LANES) + change
    store(columns, last, column)
    return column - load(columns, first, LANES)


@kernel(inline=True)
def _index(
    sums: Vector, squares: Vector, products: Vector, constants: tuple[np.float32, np.float32]
) -> Vector:
    c1, c2 = constants
    means = reinterpret(sums, np.int16)
    mean_squares, mean_products = _dot(means, means), _cross(means, means)
    variances = convert(squares - mean_squares, np.float32)
    covariances = convert(products - mean_products, np.float32)
    agreement = (convert(mean_products, np.float32) + c1) * (covariances + c2)
    return agreement / ((convert(mean_squares, np.float32) + c1) * (variances + c2))
