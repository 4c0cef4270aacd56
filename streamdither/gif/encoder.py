"""Makes the image that takes a player's screen to the next picture."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from streamdither.cores import spread
from streamdither.frame import Format, Frame, Mask, Plane
from streamdither.gif.flats import flat_areas, flat_colours, is_artwork
from streamdither.gif.palette import fitted_palette
from streamdither.gif.scenes import TILE, Pixels, Scene, colours_of
from streamdither.gif.trellis import FREE, Patch, choose_codes
from streamdither.io.write import lzw
from streamdither.io.write.changes import Slices, box_around
from streamdither.io.write.gif_blocks import GifImage, exact_data, symbol_bits
from streamdither.limits import MAX_COLOURS
from streamdither.picture.palette import indexed

PRICE_SCALE, QUALITY_TO_DOUBLE_PRICE = 29, 16
QUALITY_TO_DOUBLE_SIZE = 35  # roughly, on video
DIFFUSED = 0.66  # of each pixel's error; more would add more grain than it mends tone
EXACT_ARTWORK_FROM, EXACT_ANYTHING_FROM = 30, 95  # qualities, for pictures of few enough colours
# Bands are coded at once, each from an empty dictionary. Their number must not follow the cores.
PIXELS_A_BAND, MOST_BANDS = 24_000, 8


@dataclass(frozen=True, eq=False)
class Draft:
    image: GifImage
    screen: Pixels  # as the next image would find it


def price_of(quality: float) -> float:
    """The squared error that is worth one LZW code."""
    return float(1 + PRICE_SCALE * (2 ** ((100 - quality) / QUALITY_TO_DOUBLE_PRICE) - 1))


class GifEncoder:
    """Keeps the screen as a player has it. Every scene must be drafted, but need not be shown."""

    def __init__(self, colours: int) -> None:
        self._colours = min(colours, MAX_COLOURS - 1)  # and one symbol leaves a pixel alone
        self._screen: Pixels | None = None
        self._changed: Mask | bool = False  # tiles, since the last image that was shown

    def show(self, draft: Draft) -> GifImage:
        self._screen, self._changed = draft.screen, False
        return draft.image

    def draft(self, scene: Scene, quality: float) -> Draft:
        pixels, artwork = scene.pixels, is_artwork(scene.pixels)
        screen = np.zeros_like(pixels) if self._screen is None else self._screen.copy()
        self._changed = changed = self._changed | (scene.change > 0)
        flats = flat_colours(pixels, self._colours // 2, artwork=artwork)
        flat, differs = flat_areas(pixels, flats), pixels != screen
        # What is still is left alone, unless it was cleared, or is flat and so must be exact.
        free = (scene.in_tiles(changed) | (screen == 0)) & (pixels != 0) & ~flat
        due = (free | flat) & differs

        if quality >= (EXACT_ARTWORK_FROM if artwork else EXACT_ANYTHING_FROM) or not due.any():
            for marks in (differs, due) if artwork and quality >= EXACT_ARTWORK_FROM else (due,):
                if (palette := _exact_palette(pixels[marks], self._colours)) is not None:
                    box = _box(scene, marks)
                    data = exact_data(
                        _symbols(pixels[box], palette), palette, ~marks[box], len(palette)
                    )
                    return _finished(scene, box, palette, data, np.where(marks, pixels, screen))

        box = _box(scene, due)
        patch, exact = _patch(scene, screen, box, price_of(quality)), (flat & differs)[box]
        fixed = colours_of(flats[np.isin(flats, pixels[box][exact])])[:, :3]
        palette = fitted_palette(patch, free[box], fixed, self._colours)
        patch.forced[:] = np.where(free[box], FREE, len(palette))
        patch.forced[exact] = _symbols(pixels[box][exact], palette)
        data = _dots(patch, palette)
        colours_of(screen[box])[:] = patch.screen
        return _finished(scene, box, palette, data, screen)


def _box(scene: Scene, marks: Mask) -> Slices:
    """No symbol makes a hole, so where one is about to open, an image must reach and be cleared."""
    return box_around(marks | scene.opening)


def _finished(scene: Scene, box: Slices, palette: Plane, data: bytes, screen: Pixels) -> Draft:
    if clear := bool(scene.opening.any()):
        screen[box] = 0
    return Draft(GifImage(box, palette, data, len(palette), clear), screen)


def _exact_palette(pixels: Pixels, most: int) -> Plane | None:
    if not pixels.size:
        return np.zeros((0, 3), np.uint8)
    few = indexed(Frame((colours_of(pixels)[None, :, :3],), Format.RGB))
    return few.palette if few and few.palette is not None and len(few.palette) <= most else None


def _symbols(pixels: Pixels, palette: Plane) -> Plane:
    """For each pixel, the index of its very colour, or else the transparent symbol."""
    entries = np.zeros(len(palette) + 1, np.uint32)
    colours_of(entries)[:-1] = np.column_stack((palette, np.full(len(palette), 255)))
    order = entries.argsort(kind="stable").astype(np.uint8)
    found = order[np.searchsorted(entries[order], pixels).clip(max=len(palette))]
    return np.where(entries[found] == pixels, found, np.uint8(len(palette)))


def _patch(scene: Scene, screen: Pixels, box: Slices, price: float) -> Patch:
    """Dots that will be seen for longer are worth more."""
    prices = np.maximum(price / scene.lifetimes(price), 1)
    rows, columns = (np.arange(side.start, side.stop) // TILE for side in box)
    picture, shown = (colours_of(each[box].copy()) for each in (scene.pixels, screen))
    forced = np.empty(picture.shape[:2], np.int16)
    return Patch(picture, shown, forced, prices.take(columns, axis=1).take(rows, axis=0))


def _dots(patch: Patch, palette: Plane) -> bytes:
    work = np.cumsum(np.count_nonzero(patch.forced == FREE, axis=1))
    count = min(max(work[-1] // (2 * PIXELS_A_BAND) * 2, 1), MOST_BANDS)
    cuts = np.searchsorted(work, work[-1] * np.arange(1, count) / count)
    edges = sorted({0, *cuts, len(work)})
    bands = [Patch._make(part[top:bottom] for part in patch) for top, bottom in pairwise(edges)]
    bits = symbol_bits(palette)
    codes = spread(partial(choose_codes, palette=palette, bits=bits, strength=DIFFUSED), bands)
    return lzw.pack(np.concatenate(list(codes)), bits)
