"""Motion compensation with overlapped blocks, blurred by the doubt about each vector."""

import numpy as np

from streamdither.concealment.coded.grids import Grid
from streamdither.concealment.coded.margins import Margins
from streamdither.frame import Mask, Motion, Plane, Region
from streamdither.scanline.jit import kernel

CORNERS = 4


def compensate(
    planes: tuple[Plane, ...],
    previous: tuple[Plane, ...],
    lost: Mask,
    motion: Motion,
    spread: Motion,
) -> tuple[Plane, ...]:
    """`planes`, with the lost macroblocks predicted from `previous`.

    A pixel blends the predictions of the four nearest macroblocks' vectors. Each prediction is
    the mean of four, at the corners of the rectangle `motion` +- `spread`.
    """
    margins = Margins.of(previous[0])
    filled = _filled(planes, margins.painted_out(previous), lost, motion, spread)
    if not margins:
        return filled
    holes = map(Region(lost).pixels, (plane.shape for plane in planes), (1, 2, 2))
    return margins.restored(filled, tuple(map(np.where, holes, previous, planes)))


def _filled(
    planes: tuple[Plane, ...], scene: tuple[Plane, ...], lost: Mask, motion: Motion, spread: Motion
) -> tuple[Plane, ...]:
    filled = tuple(plane.copy() for plane in planes)
    for index, (plane, reference) in enumerate(zip(filled, scene, strict=True)):
        scale = np.float32(0.5 if index else 1)
        _fill(plane, reference, lost, motion * scale, spread * scale)
    return filled


@kernel(fastmath=True)
def _fill(plane: Plane, reference: Plane, lost: Mask, motion: Motion, spread: Motion) -> None:
    rows, columns = lost.shape
    side = plane.shape[0] // rows
    half = side // 2
    window = np.empty(2 * side, np.float32)  # sin^2, so overlapping windows sum to 1
    for i in range(2 * side):
        window[i] = np.sin(np.pi * (i + 0.5) / (2 * side)) ** 2
    patch = np.empty((2 * side + 1, 2 * side + 1), np.float32)
    predicted = np.empty((2 * side, 2 * side), np.float32)
    # Each row of macroblocks finishes the upper half of `blend` and begins the lower.
    blend = np.zeros((2 * side, (columns + 3) * side), np.float32)
    for row in range(-1, rows + 1):
        for column in range(-1, columns + 1):
            if not _borders_loss(lost, row, column):
                continue
            inside = min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)
            top, left = row * side - half, column * side - half
            _predict(reference, top, left, motion[inside], spread[inside], patch, predicted)
            for y in range(2 * side):
                line = blend[y, (column + 1) * side :]
                for x in range(2 * side):
                    line[x] += window[y] * window[x] * predicted[y, x]
        for y in range(side):
            finished = row * side - half + y
            if 0 <= finished < plane.shape[0]:
                for column in range(columns):
                    if lost[finished // side, column]:
                        pixels, line = plane[finished, column * side :], blend[y, column * side :]
                        for x in range(side):
                            pixels[x] = np.int32(line[x + side + half] + np.float32(0.5))
            for x in range(blend.shape[1]):
                blend[y, x], blend[y + side, x] = blend[y + side, x], 0


@kernel(inner=True)
def _borders_loss(lost: Mask, row: int, column: int) -> bool:
    for near_row in range(max(row - 1, 0), min(row + 2, lost.shape[0])):
        for near_column in range(max(column - 1, 0), min(column + 2, lost.shape[1])):
            if lost[near_row, near_column]:
                return True
    return False


@kernel(inner=True, fastmath=True)
def _predict(
    reference: Plane, top: int, left: int, vector: Grid, spread: Grid, patch: Grid, out: Grid
) -> None:
    """One window of the reference, moved by the vector, with bilinear interpolation."""
    height, width = reference.shape
    size = len(out)
    for y in range(size):
        for x in range(size):
            out[y, x] = 0
    for corner in range(CORNERS):
        down = top + vector[0] + (corner // 2 * 2 - 1) * spread[0]
        across = left + vector[1] + (corner % 2 * 2 - 1) * spread[1]
        first_row, first_column = int(np.floor(down)), int(np.floor(across))
        for y in range(size + 1):
            line = reference[min(max(first_row + y, 0), height - 1)]
            if 0 <= first_column < width - size:
                pixels = line[first_column:]
                for x in range(size + 1):
                    patch[y, x] = pixels[x]
            else:
                for x in range(size + 1):
                    patch[y, x] = line[min(max(first_column + x, 0), width - 1)]
        lower, right = np.float32(down - first_row), np.float32(across - first_column)
        for y in range(size):
            for x in range(size):
                above = patch[y, x] + right * (patch[y, x + 1] - patch[y, x])
                below = patch[y + 1, x] + right * (patch[y + 1, x + 1] - patch[y + 1, x])
                out[y, x] += (above + lower * (below - above)) * np.float32(1 / CORNERS)
