"""Inverse halftoning by learned 8x8 filters, which each pixel looks up in a table by its class."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Mask, Plane
from streamdither.inverse.gaussian import gaussian
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.learned.stored import aligned, learned
from streamdither.inverse.learned.structure import (
    LANES,
    REACH,
    STRENGTHS,
    classify,
    measure,
    workspace,
)
from streamdither.picture.planes import MID_GREY
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import (
    Vector,
    convert,
    evens,
    lane,
    load,
    maximum,
    minimum,
    odds,
    reinterpret,
    shuffle,
    store,
    total,
)
from streamdither.scanline.window import mirrored

SIDE = 8  # of a filter, so that one column of its pixels fills 64 bits
BEFORE = 4  # rows above the pixel, and columns to its left
TAPS = SIDE * SIDE
WEIGHT_BITS = 11

TILE_ROWS = 54
TILE_STRIDE = 256  # with the margins; a tile's workspace stays in the second-level cache
TILE_COLUMNS = (TILE_STRIDE - 2 * REACH) // LANES * LANES

BAND_ROWS = 192
BAND_REACH = 3 + 2 * REACH  # the first guess, and two passes
ORDERED_PASSES = 2
DOUBT = (0.14, 0.10)  # in steps: how wrong the guess before each pass is taken to be
EMPHASIS = 1.7

Columns = NDArray[np.uint64]
Classes = NDArray[np.int32]
Filters = NDArray[np.int16]

_first_half = shuffle(lambda lanes: range(lanes // 2))
_second_half = shuffle(lambda lanes: range(lanes // 2, lanes))
_evens_of_both = shuffle(lambda lanes: range(0, 2 * lanes, 2))
_odds_of_both = shuffle(lambda lanes: range(1, 2 * lanes, 2))


@dataclass(frozen=True)
class FilterTable:
    filters: Filters  # (class, column, row), in units of 2 ** -WEIGHT_BITS
    limits: Floats  # between the classes, for a step of 1

    def limits_for(self, step: float) -> Floats:
        powers = np.where(np.arange(len(self.limits)) < STRENGTHS - 1, 2, 1)  # energy is a square
        return np.asarray(self.limits * float(step) ** powers, np.float32)


def table_name(halftone: KnownDither, number: int = 0) -> str:
    """The table for that pass over a halftone. With several levels, the matrix hardly matters."""
    if halftone.family == "palette":
        return "palette"
    levels = round(255 / halftone.step) + 1
    depth = "" if levels == 2 else "-few-levels" if levels <= 6 else "-many-levels"
    if halftone.mask is not None:
        return f"ordered{depth}-{number}" if depth else f"{halftone.family}-{number}"
    return f"diffused{depth}" if depth else halftone.family


def adaptive(halftone: KnownDither, wanted: Mask | None = None) -> Plane:
    """Where `wanted` is false, the result is not worked out."""
    if halftone.mask is None:
        # Diffusion never moves a pixel by more than a step, but a palette may lack a colour.
        reach = 255 if halftone.family == "palette" else round(halftone.step)
        return filtered(halftone.dots, _table(table_name(halftone)), halftone.step, wanted, reach)
    out = halftone.dots.copy()
    for band, own, place in halftone.bands(BAND_ROWS, BAND_REACH):
        if wanted is None or wanted[place].any():
            guess = None
            for number in range(ORDERED_PASSES):
                guess = filtered(unmasked(band, guess), _table(table_name(band, number)), band.step)
                out[place] = guess[own]
    return out


def unmasked(halftone: KnownDither, guess: Plane | None) -> Plane:
    """An ordered dither without its mask's pattern, so that one table serves any mask and phase.

    Each dot bounds the true tone. This is the guess, pushed wherever it is near or past a bound.
    """
    if guess is not None:
        doubt, emphasis = DOUBT[1], EMPHASIS
    elif halftone.step == 255:
        guess, doubt, emphasis = gaussian(halftone.dots, sigma=1), DOUBT[0], EMPHASIS
    else:
        guess, doubt, emphasis = halftone.dots, 0.5, 1.0  # gives the middle of the bounds
    out = np.empty_like(guess)
    settings = np.array([halftone.step, doubt * halftone.step, emphasis], np.float32)
    assert halftone.mask is not None
    thresholds = halftone.mask.take(np.arange(out.shape[1]) % halftone.mask.shape[1], axis=1)
    _push(np.ascontiguousarray(halftone.dots), thresholds, guess, settings, out)
    return out


def filtered(
    plane: Plane, table: FilterTable, step: float, wanted: Mask | None = None, reach: int = 255
) -> Plane:
    out = plane.copy()
    everywhere = np.ones((1, plane.shape[1]), np.bool_)
    work = workspace(TILE_ROWS + 2 * REACH, TILE_STRIDE)
    limits = table.limits_for(step)
    _filter_tiles(
        plane,
        everywhere if wanted is None else wanted,
        table.filters,
        limits,
        np.uint8(reach),
        work,
        out,
    )
    return out


@cache
def _table(name: str) -> FilterTable:
    arrays = learned("adaptive")
    return FilterTable(aligned(arrays[f"{name}.filters"], np.int16), arrays[f"{name}.limits"])


@kernel
def _push(dots: Plane, thresholds: Floats, guess: Plane, settings: Floats, out: Plane) -> None:
    """`thresholds` repeats down the plane."""
    for y in range(len(out)):
        _push_row(dots[y], thresholds[y % len(thresholds)], guess[y], settings, out[y])


@kernel(inline=True)
def _push_row(dots: Plane, thresholds: Floats, guess: Plane, settings: Floats, out: Plane) -> None:
    step, doubt, emphasis = settings[0], settings[1], settings[2]
    zero = np.float32(0)
    for at in range(len(out)):
        tone = np.float32(guess[at])
        highest = np.float32(dots[at]) + thresholds[at] * step
        up = min(max(highest - step - tone + doubt, zero), doubt + doubt)
        down = min(max(tone - highest + doubt, zero), doubt + doubt)
        pushed = tone + emphasis * (up - down) + np.float32(0.5)
        out[at] = np.int32(min(max(pushed, zero), np.float32(255)))


@kernel
def _filter_tiles(
    plane: Plane,
    wanted: Mask,
    filters: Filters,
    limits: Floats,
    reach: np.uint8,
    work: Floats,
    out: Plane,
) -> None:
    """`wanted` repeats down the plane, so one row of it can stand for all."""
    height, width = plane.shape
    tile = np.zeros(work.shape[1], np.uint8)
    columns = np.zeros(TILE_STRIDE + LANES, np.uint64)
    line = np.zeros(TILE_STRIDE, np.uint8)
    classes = np.zeros(TILE_STRIDE + LANES, np.int32)
    for top in range(0, height, TILE_ROWS):
        rows = min(TILE_ROWS, height - top)
        for left in range(0, width, TILE_COLUMNS):
            right = min(left + TILE_COLUMNS, width)
            if not _any_wanted(wanted, top, rows, left, right):
                continue
            stride = (right - left + 2 * REACH + LANES - 1) // LANES * LANES
            _cut_tile(plane, top - REACH, left - REACH, rows + 2 * REACH, stride, tile)
            measure(tile, stride, (rows + 2 * REACH) * stride, work)
            for row in range(1 - SIDE, rows):
                _slide_down(columns, tile, (row + REACH + SIDE - 1 - BEFORE) * stride, stride)
                if row >= 0:
                    start, y = (row + REACH) * stride + REACH, top + row
                    needed = wanted[y % len(wanted)][left:right]
                    classify(work, limits, start, start + right - left, classes)
                    _filter_line(columns, classes, filters, needed, line)
                    _keep_wanted(line, needed, plane[y][left:right], reach, out[y][left:right])


@kernel(inner=True)
def _any_wanted(wanted: Mask, top: int, rows: int, left: int, right: int) -> bool:
    found = False
    for y in range(top, top + rows):
        line = wanted[y % len(wanted)][left:right]
        for x in range(len(line)):
            found |= line[x]
        if found:
            break
    return found


@kernel(inner=True)
def _cut_tile(plane: Plane, top: int, left: int, rows: int, stride: int, tile: Plane) -> None:
    height, width = plane.shape
    first, last = max(-left, 0), min(width - left, stride)
    for row in range(rows):
        line, target = plane[mirrored(top + row, height)], tile[row * stride :]
        inside, inside_target = line[left + first : left + last], target[first:]
        for x in range(len(inside)):
            inside_target[x] = inside[x]
        for x in range(first):
            target[x] = line[mirrored(left + x, width)]
        for x in range(last, min(last + REACH, stride)):
            target[x] = line[mirrored(left + x, width)]


@kernel(inline=True)
def _slide_down(columns: Columns, tile: Plane, start: int, stride: int) -> None:
    """Each column holds its last eight pixels, less mid-grey, so any 8x8 square is one vector."""
    for x in range(0, stride, LANES):
        newest = convert(load(tile, start + x, LANES) ^ MID_GREY, np.uint64)
        store(columns, x, load(columns, x, LANES) >> 8 | newest << 56)


@kernel(inner=True)
def _filter_line(
    columns: Columns, classes: Classes, filters: Filters, wanted: Mask, out: Plane
) -> None:
    """Sixteen pixels' products are summed together, pair by pair, until each has one lane."""
    for x in range(0, len(wanted), LANES):
        if x + LANES <= len(wanted) and not total(load(wanted, x, LANES)):
            continue
        left = _pair_sums(
            _four(columns, classes, filters, x), _four(columns, classes, filters, x + 4)
        )
        right = _pair_sums(
            _four(columns, classes, filters, x + 8), _four(columns, classes, filters, x + 12)
        )
        tones = (_pair_sums(left, right) + (1 << WEIGHT_BITS - 1) >> WEIGHT_BITS) + MID_GREY
        store(out, x, convert(minimum(maximum(tones, 0), 255), np.uint8))


