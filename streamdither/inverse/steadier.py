"""Keeps undithered video from shimmering.

Dots that dance from frame to frame leave fine noise in the result, but hardly move its local mean.
So each pixel follows the new frame only as fast as the blurred difference says that things moved.
"""

import numpy as np

from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.scanline.filters import Weights, convolve_separably, gaussian_taps
from streamdither.scanline.jit import kernel
from streamdither.scanline.window import Window, inside, line, seal, sliding_window, store

TAPS = gaussian_taps(1.3)
STILL, MOVING = 2.0, 6.5  # blurred differences, in grey levels, for 1-bit dither
SLOWEST = 0.15  # the share of the difference that a still pixel follows


class Steadier:
    """For one plane of one clip."""

    def __init__(self) -> None:
        self._held: Floats | None = None

    def steadied(self, plane: Plane, step: float) -> Plane:
        """Finer steps leave less noise, so less change passes for stillness."""
        if self._held is None or self._held.shape != plane.shape:
            self._held = plane.astype(np.float32)
            return plane
        out = np.empty_like(plane)
        changes, motions = (sliding_window(plane.shape, len(TAPS) // 2) for _ in range(2))
        gain = np.float32((255 / step) ** 0.5)
        _follow(plane, self._held, TAPS, gain, changes, motions, out)
        return out


@kernel
def _follow(
    plane: Plane,
    held: Floats,
    taps: Weights,
    gain: np.float32,
    changes: Window,
    motions: Window,
    out: Plane,
) -> None:
    motion = np.empty(changes.width, np.float32)
    slope = np.float32(1 / (MOVING - STILL))
    for y in range(changes.height + changes.reach + motions.reach):
        if inside(changes, y):
            change, new, old = line(changes, y, 0), plane[y], held[y]
            for x in range(len(change)):
                change[x] = np.float32(new[x]) - old[x]
            seal(changes, y)
        row = y - changes.reach
        if inside(motions, row):
            size = line(motions, row, 0)
            convolve_separably(changes, row, taps, size)
            for x in range(len(size)):
                size[x] = gain * abs(size[x])
            seal(motions, row)
        row = y - changes.reach - motions.reach
        if inside(motions, row):
            convolve_separably(motions, row, taps, motion)
            new, old = plane[row], held[row]
            for x in range(len(old)):
                share = min(
                    max(slope * (motion[x] - np.float32(STILL)), np.float32(SLOWEST)), np.float32(1)
                )
                old[x] += share * (np.float32(new[x]) - old[x])
            store(old, out, row)
