"""Smoothing for the small grids, of macroblocks or of cells, on which concealment reasons."""

import numpy as np
from numpy.typing import NDArray

from streamdither.scanline.jit import kernel

Grid = NDArray[np.float32]


def pool(grid: Grid, falloff: float) -> Grid:
    """Sum over the first two axes, each neighbour weighted by `falloff` to its distance."""
    pooled = np.array(grid, np.float32, order="C")
    rows, columns = grid.shape[:2]
    _pool_lines(pooled.reshape(1, rows, -1), falloff)
    _pool_lines(pooled.reshape(rows, columns, -1), falloff)
    return pooled


def local_mean(values: Grid, weights: Grid, falloff: float) -> Grid:
    """The weighted mean around each place; zero where nothing near has any weight."""
    return pool(values * weights, falloff) / (pool(weights, falloff) + np.float32(1e-4))


@kernel(fastmath=True)
def _pool_lines(lines: Grid, falloff: float) -> None:
    """Along the middle axis, in place: y[i] = sum of falloff ** |i - j| * x[j]."""
    count, length, depth = lines.shape
    onward, own = np.float32(falloff), np.float32(1 - falloff * falloff)
    for line in range(count):
        for i in range(1, length):
            for k in range(depth):
                lines[line, i, k] += onward * lines[line, i - 1, k]
        for i in range(length - 2, -1, -1):
            for k in range(depth):
                lines[line, i, k] = own * lines[line, i, k] + onward * lines[line, i + 1, k]
