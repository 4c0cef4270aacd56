"""Allen Stenger, "Converting Dithered Images Back to Gray Scale", Dr. Dobb's Journal, 1992.

A 4x4 average, Lee's local statistics, then a mild sharpening, through three chained windows.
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
)

BLUR_SIZE = 4  # even, so that the checkerboards of 25% and 50% grey come out flat
EXTRA_SMOOTHING = 16  # the listing's factor on the noise variance while the Option key is down
SHARPENING = np.array([[-1, -1, -1], [-1, 50, -1], [-1, -1, -1]], np.float32) / np.float32(42)
UNCHANGED = np.ones((1, 1), np.float32)


def stenger(
    plane: NDArray[np.uint8],
    *,
    window: int = 3,
    noise_variance: float = 150.0,
    extra_smoothing: bool = False,
    sharpen: bool = True,
) -> NDArray[np.uint8]:
    """Undither as Stenger does. Lee's `window` is 3 pixels wide, or 5 for ordered dither."""
    out = np.empty(plane.shape, np.uint8)
    _undither(
        plane,
        box_taps(BLUR_SIZE),
        np.float32(noise_variance * (EXTRA_SMOOTHING if extra_smoothing else 1)),
        SHARPENING if sharpen else UNCHANGED,
        sliding_window(plane.shape, BLUR_SIZE // 2),
        sliding_window(plane.shape, window // 2),
        sliding_window(plane.shape, 1),
        out,
    )
    return out


@kernel
def _undither(
    plane: NDArray[np.uint8],
    blur: Weights,
    noise_variance: np.float32,
    sharpening: Weights,
    dots: Window,
    blurred: Window,
    smoothed: Window,
    out: NDArray[np.uint8],
) -> None:
    sharpened = np.empty(dots.width, np.float32)
    for y in range(dots.height + dots.reach + blurred.reach + smoothed.reach):
        load(dots, plane, y)
        row = y - dots.reach
        if inside(dots, row):
            convolve_separably(dots, row, blur, line(blurred, row, 0))
            seal(blurred, row)
        row -= blurred.reach
        if inside(blurred, row):
            _estimate(blurred, row, noise_variance, line(smoothed, row, 0))
            seal(smoothed, row)
        row -= smoothed.reach
        if inside(smoothed, row):
            convolve(smoothed, row, sharpening, sharpened)
            store(sharpened, out, row)


@kernel(inner=True)
def _estimate(blurred: Window, y: int, noise_variance: np.float32, out: Line) -> None:
    """Lee's least-squares estimate: flat areas take their mean, and edges stay as observed."""
    mean, variance = local_statistics(blurred, y)
    observed = line(blurred, y, 0)
    for x in range(len(out)):
        gain = variance[x] / (variance[x] + noise_variance)
        out[x] = mean[x] + gain * (observed[x] - mean[x])
