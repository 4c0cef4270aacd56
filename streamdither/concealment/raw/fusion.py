"""Makes a lost block from the moved previous frame, the copy and the block's borders.

The frame's cell means are known: exactly where it is intact, and through dither noise where there
is the copy. They are compared with those of the moved previous frame P:

    block = P + gain * smooth(mismatch of means) - doubt * (P - smooth(P's means))

The gain is Wiener's: mismatch that the noise explains is ignored, so a still picture keeps all its
detail. The doubt is P's error over its error and detail together: at a cut it is one, and only the
copy is left. Whatever step then remains against an intact neighbour is spread into the block.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.raw.motion import Field
from streamdither.concealment.raw.padded import (
    COPIED,
    GUESSED,
    INTACT,
    LANES,
    PLACES,
    SURROUND,
    Blocks,
    cell_sums,
    lanes_between,
    patch_start,
    status_under,
)
from streamdither.concealment.raw.prediction import PATCH_ROWS, Patch, predict, store_row
from streamdither.frame import Plane
from streamdither.scanline import vector
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector

Maps = NDArray[np.float32]  # [map, row of cells, lane]
Place = tuple[int, int, int, int]  # a patch's padded y and x, its block's side, and a cell's

# The first two maps are interpolated. The others are energies, and are averaged.
MAPS = 6
MISMATCH, MEANS, POWER, NOISE, ERROR, DETAIL = range(MAPS)

SMOOTHNESS = 1.0  # in cells: how far a picture's brightness is correlated
AVERAGING = 1.1  # in cells: the standard deviation of the window over which energies are averaged
STRIPE = 4  # rows that share one gain and one doubt, which both change slowly
AGREEMENT = 0.25  # of the noise; with no more mismatch than this beyond it, P stands as it is
NOISE_MARGIN = 1.8  # the gain stays zero until the mismatch is this many times the noise
GUESS_VARIANCE = 150.0  # of a cell's mean that was only interpolated
# The error in P's detail, for each unit of mismatch with the copy, and of error in an intact cell.
MISMATCH_EVIDENCE, RING_EVIDENCE = 3.0, 1.0
SEAM = (0.55, 0.25, 0.05)  # the share of a step that reaches each pixel in from the border
TINY = 1e-3


def fuse(
    current: Plane,
    previous: Plane | None,
    status: Plane,
    blocks: Blocks,
    side: int,
    cell: int,
    noise: float,
    field: Field,
) -> None:
    """Overwrite the blocks, which hold their copy. `noise` is the variance of the copy's error."""
    intra = previous is None
    reference = current if previous is None else previous
    _fuser(side, cell)(
        current, reference, intra, status, blocks, noise, field, *weights(side, cell)
    )


