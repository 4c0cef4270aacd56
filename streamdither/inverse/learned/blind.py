"""Undithering by a colour network that decides, pixel by pixel, what is dither.

It works in tiles that overlap, so memory is bounded and every core has work. Their places depend
on the picture's size alone.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from streamdither.cores import spread
from streamdither.frame import Plane
from streamdither.inverse.learned.unet import COARSEST_CELL, infer


class Tiling(NamedTuple):
    rows: int  # the most that a tile is responsible for
    columns: int
    overlap: int  # what lies further off sways a result by well under a grey level


TILINGS = {"blind": Tiling(512, 512, 40), "blind-fast": Tiling(256, 704, 16)}
RIM = 8  # mirrored pixels around the picture, since the network is weak at a tile's very edge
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
        top, left = (min(tiling.overlap, part.start + RIM) for part in place)  # within the tile
        earlier = None if history is None else _tile(history, place, tiling.overlap)
        parts = infer(network, _tile(picture, place, tiling.overlap), earlier)
        for whole, part in zip(estimate, parts, strict=True):
            own = whole[place]
            own[...] = part[top : top + len(own), left : left + own.shape[1]]

    rows, columns = _spans(height, tiling.rows), _spans(width, tiling.columns)
    if history is not None and len(rows) == len(columns) == 1 and width >= 8 * tiling.overlap:
        columns = _spans(width, width - 1)  # a small video has a second core to use too
    places = product(rows, columns)
    list(spread(work, places, MOST_THREADS))
    return estimate


def _spans(length: int, longest: int) -> list[slice]:
    """As few as will do, and about equal."""
    count = -(-length // longest)
    step = -(-length // (count * COARSEST_CELL)) * COARSEST_CELL
    return [slice(start, start + step) for start in range(0, length, step)]


def _tile(picture: Plane, place: tuple[slice, slice], overlap: int) -> Plane:
    """The place with what lies around it, in whole cells."""
    parts, margins = [], []
    for part, side in zip(place, picture.shape, strict=False):
        start, stop = max(part.start - overlap, -RIM), min(part.stop + overlap, side + RIM)
        stop += -stop % COARSEST_CELL
        parts.append(slice(max(start, 0), stop))
        margins.append((max(-start, 0), max(stop - side, 0)))
    return np.pad(picture[*parts], (*margins, (0, 0)), "symmetric")
