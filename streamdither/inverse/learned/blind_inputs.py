"""What the blind networks are shown. Training and the product share this, so they cannot drift.

Besides the picture they get what convolutions learn poorly: which colours recur exactly, how far
apart the colours lie, and what repeats as Bayer's masks and printers' screens do.
"""

from typing import NamedTuple

import numpy as np

from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.learned.notch import notched
from streamdither.scanline.jit import kernel
from streamdither.scanline.window import mirrored

#: Luma and two chromas, whose squared errors add up to the mean squared error in RGB.
OPPONENTS = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[9], [6], [18]])).astype(
    np.float32
)

# The result is a mix of these versions of the picture. Each blur removes one size of Bayer's mask.
# The hint is the mean of earlier frames, or without those the picture less its spectrum's peaks.
GIVEN, BLUR_2, BLUR_4, BLUR_8, HINT = range(5)
VERSIONS = 5

PIXEL_CHANNELS, CELL_CHANNELS = 10, 8
CHANNELS = 4 * PIXEL_CHANNELS + CELL_CHANNELS  # of a cell of 2x2 pixels

NEIGHBOURHOOD = 3  # pixels each way in which colours are compared
WIDEST_GAP = 255
COMB_PERIOD, COMB_TEETH = 8, 2  # teeth each way
REACH = 26  # the detail's blur, the contrast's blur, and the comb
LARGEST_UNIT = 32


class BlindInputs(NamedTuple):
    cells: Floats  # (rows / 2, columns / 2, CHANNELS)
    versions: Floats  # (VERSIONS, opponent, rows, columns), in grey levels
    unit: Floats  # (rows, columns): the grey levels that a correction of 1 stands for