@functools.cache
def weights(side: int, cell: int) -> tuple[Maps, Patch]:
    """Each lane's share of each cell, to interpolate and to average; and of a step at each edge."""
    pixels = PLACES.astype(np.int64)
    members = np.equal.outer(np.arange(-1, side // cell + 1), pixels // cell) / cell
    # The likeliest smooth curve with the given means: kriging, with Matern's 3/2 covariance.
    distance = np.abs(np.subtract.outer(pixels, pixels)) / (SMOOTHNESS * cell)
    covariance = 1e4 + (1 + distance) * np.exp(-distance)  # the constant leaves the level free
    interpolating = np.linalg.solve(members @ covariance @ members.T, members @ covariance)
    apart = np.subtract.outer(members @ pixels, pixels) / (AVERAGING * max(cell, STRIPE))
    averaging = np.exp(-(apart**2) / 2)
    seams = np.zeros((2, LANES), np.float32)
    seams[0, SURROUND : SURROUND + len(SEAM)] = SEAM
    seams[1, SURROUND + side - len(SEAM) : SURROUND + side] = SEAM[::-1]
    return np.array([interpolating, averaging / averaging.sum(axis=0)], np.float32), seams


@functools.cache
def _fuser(side: int, cell: int) -> Callable[..., None]:
    """With the sizes constant, the short loops unroll."""

    @kernel
    def fuse_blocks(
        current: Plane,
        previous: Plane,
        intra: bool,
        status: Plane,
        blocks: Blocks,
        noise: float,
        field: Field,
        spreading: Maps,
        seams: Patch,
    ) -> None:
        patch = np.empty((PATCH_ROWS, LANES), np.float32)
        maps = np.empty((MAPS, side // cell + 2, LANES), np.float32)
        for block in range(len(blocks)):
            y, x = patch_start(blocks, block, side)
            place = y, x, side, cell
            if intra:  # P is black and there is no noise, so the result is the smoothed copy
                for row in range(side + 2 * cell):
                    vector.store(patch, row * LANES, vector.splat(0, np.float32, LANES))
            else:
                predict(previous, blocks, block, side, cell, field, patch)
            misfit = _compare(current, status, place, 0.0 if intra else noise, patch, maps)
            if intra or misfit > AGREEMENT * noise:
                _weigh_guesses(status, place, misfit, intra, maps)
                _spread_across(maps, spreading, place)
                _blend(maps, spreading, place, patch)
            _join(current, status, place, seams, patch)

    return fuse_blocks


@kernel(inline=True)
def _compare(
    current: Plane, status: Plane, place: Place, noise: float, patch: Patch, maps: Maps
) -> float:
    """Set the maps for the block's cells and the ring's. Returns the mismatch beyond the noise."""
    y, x, side, cell = place
    excess = count = zero = vector.splat(0, np.float32, LANES)
    for band in range(maps.shape[1]):
        top = y + (band - 1) * cell
        sums = squares = differences = squared_differences = zero
        for row in range(cell):
            moved = vector.load(patch, (band * cell + row) * LANES, LANES)
            difference = _row(current, top + row, x) - moved
            sums += moved
            squares += moved * moved
            differences += difference
            squared_differences += difference * difference
        mean, mismatch = _cell_means(sums, cell), _cell_means(differences, cell)
        detail = vector.maximum(_cell_means(squares, cell) - mean * mean, 0)
        power = mismatch * mismatch
        ring_error = (_cell_means(squared_differences, cell) - power) * RING_EVIDENCE

        holds = status_under(status, top, x, side)
        known, dither = holds != GUESSED, vector.where(holds == COPIED, noise, zero)
        error = vector.where(holds == INTACT, ring_error, (power - dither) * MISMATCH_EVIDENCE)
        _set(maps, MISMATCH, band, mismatch)
        _set(maps, MEANS, band, mean)
        _set(maps, POWER, band, vector.where(known, power, zero))
        _set(maps, NOISE, band, dither * NOISE_MARGIN)
        _set(maps, ERROR, band, vector.where(known, error, zero))
        _set(maps, DETAIL, band, vector.where(known, detail, zero))
        known &= lanes_between(-cell, side + cell)
        excess += vector.where(known, power - dither, zero)
        count += vector.where(known, 1, zero)
    return float(max(vector.total(excess), 0) / (vector.total(count) + TINY))


@kernel(inline=True)
def _weigh_guesses(status: Plane, place: Place, misfit: float, intra: bool, maps: Maps) -> None:
    """An interpolated cell is believed only as far as the known cells show P to be wrong."""
    y, x, side, cell = place
    belief = 1.0 if intra else misfit / (misfit + GUESS_VARIANCE)
    for band in range(maps.shape[1]):
        guessed = status_under(status, y + (band - 1) * cell, x, side) == GUESSED
        mismatch = _get(maps, MISMATCH, band)
        _set(maps, MISMATCH, band, vector.where(guessed, mismatch * belief, mismatch))


@kernel(inline=True)
def _spread_across(maps: Maps, spreading: Maps, place: Place) -> None:
    """Turn each row of cells into a row of pixels, in place."""
    bands, cell = maps.shape[1], place[3]
    for band in range(bands):
        for kind in range(MAPS):
            row = vector.splat(0, np.float32, LANES)
            for column in range(bands):
                value = maps[kind, band, np.uint64(SURROUND + (column - 1) * cell)]
                row += _get(spreading, int(kind > MEANS), column) * value
            _set(maps, kind, band, row)


@kernel(inline=True)
def _spread_down(maps: Maps, kind: int, spreading: Maps, row: int) -> Vector:
    """A map, already spread across, at one row of pixels."""
    values = vector.splat(0, np.float32, LANES)
    for band in range(maps.shape[1]):
        weight = spreading[int(kind > MEANS), band, np.uint64(SURROUND + row)]
        values += _get(maps, kind, band) * weight
    return values


@kernel(inline=True)
def _blend(maps: Maps, spreading: Maps, place: Place, patch: Patch) -> None:
    """Turn the patch from P into the estimate, over the block and one pixel around it."""
    _, _, side, cell = place
    for top in range(0, side, STRIPE):
        middle = top + STRIPE // 2
        power = _spread_down(maps, POWER, spreading, middle) + TINY
        gain = vector.maximum(1 - _spread_down(maps, NOISE, spreading, middle) / power, 0)
        error = vector.maximum(_spread_down(maps, ERROR, spreading, middle), 0)
        doubt = error / (error + _spread_down(maps, DETAIL, spreading, middle) + TINY)
        for row in range(top - (top == 0), top + STRIPE + (top + STRIPE == side)):
            moved = vector.load(patch, (cell + row) * LANES, LANES)
            correction = gain * _spread_down(maps, MISMATCH, spreading, row)
            correction -= doubt * (moved - _spread_down(maps, MEANS, spreading, row))
            vector.store(patch, (cell + row) * LANES, moved + correction)


@kernel(inline=True)
def _join(current: Plane, status: Plane, place: Place, seams: Patch, patch: Patch) -> None:
    """Write the estimate, bent to meet the intact neighbours."""
    y, x, side, cell = place
    above = _step(current, status, place, patch, -1)
    below = _step(current, status, place, patch, side)
    for row in range(side):
        beside = _step(current, status, place, patch, row)
        values = vector.load(patch, (cell + row) * LANES, LANES)
        values += above * seams[0, SURROUND + row] + below * seams[1, SURROUND + row]
        values += vector.load(seams, 0, LANES) * vector.lane(beside, SURROUND - 1)
        values += vector.load(seams, LANES, LANES) * vector.lane(beside, SURROUND + side)
        store_row(current, (y + row) * current.shape[1] + x, side, values)


@kernel(inline=True)
def _step(current: Plane, status: Plane, place: Place, patch: Patch, row: int) -> Vector:
    """How far a row of the estimate is from the frame, in the lanes where that is intact."""
    y, x, side, cell = place
    step = _row(current, y + row, x) - vector.load(patch, (cell + row) * LANES, LANES)
    return vector.where(status_under(status, y + row, x, side) == INTACT, step, 0)


@kernel(inline=True)
def _cell_means(column_sums: Vector, cell: int) -> Vector:
    return cell_sums(column_sums, cell) * (1 / cell**2)


@kernel(inline=True)
def _row(padded: Plane, y: int, x: int) -> Vector:
    return vector.convert(vector.load(padded, y * padded.shape[1] + x, LANES), np.float32)


@kernel(inline=True)
def _get(maps: Maps, kind: int, band: int) -> Vector:
    return vector.load(maps, (kind * maps.shape[1] + band) * LANES, LANES)


@kernel(inline=True)
def _set(maps: Maps, kind: int, band: int, values: Vector) -> None:
    vector.store(maps, (kind * maps.shape[1] + band) * LANES, values)
