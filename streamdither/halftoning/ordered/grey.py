"""Ordered dither of one plane to evenly spaced levels."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.halftoning.levels import STEP, LevelTable
from streamdither.halftoning.ordered.masks import ThresholdMask, tiled
from streamdither.scanline.jit import kernel

# With few levels, a vector comparison for each step beats a table look-up for each pixel.
MOST_COMPARISONS = 15
MOST_STRIP_BYTES = 2**22

# Freitas's unsharp mask, in thousandths.
UNSHARP_CENTRE, UNSHARP_SIDE, UNSHARP_CORNER = 3044, -22, -489


def dither_in_order(
    picture: Plane, levels: LevelTable, mask: ThresholdMask, cut: float = 0.5, strength: float = 1
) -> Plane:
    """`strength` narrows the mask's thresholds around `cut`, down to a plain threshold at 0."""
    dots = np.empty_like(picture)
    _prepare(levels.entries.tobytes(), mask, cut, strength, picture.shape[1])(picture, dots)
    return dots


@functools.lru_cache(maxsize=4)
def _prepare(
    packed_entries: bytes, mask: ThresholdMask, cut: float, strength: float, width: int
) -> Callable[[Plane, Plane], None]:
    """A kernel, with the mask laid out for it at the picture's width."""
    entries = np.frombuffer(packed_entries, np.uint32).copy()
    shares = cut + strength * (mask.thresholds - 0.5)
    thresholds = tiled((shares * STEP).clip(0, STEP - 1).astype(np.uint16), width)
    uppers, steps = np.unique(entries >> 24, return_inverse=True)
    if len(uppers) > MOST_COMPARISONS or (len(uppers) - 1) * thresholds.size > MOST_STRIP_BYTES:
        return functools.partial(_dither_by_table, thresholds, entries)
    # Turning thresholds into input bytes folds the range and the curve of light into the mask.
    heights = steps * STEP + (entries & 0xFFFF)
    last_bytes = heights.searchsorted(np.arange(len(uppers) * STEP), "right") - 1
    strips = last_bytes.astype(np.uint8).reshape(-1, STEP).take(thresholds, axis=1)
    return functools.partial(_compare, strips, uppers.astype(np.uint8))


@kernel
def _compare(strips: Plane, uppers: Plane, picture: Plane, dots: Plane) -> None:
    """`strips[step]` holds the last values that stay below the grey `uppers[step]`."""
    for y in range(len(picture)):
        values, row = picture[y], dots[y]
        for step in range(len(uppers)):
            last, upper = strips[step, y % strips.shape[1]], uppers[step]
            if step == 0:
                for x in range(len(row)):
                    row[x] = upper if values[x] > last[x] else 0
            else:
                for x in range(len(row)):
                    row[x] = max(row[x], upper if values[x] > last[x] else np.uint8(0))


@kernel
def _dither_by_table(
    strip: NDArray[np.uint16], entries: NDArray[np.uint32], picture: Plane, dots: Plane
) -> None:
    for y in range(len(picture)):
        values, thresholds, row = picture[y], strip[y % len(strip)], dots[y]
        for x in range(len(row)):
            entry = entries[values[x]]
            row[x] = entry >> (24 if np.uint16(entry) > thresholds[x] else 16)


def unsharp(picture: Plane) -> Plane:
    """Freitas's prefilter, of a grey or RGB picture. The edges repeat."""
    if picture.ndim == 3:
        return np.dstack([unsharp(picture[..., channel]) for channel in range(3)])
    sharp = np.empty(picture.shape, np.uint8)
    _unsharp(np.pad(picture, 1, "edge"), sharp)
    return sharp


@kernel
def _unsharp(padded: Plane, sharp: Plane) -> None:
    for y in range(len(sharp)):
        above, middle, below, row = padded[y], padded[y + 1], padded[y + 2], sharp[y]
        for x in range(len(row)):
            sides = np.int32(above[x + 1] + middle[x] + middle[x + 2] + below[x + 1])
            corners = np.int32(above[x] + above[x + 2] + below[x] + below[x + 2])
            total = UNSHARP_CENTRE * middle[x + 1] + UNSHARP_SIDE * sides + UNSHARP_CORNER * corners
            row[x] = np.uint32(min(max(int(total) + 500, 0), 255_000)) // np.uint32(1000)
