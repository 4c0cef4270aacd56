"""The copy as a picture, for people to look at."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.coded.copy import CODED, Copy, grey_planes
from streamdither.frame import Clip, Plane


class CopyPicture:
    """Draws each dot as a square. Tiles that are still, or lost, keep their last dots."""

    def __init__(self, clip: Clip) -> None:
        self.planes = grey_planes(clip.height, clip.width)

    def update(self, copy: Copy) -> None:
        tones = np.clip(copy.levels * copy.steps, 0, 255).astype(np.uint8)
        drawn = []
        for index, plane in enumerate(self.planes):
            tile = copy.cell if index else 2 * copy.cell
            rows, columns = (count * tile // copy.cell for count in copy.tiles.shape)
            fresh = _enlarged(copy.tiles == CODED, tile, copy.origin, plane)
            dots = _enlarged(tones[index, :rows, :columns], copy.cell, copy.origin, plane)
            drawn.append(np.where(fresh, dots, plane))
        self.planes = tuple(drawn)


def _enlarged(grid: NDArray[Any], side: int, origin: tuple[int, int], like: Plane) -> NDArray[Any]:
    rows, columns = ((np.arange(like.shape[axis]) - origin[axis]) // side for axis in range(2))
    return grid.take(columns, axis=1, mode="clip").take(rows, axis=0, mode="clip")
