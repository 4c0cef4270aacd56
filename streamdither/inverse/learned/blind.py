"""Undithering by a colour network that decides, pixel by pixel, what is dither.

It works in tiles that overlap, so memory is bounded and every core has work. Their places depend
on the picture's size alone.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np

from streamdither.frame import Plane
from streamdither.graph.runner import usable_cores
from streamdither.inverse.learned.unet import COARSEST_CELL, infer


class Tiling(NamedTuple):
    rows: int  # the most that a tile is responsible for
    columns: int
    overlap: int  # what lies further off sways a result by well under a grey level


TILINGS = {"blind": Tiling(512, 512, 40), "blind-fast": Tiling(256, 704, 16)}
MOST_THREADS = 8  # each holds a tile's features


class BlindEstimate(NamedTuple):
    tones: Plane  # RGB
    chances: Plane  # that each pixel had dither, from 0 to 255


def blind(picture: Plane, history: Plane | None = None, network: str = "blind") -> BlindEstimate:
    """Of an RGB picture. `history` is the mean of earlier frames, aligned to it."""
    height, width, _ = picture.shape
    tiling = TILINGS[network]
    estimate = BlindEstimate(np.empty_like(picture), np.empty((height, width), np.uint8))

    def work(place: tuple[slice, slice]) -> None:
        top, left = (max(part.start - tiling.overlap, 0) for part in place)
        around = np.s_[top : place[0].stop + tiling.overlap, left : place[1].stop + tiling.overlap]
        earlier = None if history is None else _whole_cells(history[around])
        parts = infer(network, _whole_cells(picture[around]), earlier)
        for whole, part in zip(estimate, parts, strict=True):
            own = whole[place]
            own[...] = part[place[0].start - top :, place[1].start - left :][
                : len(own), : own.shape[1]
            ]

    places = list(product(_spans(height, tiling.rows), _spans(width, tiling.columns)))
    with ThreadPoolExecutor(min(usable_cores(), MOST_THREADS)) as pool:
        list(pool.map(work, places))
    return estimate


def _spans(length: int, longest: int) -> list[slice]:
    """As few as will do, and about equal."""
    count = -(-length // longest)
    step = -(-length // (count * COARSEST_CELL)) * COARSEST_CELL
    return [slice(start, start + step) for start in range(0, length, step)]


def _whole_cells(tile: Plane) -> Plane:
    rows, columns = (-side % COARSEST_CELL for side in tile.shape[:2])
    return np.pad(tile, ((0, rows), (0, columns), (0, 0)), "reflect")