@kernel(inline=True)
def _four(columns: Columns, classes: Classes, filters: Filters, x: int) -> Vector:
    left = _pair_sums(_one(columns, classes, filters, x), _one(columns, classes, filters, x + 1))
    right = _pair_sums(
        _one(columns, classes, filters, x + 2), _one(columns, classes, filters, x + 3)
    )
    return _pair_sums(left, right)


@kernel(inline=True)
def _one(columns: Columns, classes: Classes, filters: Filters, x: int) -> Vector:
    """A pixel's square times its filter, in sixteen partial sums."""
    square = convert(reinterpret(load(columns, x + REACH - BEFORE, SIDE), np.int8), np.int32)
    products = square * convert(load(filters, lane(load(classes, x, 1), 0) * TAPS, TAPS), np.int32)
    pairs = evens(products, products) + odds(products, products)
    return _first_half(pairs, pairs) + _second_half(pairs, pairs)


@kernel(inline=True)
def _pair_sums(first: Vector, second: Vector) -> Vector:
    return _evens_of_both(first, second) + _odds_of_both(first, second)


@kernel(inner=True)
def _keep_wanted(line: Plane, wanted: Mask, dots: Plane, reach: np.uint8, out: Plane) -> None:
    """The tones, held within `reach` of their dots; where not wanted, the dots themselves."""
    for x in range(len(out)):
        dot = dots[x]
        lowest, highest = (
            np.uint8(max(dot, reach) - reach),
            np.uint8(min(dot, np.uint8(~reach)) + reach),
        )
        tone = min(max(line[x], lowest), highest)
        out[x] = tone if wanted[x] else dot
