"""Predictions of a lost block that do not stake everything on one vector.

The vectors of the neighbours, and those near the block's own, each give a prediction. At each
pixel these are averaged by how well they fit what is known around that pixel, so the two sides of
a moving edge follow different vectors, and doubt turns into blur.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.raw.motion import PARTS, STEPS, Field
from streamdither.concealment.raw.padded import (
    COPIED,
    INTACT,
    LANES,
    PLACES,
    SURROUND,
    Blocks,
    cell_sums,
    patch_start,
    status_under,
)
from streamdither.concealment.raw.prediction import PATCH_ROWS, PHASES, Patch, fetch, predict
from streamdither.frame import BLOCK, Plane
from streamdither.scanline import vector
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector

Floats = NDArray[np.float32]

CELL = 4  # pixels along one sample of the copy
SIDE = BLOCK + 2 * CELL  # of what is predicted: the block and a ring of cells
BANDS = LANES // CELL  # cells each way on which the fit is judged, which is one ring more

# The mean by the fit over a narrow window and over a wide one, the variance about the first, and
# the prediction along the block's own vectors.
KINDS = 4
NARROW, WIDE, VARIANCE, OWN = range(KINDS)

WINDOW_WIDTHS = (3.5, 7.0)  # standard deviations, in pixels
INTACT_WEIGHT = 0.5  # of a squared difference of pixels, against one of cells' means
LEAST_MISFIT = 2.0
BEST_ODDS = 10.0  # on a misfit's ratio, so that its sixteenth power stays finite
STRIPE = 2  # rows that share their weights


def _nearby() -> Blocks:
    """Departures from the block's vector, in STEPS: on rings that thin out with distance."""
    rings = ((0.3, 4), (0.6, 8), (1.2, 8), (2, 8), (3.5, 8), (6, 8))
    points = [
        radius * STEPS * np.exp(2j * np.pi * (turn + number % 2 / 2) / count)
        for number, (radius, count) in enumerate(rings)
        for turn in range(count)
    ]
    return np.rint([(point.imag, point.real) for point in points]).astype(np.int64)


def _windows() -> Floats:
    """[window, cell, lane]: the weight of a cell's misfit at a pixel, across or down."""
    apart = np.subtract.outer(PLACES.reshape(BANDS, CELL).mean(axis=1), PLACES)
    weights = np.array([np.exp(-((apart / width) ** 2) / 2) for width in WINDOW_WIDTHS])
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


NEARBY, WINDOWS = _nearby(), _windows()
MOST_VECTORS = 9 * PARTS + len(NEARBY) + 1


@kernel
def hypotheses(
    known: Plane, previous: Plane, status: Plane, blocks: Blocks, field: Field
) -> Floats:
    """[block, kind, row, lane]. `known` is the padded frame with its copy in the holes."""
    out = np.empty((len(blocks), KINDS, SIDE, LANES), np.float32)
    vectors = np.empty((MOST_VECTORS, 2), np.int64)
    own = np.empty((PATCH_ROWS, LANES), np.float32)
    patch = np.empty_like(own)
    misfits = np.empty((len(WINDOWS), BANDS, LANES), np.float32)
    own_misfits = np.empty_like(misfits)
    sums = np.empty((len(WINDOWS), SIDE, 3, LANES), np.float32)
    for block in range(len(blocks)):
        y, x = patch_start(blocks, block, BLOCK)
        predict(previous, blocks, block, BLOCK, SURROUND, field, own)
        _judge(known, status, y, x, own, own_misfits)
        sums[:] = 0
        _vote(own, own, own_misfits, own_misfits, sums)
        for each in range(_list_vectors(field, blocks[block, 0], blocks[block, 1], vectors)):
            down, right = vectors[each, 0] * PHASES // STEPS, vectors[each, 1] * PHASES // STEPS
            fetch(previous, y - SURROUND, x, LANES, down, right, patch, 0)
            _judge(known, status, y, x, patch, misfits)
            _vote(patch, own, misfits, own_misfits, sums)
        _count_votes(own, sums, out[block])
    return out


