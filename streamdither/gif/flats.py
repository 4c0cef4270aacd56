"""Finds areas of one colour, in which any dot or trace of an earlier picture would be seen."""

import numpy as np

from streamdither.frame import Mask
from streamdither.gif.scenes import TILE, Pixels
from streamdither.scanline.jit import kernel

# A sky has plateaus too, but they are many and small.
FEWEST_TILES, SMALLEST_SHARE = 2, 1 / 500
ARTWORK_REPEATS = 0.7


def flat_colours(pixels: Pixels, most: int, *, artwork: bool) -> Pixels:
    """Those that fill some whole tiles, the commonest first."""
    tiles = np.zeros((pixels.shape[0] // TILE, pixels.shape[1] // TILE), np.uint32)
    _find_plain_tiles(pixels, tiles)
    colours, counts = np.unique(tiles[tiles != 0], return_counts=True)
    order = np.argsort(-counts, kind="stable")[:most]
    fewest = 1 if artwork else max(FEWEST_TILES, SMALLEST_SHARE * tiles.size)
    return colours[order[counts[order] >= fewest]]


def flat_areas(pixels: Pixels, colours: Pixels) -> Mask:
    """The pixels of those colours that have a twin beside, above or below them."""
    marks = np.zeros(pixels.shape, np.bool_)
    if colours.size:
        _mark_twins(pixels, colours, marks)
    return marks


def is_artwork(pixels: Pixels) -> bool:
    """Whether most pixels repeat a neighbour, as neither a photograph's nor a halftone's do."""
    inner = pixels[1:, 1:]
    repeats = (inner == pixels[1:, :-1]) | (inner == pixels[:-1, 1:])
    return bool(np.count_nonzero(repeats) >= ARTWORK_REPEATS * repeats.size)


@kernel
def _find_plain_tiles(pixels: Pixels, tiles: Pixels) -> None:
    for row in range(tiles.shape[0]):
        for column in range(tiles.shape[1]):
            corner, differences = pixels[row * TILE, column * TILE], 0
            for y in range(row * TILE, (row + 1) * TILE):
                for x in range(column * TILE, (column + 1) * TILE):
                    differences += pixels[y, x] != corner
            tiles[row, column] = 0 if differences else corner


@kernel
def _mark_twins(pixels: Pixels, colours: Pixels, marks: Mask) -> None:
    height, width = pixels.shape
    latest, is_flat = np.uint32(0), False
    for y in range(height):
        for x in range(width):
            colour = pixels[y, x]
            beside = x > 0 and pixels[y, x - 1] == colour
            above = y > 0 and pixels[y - 1, x] == colour
            if (beside or above) and colour != latest:
                latest, is_flat = colour, False
                for flat in colours:
                    is_flat |= flat == colour
            if (beside or above) and is_flat:
                marks[y, x] = marks[y, x - beside] = marks[y - above, x] = True
