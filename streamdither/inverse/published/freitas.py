"""Freitas, Farias and de Araújo, "Fast Inverse Halftoning Algorithm for Ordered Dithered Images".

The dots of their 3x3 ordered dither give each pixel one of ten levels. A random grey is drawn from
the level's interval and pulled toward the neighbours' level; smooth areas are averaged; a Gaussian
mask takes off the grain.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.scanline.filters import (
    Weights,
    box_taps,
    convolve,
    convolve_separably,
    local_statistics,
)
from streamdither.scanline.jit import kernel
from streamdither.scanline.window import (
    Line,
    Window,
    inside,
    line,
    load,
    seal,
    sliding_window,
    store,
    whole_line,
)

LEVELS = 10
INTERVAL = np.float32(255 / LEVELS)  # the greys that share a level: Table I
TALLY_BITS = 4  # enough to count to nine, so that one integer tallies all ten levels

_PRINTED_MASK = np.array(
    [[0.052, 0.124, 0.052], [0.124, 0.297, 0.124], [0.052, 0.124, 0.052]], np.float32
)
GAUSSIAN_MASK = _PRINTED_MASK / _PRINTED_MASK.sum()  # as printed it sums to 1.001


def freitas(
    plane: NDArray[np.uint8], *, smooth_below: float = 25.5, seed: int = 0
) -> NDArray[np.uint8]:
    """Undither as Freitas does. Areas with a standard deviation under `smooth_below` are averaged.

    The draws depend on `seed` and the pixel's place alone, so still parts of a video stay still.
    """
    out = np.empty(plane.shape, np.uint8)
    dots = sliding_window(plane.shape, 2)
    levels, walked, settled = (sliding_window(plane.shape, 1) for _ in range(3))
    key = np.random.SeedSequence(seed).generate_state(1)[0]
    _undither(
        plane,
        box_taps(3),
        key,
        np.float32(smooth_below**2),
        GAUSSIAN_MASK,
        dots,
        levels,
        walked,
        settled,
        out,
    )
    return out


@kernel
def _undither(
    plane: NDArray[np.uint8],
    box: Weights,
    key: np.uint32,
    smooth_variance: np.float32,
    mask: Weights,
    dots: Window,
    levels: Window,
    walked: Window,
    settled: Window,
    out: NDArray[np.uint8],
) -> None:
    blurred = np.empty(dots.width, np.float32)
    for y in range(dots.height + dots.reach + levels.reach + walked.reach + settled.reach):
        load(dots, plane, y)
        row = y - dots.reach
        if inside(dots, row):
            _look_up(dots, row, box, line(levels, row, 0))
            seal(levels, row)
        row -= levels.reach
        if inside(levels, row):
            _walk(levels, row, key, line(walked, row, 0))
            seal(walked, row)
        row -= walked.reach
        if inside(walked, row):
            _average_if_smooth(walked, row, smooth_variance, line(settled, row, 0))
            seal(settled, row)
        row -= settled.reach
        if inside(settled, row):
            convolve(settled, row, mask, blurred)
            store(blurred, out, row)


@kernel(inner=True)
def _look_up(dots: Window, y: int, box: Weights, out: Line) -> None:
    """The level of each 3x3 pattern, 0 to 9: its number of white dots, however it is shifted.

    A mirrored pattern would count some thresholds twice, so the border takes the nearest whole one.
    """
    convolve_separably(dots, min(max(y, 1), dots.height - 2), box, out)
    for x in range(len(out)):
        out[x] = np.rint(out[x] * np.float32((LEVELS - 1) / 255))
    if len(out) > 2:
        out[0], out[-1] = out[1], out[-2]


@kernel(inner=True)
def _walk(levels: Window, y: int, key: np.uint32, out: Line) -> None:
    """Draw a grey in each pixel's interval. If a next level prevails, draw again toward it."""
    own, prevailing = line(levels, y, 0), _prevailing_levels(levels, y)
    first_pixel = y * len(out)
    for x in range(len(out)):
        bits = _scramble(np.uint32(np.uint32(first_pixel + x) ^ key))
        draw = np.float32(np.uint16(bits)) * np.float32(2**-16)
        redraw = np.float32(np.uint16(bits >> 16)) * np.float32(2**-16)
        grey = own[x] + draw
        middle = prevailing[x] + np.float32(0.5)
        pull = redraw if abs(prevailing[x] - own[x]) == 1 else np.float32(0)
        out[x] = INTERVAL * (grey + pull * (middle - grey))


@kernel(inner=True)
def _prevailing_levels(levels: Window, y: int) -> Line:
    """The most frequent level around each pixel, or its own where several tie."""
    columns = np.zeros(levels.width + 2, np.int64)
    for row in range(y - 1, y + 2):
        values = whole_line(levels, row)
        for x in range(len(columns)):
            columns[x] += 1 << (TALLY_BITS * np.int32(values[x]))
    own = line(levels, y, 0)
    prevailing = np.empty(levels.width, np.float32)
    for x in range(len(own)):
        tally = columns[x] + columns[x + 1] + columns[x + 2]
        most, winner, fallback = 0, own[x], own[x]
        for level in range(LEVELS):
            count = (tally >> (TALLY_BITS * level)) & (2**TALLY_BITS - 1)
            winner = np.float32(level) if count > most else fallback if count == most else winner
            most = max(most, count)
        prevailing[x] = winner
    return prevailing


@kernel(inner=True)
def _scramble(bits: np.uint32) -> np.uint32:
    """The finaliser of Austin Appleby's MurmurHash3: 32 random-looking bits from a counter."""
    bits = np.uint32((bits ^ (bits >> 16)) * 0x85EBCA6B)
    bits = np.uint32((bits ^ (bits >> 13)) * 0xC2B2AE35)
    return np.uint32(bits ^ (bits >> 16))


@kernel(inner=True)
def _average_if_smooth(walked: Window, y: int, smooth_variance: np.float32, out: Line) -> None:
    mean, variance = local_statistics(walked, y)
    grey = line(walked, y, 0)
    for x in range(len(out)):
        averaged, kept = mean[x], grey[x]
        out[x] = averaged if variance[x] < smooth_variance else kept
