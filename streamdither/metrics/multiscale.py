"""MS-SSIM (Wang, Simoncelli and Bovik, 2003): SSIM's terms at five scales, in a weighted product.

Each scale gives the mean of the contrast and structure term, and the coarsest that of all SSIM:

    cs = (2 cov + C2) / (var x + var y + C2),   ssim = cs (2 mx my + C1) / (mx² + my² + C1).
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.metrics.psnr import comparable
from streamdither.metrics.similarity import C1, C2
from streamdither.scanline.jit import kernel

Floats = NDArray[np.float64]

WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # from the finest scale to the coarsest
SIDE, SIGMA = 11, 1.5  # of the Gaussian window


def ms_ssim(reference: Plane, picture: Plane) -> float:
    """Of two planes. At a scale smaller than the window, as in QCIF, the window shrinks to fit."""
    x, y = (plane.astype(np.float64) for plane in comparable(reference, picture))
    product = 1.0
    for scale, weight in enumerate(WEIGHTS, 1):
        contrast, whole = _mean_terms(x, y, _taps(min(SIDE, *x.shape)))
        product *= max(whole if scale == len(WEIGHTS) else contrast, 0) ** weight
        x, y = _halved(x), _halved(y)
    return product


def _taps(side: int) -> Floats:
    bell = np.exp(-0.5 * ((np.arange(side) - (side - 1) / 2) / (SIGMA * side / SIDE)) ** 2)
    return np.asarray(bell / bell.sum())


def _halved(plane: Floats) -> Floats:
    """The means of 2x2 squares. An odd last row or column counts twice."""
    even = np.pad(plane, [(0, length % 2) for length in plane.shape], "edge")
    rows = even[::2] + even[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) / 4


@kernel(fastmath=True)
def _mean_terms(x: Floats, y: Floats, taps: Floats) -> tuple[float, float]:
    """The means of cs and of ssim, over the windows that lie inside the planes."""
    height, width = x.shape
    across, down = width - len(taps) + 1, height - len(taps) + 1
    columns, moments = np.empty((4, width)), np.empty((4, across))  # of x, y, x² + y² and xy
    contrasts = wholes = 0.0
    for top in range(down):
        columns[:] = 0
        for tap, weight in enumerate(taps):
            for at in range(width):
                a, b = x[top + tap, at], y[top + tap, at]
                columns[0, at] += weight * a
                columns[1, at] += weight * b
                columns[2, at] += weight * (a * a + b * b)
                columns[3, at] += weight * a * b
        moments[:] = 0
        for moment in range(len(moments)):
            for tap, weight in enumerate(taps):
                shifted = columns[moment, tap:]
                for at in range(across):
                    moments[moment, at] += weight * shifted[at]
        for at in range(across):
            product = moments[0, at] * moments[1, at]
            squares = moments[0, at] ** 2 + moments[1, at] ** 2
            contrast = (2 * (moments[3, at] - product) + C2) / (moments[2, at] - squares + C2)
            contrasts += contrast
            wholes += contrast * (2 * product + C1) / (squares + C1)
    return contrasts / (across * down), wholes / (across * down)
