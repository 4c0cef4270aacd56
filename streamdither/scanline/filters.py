"""Filters that make one line from a window."""

import math

import numpy as np
from numpy.typing import NDArray

from streamdither.scanline.jit import kernel
from streamdither.scanline.window import Line, Window, line, whole_line

Weights = NDArray[np.float32]


def box_taps(size: int) -> Weights:
    """The taps of a plain average."""
    return np.full(size, 1 / size, np.float32)


def gaussian_taps(sigma: float) -> Weights:
    """A Gaussian of unit sum, cut off at three standard deviations."""
    reach = math.ceil(3 * sigma)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(bell / bell.sum(), np.float32)


@kernel
def clear(out: Line) -> None:
    """Set a line to zero."""
    for x in range(len(out)):
        out[x] = 0


@kernel(inner=True)
def add_scaled(out: Line, source: Line, weight: np.float32) -> None:
    """out += weight * source, over the length of `out`."""
    for x in range(len(out)):
        out[x] += weight * source[x]


@kernel
def convolve(window: Window, y: int, mask: Weights, out: Line) -> None:
    """Row y under a square mask."""
    centre = len(mask) // 2
    clear(out)
    for row in range(len(mask)):
        for column in range(len(mask)):
            add_scaled(out, line(window, y + row - centre, column - centre), mask[row, column])


@kernel
def convolve_separably(window: Window, y: int, taps: Weights, out: Line) -> None:
    """Row y under `taps`, down and then across. An even count reaches further up and left."""
    centre = len(taps) // 2
    columns = np.zeros(window.width + 2 * centre, np.float32)
    for tap in range(len(taps)):
        add_scaled(
            columns, whole_line(window, y + tap - centre)[window.reach - centre :], taps[tap]
        )
    clear(out)
    for tap in range(len(taps)):
        add_scaled(out, columns[tap:], taps[tap])


@kernel
def local_statistics(window: Window, y: int) -> tuple[Line, Line]:
    """The mean and variance around each pixel of row y, over the window's whole reach."""
    size = len(window.lines)
    share = np.float32(1 / size**2)
    sums = np.zeros(window.width + size - 1, np.float32)
    squares = np.zeros(len(sums), np.float32)
    for row in range(y - window.reach, y + window.reach + 1):
        values = whole_line(window, row)
        for x in range(len(sums)):
            sums[x] += values[x]
            squares[x] += values[x] * values[x]
    mean = np.zeros(window.width, np.float32)
    variance = np.zeros(window.width, np.float32)
    for shift in range(size):
        add_scaled(mean, sums[shift:], share)
        add_scaled(variance, squares[shift:], share)
    for x in range(len(mean)):
        variance[x] = max(variance[x] - mean[x] * mean[x], np.float32(0))  # E[v²] - E[v]²
    return mean, variance
