"""Pulls a picture toward the copy, wherever they differ by more than the dither explains.

A dot confines its cell's error to an interval. Intervals that exclude zero show that the picture
is off, and tell the error's variance nearby. Each cell then moves by the error's mean within its
interval. The next frame predicts from the result, and its copy has other cells and thresholds, so
successive copies add up to a finer one.
"""

import math
import operator

import numpy as np

from streamdither.concealment.coded.copy import CODED, Copy
from streamdither.concealment.coded.grids import Grid, local_mean
from streamdither.concealment.coded.margins import Margins
from streamdither.frame import Plane
from streamdither.scanline.jit import kernel

CODING_NOISE = 0.7  # levels by which H.264 itself moves a cell's mean
FALLOFF = 0.33  # the weight of the next cell
ERROR_PER_EXCESS = 2.0  # a large error's variance, over the part of it that shows as excess
COHERENCE = 0.8  # of its neighbours' error, that a cell is expected to share
STALE = 400.0  # the squared error at which half of the detail is dropped
STEEPNESS = 1.6  # of that choice: a ghost that is left would last until the next keyframe
CHROMA_WEIGHT = 6.0  # colour varies less than luma, so a smaller error proves it stale
SHARPENING = 0.7
FAR_TAIL = 5.0  # deviations, beyond which a normal variable is taken to lie at its bound


def correct(planes: tuple[Plane, ...], copy: Copy) -> tuple[Plane, ...]:
    """The same planes if the copy has nothing against them."""
    actual, wanted = copy.measure(planes), copy.means()
    rows, columns = copy.tiles.shape
    corrected, luma_doubt = [], np.zeros((rows, columns), np.float32)
    for index, (plane, step) in enumerate(zip(planes, copy.steps.ravel().tolist(), strict=True)):
        dots = 1 if index else 2
        known = (copy.tiles == CODED).repeat(dots, axis=0).repeat(dots, axis=1).astype(np.float32)
        used = np.s_[index, : dots * rows, : dots * columns]
        shifts = _likely_errors((wanted[used] - actual[used]) * known, known, step)
        doubt = local_mean(shifts**2, known, FALLOFF) * known
        if index:  # the colour of stale detail would stay behind as a stain
            doubt = CHROMA_WEIGHT * doubt + luma_doubt
        else:
            luma_doubt = doubt.reshape(rows, 2, columns, 2).mean(axis=(1, 3))
        corrected.append(_moved(plane, actual[used], shifts, doubt, copy) if doubt.any() else plane)
    if all(map(operator.is_, planes, corrected)):
        return planes
    # The copy is too coarse to know of a thin margin, and would smear it into the scene.
    return Margins.of(planes[0], widest=copy.cell).restored(tuple(corrected), planes)


def _likely_errors(differences: Grid, known: Grid, step: int) -> Grid:
    bound = step / 2 + CODING_NOISE
    excess = differences - np.clip(differences, -bound, bound)
    if not excess.any():
        return excess
    # An error far below the step seldom shows: the excess's power is about deviation^3 / step.
    power = local_mean(excess**2, known, FALLOFF)
    deviations = np.sqrt(ERROR_PER_EXCESS * power + np.cbrt(power * step) ** 2)
    shared = COHERENCE * local_mean(_mean_within(differences, bound, deviations), known, FALLOFF)
    return (shared + _mean_within(differences - shared, bound, deviations)) * known


@kernel
def _mean_within(middles: Grid, bound: float, deviations: Grid) -> Grid:
    """The mean of a normal variable around zero, given that it lies within `bound` of a middle."""
    means = np.empty_like(middles)
    for cell in np.ndindex(middles.shape):
        middle, deviation = abs(float(middles[cell])), max(float(deviations[cell]), 1e-3)
        near, far = (middle - bound) / deviation, (middle + bound) / deviation
        mean = near
        if near < FAR_TAIL:
            # (density(near) - density(far)) / chance of lying between them
            densities = math.exp(-near * near / 2) - math.exp(-far * far / 2)
            chance = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
            mean = densities / math.sqrt(2 * math.pi) / chance
        means[cell] = math.copysign(mean * deviation, middles[cell])
    return means


def _moved(plane: Plane, means: Grid, shifts: Grid, doubt: Grid, copy: Copy) -> Plane:
    """Shift the cells' means. Where they were far off, the detail is from some other scene."""
    keep = (1 / (1 + (doubt / STALE) ** STEEPNESS)).astype(np.float32)
    offsets = _sharpened(shifts) + (1 - keep) * _sharpened(means)
    out = np.empty_like(plane)
    _apply(plane, keep, offsets, copy.cell, copy.origin, out)
    return out


def _sharpened(grid: Grid) -> Grid:
    """Makes up beforehand for the blur of interpolation."""
    return grid + SHARPENING * (grid - local_mean(grid, np.ones_like(grid), FALLOFF))


@kernel(fastmath=True)
def _apply(
    plane: Plane, gains: Grid, offsets: Grid, cell: int, origin: tuple[int, int], out: Plane
) -> None:
    """out = gain * plane + offset, both interpolated between the cells' middles."""
    height, width = plane.shape
    rows, columns = gains.shape
    ring = np.empty((2, 2, width), np.float32)  # two rows of cells, stretched: gains and offsets
    for row in range(-1, rows + 1):
        inside = min(max(row, 0), rows - 1)
        upper, lower = ring[(row + 1) % 2], ring[row % 2]
        for x in range(width):
            place = min(max((x - origin[1] + 0.5) / cell - 0.5, 0), columns - 1)
            left = int(place)
            right, part = min(left + 1, columns - 1), place - left
            lower[0, x] = gains[inside, left] * (1 - part) + gains[inside, right] * part
            lower[1, x] = offsets[inside, left] * (1 - part) + offsets[inside, right] * part
        middle = origin[0] + row * cell + cell // 2
        for y in range(max(middle - cell, 0), min(middle, height)):
            rise = np.float32((middle - y - 0.5) / cell)
            for x in range(width):
                gain = lower[0, x] + rise * (upper[0, x] - lower[0, x])
                offset = lower[1, x] + rise * (upper[1, x] - lower[1, x])
                mended = gain * plane[y, x] + offset + np.float32(0.5)
                out[y, x] = min(max(int(mended), 0), 255)
