"""Fills lost macroblocks from the frame before, along motion that the copy helps to choose.

The vectors of the frames before and after give each macroblock an expected motion. How far the
true motion departs from that varies slowly over the picture, so evidence on the departure is
pooled among neighbours: from the copy's dots where the picture is lost, and from the decoded
vectors where it is intact. The result is a mean and a spread, and the spread blurs the fill.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.coded.compensation import compensate
from streamdither.concealment.coded.copy import CODED, MISSING, STILL, Copy
from streamdither.concealment.coded.grids import Grid, local_mean, pool
from streamdither.frame import Mask, Motion, Plane
from streamdither.h264.headers import MACROBLOCK
from streamdither.scanline.jit import kernel

# The departures that are tried, in pixels, down and across alike.
STEPS = np.array([-18, -13, -9, -6, -4, -2, -1, 0, 1, 2, 4, 6, 9, 13, 18], np.float32)
DEPARTURES = np.stack(np.meshgrid(STEPS, STEPS, indexing="ij"), axis=-1).reshape(-1, 2)
AREAS = np.outer(np.gradient(STEPS), np.gradient(STEPS)).reshape(-1)  # that each stands for
POWERS = np.column_stack([np.ones_like(AREAS), DEPARTURES, DEPARTURES**2])

HINT_FALLOFF = 0.035  # the weight of the next macroblock's vectors
LEAST_VARIANCE = 0.15  # of the departure, in square pixels
DISAGREEMENT = 1.0  # of the hints' variance that carries over to the departure
SPEED_VARIANCE = 0.04  # of the squared speed, likewise
LONGEST_COAST = 8  # frames of an outage through which the motion is taken to have gone on
TAILS = 2.5  # the exponent of the departure's Student distribution
EVIDENCE_FALLOFF = 0.72  # the weight of the next macroblock's evidence
COPY_TRUST = VECTOR_TRUST = 0.3  # under 1, since neighbours' errors are not independent
MISMATCH = 30.0  # variance of a cell's mean that even the right motion leaves
OUTLIER = 6.0  # the most that one cell can count against a departure
BLUR = 0.35  # of the standard deviation
STILL_SPEED = 0.2  # pixels; under this, a tile that the copy calls still is held as it is


def conceal(
    planes: tuple[Plane, ...],
    previous: tuple[Plane, ...],
    lost: Mask,
    hints: Motion,
    copy: Copy | None,
    held: int = 0,
) -> tuple[tuple[Plane, ...], Motion]:
    """The picture with its lost macroblocks filled, and the motion of every macroblock.

    `hints` holds the motion of the frame before, of this frame and of the frame after.
    `held` is the number of frames for which `previous` stood still while the scene went on.
    """
    expected, variance = _expected_motion(hints[::2], hints[1])
    frames = 1 + held  # that the motion has to make up for
    moving = np.minimum(np.abs(expected).max(axis=-1), 1) ** 2
    variance *= 1 + (frames**2 - 1) * moving
    if held <= LONGEST_COAST:
        expected *= frames
    if copy and held:  # a still tile is like the frame before, which was never seen
        copy = replace(copy, tiles=np.where(copy.tiles == STILL, MISSING, copy.tiles))
    intact = ~np.isnan(hints[1, ..., 0])
    evidence = np.zeros((*lost.shape, len(DEPARTURES)), np.float32)
    observed = (hints[1] - expected)[intact]
    evidence[intact] = VECTOR_TRUST * np.log1p(_squared_distances(observed))
    if copy:
        _add_copy_evidence(evidence, previous, lost, expected, copy)

    # -log p(departure) = TAILS * log(1 + |departure|^2 / variance) + pooled evidence
    cost = pool(evidence, EVIDENCE_FALLOFF)[lost]
    cost += TAILS * np.log1p((DEPARTURES**2).sum(axis=1) / variance[lost, None])
    chances = np.exp(cost.min(axis=1, keepdims=True) - cost) * AREAS
    moments = chances @ POWERS
    departure, squares = np.hsplit(moments[:, 1:] / moments[:, :1], 2)

    motion = np.where(intact[..., None], hints[1], expected)
    motion[lost] += departure
    spread = np.zeros_like(motion)
    spread[lost] = BLUR * np.sqrt(np.maximum(squares - departure**2, 0))
    if copy:
        still = lost & _per_macroblock(copy.tiles == STILL, copy.cell, lost.shape)
        still &= np.abs(expected).max(axis=-1) < STILL_SPEED
        motion[still] = spread[still] = 0
    filled = compensate(planes, previous, lost, motion, spread)
    motion /= frames
    return filled, motion


def _expected_motion(neighbours: Motion, own: Motion) -> tuple[Motion, Grid]:
    """The local mean of the known vectors, and the variance of the departure from it."""
    if np.isnan(neighbours).all():
        neighbours = own[None]
    counts = (~np.isnan(neighbours[..., :1])).sum(axis=0, dtype=np.float32)
    vectors = np.nan_to_num(neighbours)
    sums = np.concatenate([vectors, (vectors**2).sum(axis=-1, keepdims=True)], -1).sum(axis=0)
    moments = local_mean(sums / np.maximum(counts, 1), counts, HINT_FALLOFF)
    mean = np.ascontiguousarray(moments[..., :2])
    speed = (mean**2).sum(axis=-1)
    disagreement = np.maximum(moments[..., 2] - speed, 0)
    return mean, LEAST_VARIANCE + DISAGREEMENT * disagreement + SPEED_VARIANCE * speed


def _squared_distances(vectors: Motion) -> Grid:
    down, across = ((vectors[:, axis, None] - STEPS) ** 2 for axis in range(2))
    distances: Grid = (down[:, :, None] + across[:, None]).reshape(-1, len(DEPARTURES))
    return distances


def _per_macroblock(tiles: Mask, cell: int, shape: tuple[int, ...]) -> Mask:
    rows, columns = (np.arange(length) * MACROBLOCK // (2 * cell) for length in shape)
    return tiles[rows[:, None], columns]


def _add_copy_evidence(
    evidence: Grid, previous: tuple[Plane, ...], lost: Mask, expected: Motion, copy: Copy
) -> None:
    tiles = copy.tiles.repeat(2, axis=0).repeat(2, axis=1)
    unchanged = copy.measure(previous[:1])[0]
    means = np.where(tiles == CODED, copy.means()[0], unchanged)
    dither_noise = np.where(tiles == CODED, copy.step**2 / 12, 0)
    precision = ((tiles != MISSING) / (2 * (dither_noise + MISMATCH))).astype(np.float32)
    sums = _integral(previous[0])
    _score_cells(sums, means, precision, copy.cell, copy.origin, lost, expected, evidence)


@kernel
def _integral(plane: Plane) -> NDArray[np.uint32]:
    """Sums over the rectangles from the top left corner. They may wrap: differences are right."""
    height, width = plane.shape
    sums = np.zeros((height + 1, width + 1), np.uint32)
    for y in range(height):
        running = 0
        for x in range(width):
            running += plane[y, x]
            sums[y + 1, x + 1] = sums[y, x + 1] + running
    return sums


@kernel(fastmath=True)
def _score_cells(
    sums: NDArray[np.uint32],
    means: Grid,
    precision: Grid,
    cell: int,
    origin: tuple[int, int],
    lost: Mask,
    expected: Motion,
    evidence: Grid,
) -> None:
    """Add how badly each departure explains each dot to the macroblock under the dot's middle."""
    height, width = sums.shape[0] - 1, sums.shape[1] - 1
    lefts = np.empty(len(STEPS), np.uint64)
    side, scale = np.uint64(cell), np.float32(1 / (cell * cell))
    for y in range((height - origin[0]) // cell):
        for x in range((width - origin[1]) // cell):
            cell_top, cell_left = origin[0] + y * cell, origin[1] + x * cell
            row, column = (
                (cell_top + cell // 2) // MACROBLOCK,
                (cell_left + cell // 2) // MACROBLOCK,
            )
            if not lost[row, column] or precision[y, x] == 0:
                continue
            for across in range(len(STEPS)):
                moved = round(cell_left + expected[row, column, 1] + STEPS[across])
                lefts[across] = min(max(moved, 0), width - cell)
            scores = evidence[row, column]
            for down in range(len(STEPS)):
                moved = round(cell_top + expected[row, column, 0] + STEPS[down])
                top = min(max(moved, 0), height - cell)
                upper, lower = sums[top], sums[top + cell]
                for across in range(len(STEPS)):
                    left = lefts[across]
                    total = lower[left + side] - lower[left] - upper[left + side] + upper[left]
                    error = np.float32(np.uint32(total)) * scale - means[y, x]
                    misfit = min(error * error * precision[y, x], OUTLIER)
                    scores[down * len(STEPS) + across] += COPY_TRUST * misfit