@kernel(inner=True)
def _list_vectors(field: Field, row: int, column: int, vectors: Blocks) -> int:
    """Standing still, the vectors of nine blocks, and those near the middle one's; each once."""
    count = _listed(vectors, 0, 0, 0)
    for near_row in range(max(row - 1, 0), min(row + 2, field.shape[0])):
        for near_column in range(max(column - 1, 0), min(column + 2, field.shape[1])):
            for part in range(PARTS):
                found = field[near_row, near_column, part]
                count = _listed(vectors, count, found[0], found[1])
    down, right = field[row, column, 0, 0], field[row, column, 0, 1]
    for each in range(len(NEARBY)):
        count = _listed(vectors, count, down + NEARBY[each, 0], right + NEARBY[each, 1])
    return count


@kernel(inline=True)
def _listed(vectors: Blocks, count: int, down: int, right: int) -> int:
    for each in range(count):
        if vectors[each, 0] == down and vectors[each, 1] == right:
            return count
    vectors[count, 0], vectors[count, 1] = down, right
    return count + 1


@kernel(inner=True)
def _judge(known: Plane, status: Plane, y: int, x: int, patch: Patch, misfits: Floats) -> None:
    """Each band's misfit, pooled across: by pixels where intact, by cells where copied."""
    zero = vector.splat(0, np.float32, LANES)
    for band in range(BANDS):
        top = y - SURROUND + band * CELL
        differences = squares = zero
        for row in range(CELL):
            samples = vector.load(known, (top + row) * known.shape[1] + x, LANES)
            difference = vector.convert(samples, np.float32) - _line(patch, band * CELL + row)
            differences += difference
            squares += difference * difference
        mismatch = cell_sums(differences, CELL) * (1 / CELL**2)
        holds = status_under(status, top, x, BLOCK)
        of_pixels = cell_sums(squares, CELL) * (INTACT_WEIGHT / CELL**2)
        misfit = vector.where(holds == COPIED, mismatch * mismatch, zero)
        vector.store(misfits, band * LANES, vector.where(holds == INTACT, of_pixels, misfit))
        narrow = wide = zero
        for column in range(BANDS):
            narrow += _line(WINDOWS, column) * misfits[0, band, column * CELL]
            wide += _line(WINDOWS, BANDS + column) * misfits[0, band, column * CELL]
        vector.store(misfits, band * LANES, narrow)
        vector.store(misfits, (BANDS + band) * LANES, wide)


@kernel(inner=True)
def _vote(patch: Patch, own: Patch, misfits: Floats, own_misfits: Floats, sums: Floats) -> None:
    """Add the weight, and the weighted departure from `own` and its square.

    weight = (own misfit / misfit)^8 in the narrow window, and ^16 in the wide: the likelihood
    of that many errors whose variance is unknown.
    """
    for window in range(len(WINDOWS)):
        for top in range(0, SIDE, STRIPE):
            odds = _pooled_down(own_misfits, window, top) / _pooled_down(misfits, window, top)
            weight = vector.minimum(odds, BEST_ODDS)
            weight = vector.maximum(weight, 1 / BEST_ODDS)
            for _ in range(3 + window):
                weight *= weight
            for row in range(top, top + STRIPE):
                departure = _line(patch, CELL + row) - _line(own, CELL + row)
                term = weight
                for power in range(3):
                    at = (window * SIDE + row) * 3 + power
                    vector.store(sums, at * LANES, _line(sums, at) + term)
                    term *= departure


@kernel(inline=True)
def _pooled_down(misfits: Floats, window: int, row: int) -> Vector:
    pooled = vector.splat(LEAST_MISFIT, np.float32, LANES)
    for band in range(BANDS):
        pooled += _line(misfits, window * BANDS + band) * WINDOWS[window, band, CELL + row]
    return pooled


@kernel(inner=True)
def _count_votes(own: Patch, sums: Floats, out: Floats) -> None:
    for row in range(SIDE):
        for lane in range(LANES):
            narrow, wide, moved = sums[NARROW, row], sums[WIDE, row], own[CELL + row, lane]
            departure = narrow[1, lane] / narrow[0, lane]
            out[NARROW, row, lane] = moved + departure
            out[WIDE, row, lane] = moved + wide[1, lane] / wide[0, lane]
            out[VARIANCE, row, lane] = max(narrow[2, lane] / narrow[0, lane] - departure**2, 0)
            out[OWN, row, lane] = moved


@kernel(inline=True)
def _line(lines: Floats, number: int) -> Vector:
    return vector.load(lines, number * LANES, LANES)
