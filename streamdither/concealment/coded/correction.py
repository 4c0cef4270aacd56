"""Pulls a picture toward the copy, wherever they differ by more than the dither explains."""

import numpy as np

from streamdither.concealment.coded.copy import CODED, Copy, cell_means
from streamdither.concealment.coded.grids import Grid, local_mean
from streamdither.frame import Plane
from streamdither.scanline.jit import kernel

CODING_NOISE = 1.0  # levels by which H.264 itself moves a cell's mean
FALLOFF = 0.3  # the weight of the next cell
ERROR_PER_EXCESS = 5.0  # the error's variance, over the part of it that shows as excess
DETAIL_DOUBT = 600.0  # the variance of error at which half of the detail is dropped
SHARPENING = 0.4


def correct(planes: tuple[Plane, ...], copy: Copy) -> tuple[Plane, ...]:
    """The same planes if the copy has nothing against them."""
    actual, wanted = cell_means(planes, copy.cell, copy.tiles.shape), copy.means()
    corrected = []
    for index, plane in enumerate(planes):
        dots = 1 if index else 2
        known = (copy.tiles == CODED).repeat(dots, axis=0).repeat(dots, axis=1).astype(np.float32)
        used = np.s_[index, : known.shape[0], : known.shape[1]]
        corrected.append(_correct_plane(plane, actual[used], wanted[used], known, copy))
    return planes if all(map(np.shares_memory, planes, corrected)) else tuple(corrected)


def _correct_plane(plane: Plane, actual: Grid, wanted: Grid, known: Grid, copy: Copy) -> Plane:
    difference = (wanted - actual) * known
    bound = copy.step / 2 + CODING_NOISE
    explained = np.clip(difference, -bound, bound)
    excess = difference - explained
    if not excess.any():
        return plane
    # The excess is surely error. Of the rest, Wiener's share: error / (error + dither noise).
    error = ERROR_PER_EXCESS * local_mean(excess**2, known, FALLOFF) * known
    shift = excess + explained * error / (error + copy.step**2 / 12)
    # Where the means are far off, the detail is from some other scene.
    keep = DETAIL_DOUBT / (DETAIL_DOUBT + error)
    offset = shift + (1 - keep) * actual
    # Interpolation will blur the shifts, so they are sharpened beforehand.
    offset += SHARPENING * (shift - local_mean(shift, np.ones_like(shift), FALLOFF))
    out = np.empty_like(plane)
    _apply(plane, np.ascontiguousarray(keep), np.ascontiguousarray(offset), copy.cell, out)
    return out


@kernel(fastmath=True)
def _apply(plane: Plane, gains: Grid, offsets: Grid, cell: int, out: Plane) -> None:
    """out = gain * plane + offset, both interpolated between the cells' middles."""
    height, width = plane.shape
    rows, columns = gains.shape
    ring = np.empty((2, 2, width), np.float32)  # two rows of cells, stretched: gains and offsets
    for row in range(-1, rows + 1):
        inside = min(max(row, 0), rows - 1)
        upper, lower = ring[(row + 1) % 2], ring[row % 2]
        for x in range(width):
            place = min(max((x + 0.5) / cell - 0.5, 0), columns - 1)
            left = int(place)
            right, part = min(left + 1, columns - 1), place - left
            lower[0, x] = gains[inside, left] * (1 - part) + gains[inside, right] * part
            lower[1, x] = offsets[inside, left] * (1 - part) + offsets[inside, right] * part
        middle = row * cell + cell // 2
        for y in range(max(middle - cell, 0), min(middle, height)):
            rise = np.float32((middle - y - 0.5) / cell)
            for x in range(width):
                gain = lower[0, x] + rise * (upper[0, x] - lower[0, x])
                offset = lower[1, x] + rise * (upper[1, x] - lower[1, x])
                mended = gain * plane[y, x] + offset + np.float32(0.5)
                out[y, x] = min(max(int(mended), 0), 255)
