"""Evenly spaced output levels, and where each input value lies among them.

A pixel always becomes one of the two levels around it. So every method decides only between
"down" and "up", whatever the number of levels, the input's range or the curve of light.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Colour
from streamdither.picture.colour import greys, luma_range
from streamdither.picture.light import to_light

STEP = 4096  # from one level to the next
HEADROOM_BITS = 7  # a byte shifted up by this still fits a signed 16-bit word


class LevelTable(NamedTuple):
    """For each input value, its fraction of a STEP, the grey below, and the grey above."""

    entries: NDArray[np.uint32]  # fraction | below << 16 | above << 24
    black: int
    gain: int  # not 0 when the fractions lie on one line, which vectors do faster than a table


@functools.cache
def level_table(levels: int, limited_range: bool = False, linear: bool = False) -> LevelTable:
    black, span = luma_range(Colour(full_range=not limited_range))
    above_black, grey = np.arange(256).clip(black, black + span) - black, greys(levels)
    if levels == 2 and not linear:
        gain = -(-(STEP << 16 - HEADROOM_BITS) // span)
        below, fractions = np.zeros(256, np.intp), (above_black << HEADROOM_BITS) * gain >> 16
    else:
        curve = to_light if linear else np.asarray
        heights = np.interp(curve(above_black / span), curve(grey / 255), range(levels))
        gain, below = 0, np.minimum(heights.astype(np.intp), levels - 2)
        fractions = np.rint((heights - below) * STEP).astype(np.intp)
    entries = fractions | grey[below] << 16 | grey[below + 1] << 24
    return LevelTable(entries.astype(np.uint32), black, gain)


def cut_of(threshold: float) -> float:
    """The share of a step above which a pixel goes up: values from `threshold` on are white."""
    return (threshold - 0.5) / 255
