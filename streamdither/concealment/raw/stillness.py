"""Averages a fixed camera's noise out of the chroma, as far as the network did in the luma."""

from collections.abc import Sequence

import numpy as np

from streamdither.concealment.method import Planes
from streamdither.concealment.raw.padded import Blocks
from streamdither.frame import BLOCK, Plane


def follow_luma(
    planes: Planes, fused: Plane, earlier: Sequence[Planes], blocks: Blocks, side: int
) -> None:
    """Move each block's U and V toward the earlier frames' mean, in place.

    The share is the one that best explains the luma's change from `fused`, by least squares.
    """
    places = _places(blocks, BLOCK, fused.shape)
    before = fused.take(places).astype(np.float32)
    offered = np.mean([each[0].take(places) for each in earlier], 0, np.float32) - before
    taken = planes[0].take(places) - before
    shares = ((taken * offered).sum(axis=1) / (np.square(offered).sum(axis=1) + 1)).clip(0, 1)
    places = _places(blocks, side, planes[1].shape)
    for index in (1, 2):
        now = planes[index].take(places)
        still = np.mean([each[index].take(places) for each in earlier], 0, np.float32)
        planes[index].put(places, np.rint(now + shares[:, None] * (still - now)).astype(np.uint8))


def _places(blocks: Blocks, side: int, shape: tuple[int, ...]) -> Blocks:
    """A row of flat indices for each block. One that overhangs repeats its edge."""
    rows, columns = (
        np.minimum(blocks[:, axis, None] * side + np.arange(side), shape[axis] - 1)
        for axis in range(2)
    )
    return np.reshape(rows[:, :, None] * shape[1] + columns[:, None], (len(blocks), side * side))