def blind_inputs(picture: Plane, history: Plane | None = None) -> BlindInputs:
    """Of an RGB picture with even sides. `history` is the mean of earlier frames, aligned to it."""
    height, width, _ = picture.shape
    versions = np.empty((VERSIONS, 3, height, width), np.float32)
    contrast, spare, pattern = np.empty((3, height, width), np.float32)
    _to_opponents(picture, versions[GIVEN])
    if history is None:
        versions[HINT] = [notched(plane) for plane in versions[GIVEN]]
    else:
        _to_opponents(history, versions[HINT])
    for level in range(3):
        for source, target in zip(versions[level], versions[level + 1], strict=True):
            _tent(source, 1 << level, target)

    _detail_size(versions, spare)
    _tent(spare, 1, contrast)
    _tent(contrast, 2, spare)
    _tent(spare, 4, contrast)
    _comb((versions[GIVEN, 0] - versions[BLUR_4, 0]) / contrast, pattern)

    margins = (0, 0), (NEIGHBOURHOOD,) * 2, (NEIGHBOURHOOD,) * 2
    repeats, gaps = np.empty((2, height, width), np.uint8)
    _compare_colours(np.pad(picture.transpose(2, 0, 1).copy(), margins, "reflect"), repeats, gaps)

    cells = np.empty((height // 2, width // 2, CHANNELS), np.float32)
    _gather(versions, contrast, pattern, repeats, gaps, history is not None, cells)
    if history is None:  # the dots' rims outlast the notch
        for plane in versions[HINT]:
            _tent(plane.copy(), 1, plane)
    return BlindInputs(cells, versions, contrast * LARGEST_UNIT / (contrast + LARGEST_UNIT))


@kernel(fastmath=True)
def _to_opponents(picture: Plane, planes: Floats) -> None:
    samples = picture.reshape(-1)
    for number in range(3):
        plane, (red, green, blue) = planes[number].reshape(-1), OPPONENTS[number]
        for at in range(len(plane)):
            plane[at] = (
                red * np.float32(samples[3 * at])
                + green * np.float32(samples[3 * at + 1])
                + blue * np.float32(samples[3 * at + 2])
            )


@kernel(fastmath=True)
def _tent(plane: Floats, spacing: int, out: Floats) -> None:
    """Filter both ways by (1 2 1) / 4, with the taps `spacing` apart."""
    height, width = plane.shape
    sums = np.empty(width + 2 * spacing, np.float32)
    middle, right = sums[spacing:], sums[2 * spacing :]
    for y in range(height):
        above, below = plane[mirrored(y - spacing, height)], plane[mirrored(y + spacing, height)]
        level, target = plane[y], out[y]
        for x in range(width):
            middle[x] = above[x] + level[x] + level[x] + below[x]
        for x in range(spacing):
            sums[x] = middle[mirrored(x - spacing, width)]
            middle[width + x] = middle[mirrored(width + x, width)]
        for x in range(width):
            target[x] = (sums[x] + middle[x] + middle[x] + right[x]) * np.float32(1 / 16)


@kernel(fastmath=True)
def _detail_size(versions: Floats, out: Floats) -> None:
    """At least one grey level, so that it can divide."""
    sizes = out.reshape(-1)
    sizes[:] = 1
    for number in range(3):
        given, blurred = versions[GIVEN, number].reshape(-1), versions[BLUR_4, number].reshape(-1)
        for at in range(len(sizes)):
            sizes[at] += np.float32(0.7) * abs(given[at] - blurred[at])


@kernel(fastmath=True)
def _comb(detail: Floats, out: Floats) -> None:
    """Sum what lies whole periods apart: an ordered mask's pattern stays, and the picture goes."""
    height, width = detail.shape
    reach = COMB_PERIOD * COMB_TEETH
    sums = np.zeros(width + 2 * reach, np.float32)
    middle = sums[reach : reach + width]
    for y in range(height):
        middle[:] = 0
        for row in range(y - reach, y + reach + 1, COMB_PERIOD):
            if 0 <= row < height:
                line = detail[row]
                for x in range(width):
                    middle[x] += line[x]
        target = out[y]
        target[:] = 0
        for start in range(0, 2 * reach + 1, COMB_PERIOD):
            tooth = sums[start:]
            for x in range(width):
                target[x] += tooth[x] * np.float32(1 / (2 * COMB_TEETH + 1) ** 2)


@kernel
def _compare_colours(padded: Plane, repeats: Plane, gaps: Plane) -> None:
    """How often each pixel's colour occurs near it, and its distance to the nearest other there."""
    height, width = repeats.shape
    for y in range(height):
        own, count, gap = y + NEIGHBOURHOOD, repeats[y], gaps[y]
        count[:], gap[:] = 0, WIDEST_GAP
        red, green = padded[0, own, NEIGHBOURHOOD:], padded[1, own, NEIGHBOURHOOD:]
        blue = padded[2, own, NEIGHBOURHOOD:]
        for row in range(y, y + 2 * NEIGHBOURHOOD + 1):
            for left in range(2 * NEIGHBOURHOOD + 1):
                reds, greens = padded[0, row, left:], padded[1, row, left:]
                blues = padded[2, row, left:]
                for x in range(width):
                    distance = max(
                        _apart(red[x], reds[x]),
                        _apart(green[x], greens[x]),
                        _apart(blue[x], blues[x]),
                    )
                    count[x] += distance == 0
                    gap[x] = min(gap[x], distance if distance else np.uint8(WIDEST_GAP))


@kernel(inline=True)
def _apart(one: np.uint8, other: np.uint8) -> np.uint8:
    return np.uint8(max(one, other) - min(one, other))


_ROOTS = np.sqrt(np.arange(256, dtype=np.float32))
_LOGS = np.log2(np.arange(256, dtype=np.float32).clip(1))


@kernel(fastmath=True)
def _gather(
    versions: Floats,
    contrast: Floats,
    pattern: Floats,
    repeats: Plane,
    gaps: Plane,
    has_history: bool,
    cells: Floats,
) -> None:
    """Detail is measured in the local contrast, so that a faint dither looks like a strong one."""
    one, half = np.float32(1), np.float32(0.5)
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            cell = cells[row, column]
            for pixel in range(4):
                y, x, at = 2 * row + pixel // 2, 2 * column + pixel % 2, PIXEL_CHANNELS * pixel
                gain = one / contrast[y, x]
                for number in range(3):
                    given = versions[GIVEN, number, y, x]
                    cell[at + number] = gain * (given - versions[BLUR_4, number, y, x])
                    change = gain * (versions[HINT, number, y, x] - given)
                    cell[at + 3 + number] = min(max(change, np.float32(-4)), np.float32(4))
                finest = versions[GIVEN, 0, y, x] - versions[BLUR_2, 0, y, x]
                cell[at + 6] = finest / (np.float32(0.25) * np.float32(gaps[y, x]) + abs(finest))
                cell[at + 7] = pattern[y, x]
                cell[at + 8] = np.float32(0.3) * _ROOTS[repeats[y, x]] - one
                cell[at + 9] = np.float32(0.3) * _LOGS[gaps[y, x]] - one
            y, x, at = 2 * row, 2 * column, 4 * PIXEL_CHANNELS
            for number in range(3):
                tone = versions[BLUR_4, number, y, x]
                cell[at + number] = (tone - versions[BLUR_8, number, y, x]) / contrast[y, x]
                cell[at + 3 + number] = tone / np.float32(64)
            cell[at + 3] -= np.float32(2)
            cell[at + 6] = np.sqrt(np.sqrt(contrast[y, x])) - one - half
            cell[at + 7] = has_history
