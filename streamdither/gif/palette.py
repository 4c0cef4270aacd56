"""Fits a frame's palette to the pixels that the screen is too far from."""

import numpy as np

from streamdither.frame import Mask, Plane
from streamdither.gif.trellis import Patch
from streamdither.halftoning.palettes.clustering import (
    NOTICEABLE_PIXELS,
    histogram,
    refine,
    split,
    with_outliers,
)
from streamdither.picture.light import Floats, darkest_first
from streamdither.scanline.jit import kernel

MOST_CELLS = 16384
REFINEMENTS = 3
CODES_A_COLOUR = 8  # what an entry must save, as it fills the table and makes all strings rarer
FEW_COLOURS, COARSE_CELLS = 64, 2048  # with more colours, least squares spares one for anything


def fitted_palette(patch: Patch, free: Mask, fixed: Plane, most: int) -> Plane:
    """The `fixed` colours, and up to `most` in all, as many as pay for themselves."""
    weights = np.empty(free.size, np.float32)
    picture, screen = patch.picture.reshape(-1, 4), patch.screen.reshape(-1, 4)
    _weigh(picture, screen, patch.prices.ravel(), free.ravel(), weights)
    if not weights.any():
        return np.ascontiguousarray(fixed)
    cells = histogram(picture, weights, MOST_CELLS)
    colours = np.vstack((fixed.astype(np.float32), split(cells, most - len(fixed), CODES_A_COLOUR)))
    colours = refine(cells, colours, REFINEMENTS, len(fixed))
    if most <= FEW_COLOURS:
        coarse = histogram(picture, (weights > 0).astype(np.float32), COARSE_CELLS)
        noticeable = coarse.points[coarse.weights >= NOTICEABLE_PIXELS]
        colours = with_outliers(colours, most, cells, noticeable, len(fixed))
    palette = np.rint(colours).astype(np.uint8)
    return palette[darkest_first(palette)]


@kernel
def _weigh(picture: Plane, screen: Plane, prices: Floats, free: Mask, weights: Floats) -> None:
    """The chance that a pixel is drawn, over its price: so weighted error counts in codes."""
    for at in range(len(weights)):
        miss = np.float32(0)
        for channel in range(4):
            miss += (np.float32(picture[at, channel]) - np.float32(screen[at, channel])) ** 2
        weights[at] = free[at] * miss / (miss + prices[at]) / prices[at]
