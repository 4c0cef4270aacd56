"""Chooses a picture's dots and its LZW strings together, by a beam search along each row.

A path through a stretch of pixels costs

    sum of |pixel + diffused error - colour| ** 2  +  price * (strings begun)

Every string takes one code, however long it is, so the price trades size for error. Each path
carries its own error to the next pixel, and the winner's goes on to the row below. What a saving
gets wrong is thus made up by its neighbours, and becomes fine grain instead of streaks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.gif.dictionary import (
    BRANCHES,
    LANE_NUMBERS,
    NONE,
    SYMBOL_SHIFT,
    Dictionary,
    forget_all,
    learn,
    longer,
    new_dictionary,
)
from streamdither.io.write.lzw import CODES, Codes, room_for_codes
from streamdither.picture.light import Floats
from streamdither.scanline.jit import kernel
from streamdither.scanline.memory import aligned_zeros
from streamdither.scanline.vector import (
    Vector,
    convert,
    lane,
    least,
    load,
    maximum,
    minimum,
    reinterpret,
    splat,
    store,
    total,
    where,
)

FREE = -1  # in place of a symbol: the search may choose
PATHS = 6  # that survive each pixel
STRETCH = 32  # pixels searched before the best path is taken, and the dictionary learns from it
RIGHT, BELOW_LEFT, BELOW, BELOW_RIGHT = (np.float32(share / 16) for share in (7, 3, 5, 1))
FAR = np.float32(1e4)  # a level that no pixel is near

# A candidate's key is its cost as a float, whose bits sort as an integer's do, with a tag in the
# lowest bits. So one minimum finds both the best cost and what has it.
TAG_BITS = 12
COST = np.int32(-1 << TAG_BITS)
NO_KEY = np.int32(0x7F000000)
PATH_SHIFT, BEGINS = 8, 1 << 11  # a tag is BEGINS | symbol, or else path << PATH_SHIFT | branch
PATH_MASK, KEEP_BRANCH = 7, BRANCHES
SYMBOLS = np.arange(256, dtype=np.int32) | BEGINS


class Patch(NamedTuple):
    """Some rows to be coded. Pictures have a fourth byte, which in `screen` is its opacity."""

    picture: Plane
    screen: Plane  # what a player shows; the dots are drawn on it
    forced: NDArray[np.int16]  # each pixel's symbol, or FREE
    prices: Floats  # of a string that begins at each pixel


class _Colours(NamedTuple):
    rows: Floats  # red, green, blue, 0
    packed: NDArray[np.int32]
    terms: Floats  # -2 red, -2 green, -2 blue and the squared length, a row of each
    keep: int  # the transparent symbol, which follows the last colour


class _Beam(NamedTuple):
    """The paths that have reached each pixel of a stretch, the cheapest first."""

    strings: NDArray[np.int32]
    costs: Floats  # over the cheapest's
    wants: Floats  # the pixel, with the error that this path brings to it
    steps: NDArray[np.int32]  # BEGINS | the path that it came from << PATH_SHIFT | its symbol


def choose_codes(patch: Patch, palette: Plane, bits: int, strength: float) -> Codes:
    """The rows' codes, from a cleared dictionary. `strength` is the share of error diffused."""
    rows, packed = np.zeros((256, 4), np.float32), np.zeros((256, 4), np.uint8)
    rows[:, :3] = FAR
    rows[: len(palette), :3] = packed[: len(palette), :3] = palette
    terms = aligned_zeros((4, 256), np.float32)
    terms[:3], terms[3] = -2 * rows.T[:3], np.square(rows).sum(axis=1)
    colours = _Colours(rows, packed.view(np.int32).ravel(), terms, len(palette))
    shape = (STRETCH + 1, PATHS)
    beam = _Beam(
        np.zeros(shape, np.int32),
        np.zeros(shape, np.float32),
        aligned_zeros((*shape, 4), np.float32),
        np.zeros(shape, np.int32),
    )
    errors = aligned_zeros((2, patch.forced.shape[1] + 2, 4), np.float32)
    codes, plan = room_for_codes(patch.forced.size), np.zeros(STRETCH, np.int32)
    working = new_dictionary(), beam, plan, errors
    return codes[: _code(patch, colours, bits, np.float32(strength), *working, codes)]


@kernel(inline=True)
def _keys(costs: Vector, tags: Vector) -> Vector:
    return reinterpret(costs, np.int32) & COST | tags


@kernel(inline=True)
def _key(cost: np.float32, tag: int) -> np.int32:
    return np.int32(lane(_keys(splat(cost, np.float32, 1), splat(tag, np.int32, 1)), 0))


@kernel(inline=True)
def _cost(key: np.int32) -> np.float32:
    return np.float32(lane(reinterpret(splat(key, np.int32, 1) & COST, np.float32), 0))


@kernel(inline=True)
def _colour_at(picture: Plane, pixel: int) -> Vector:
    samples = convert(load(picture, 4 * pixel, 4), np.float32)
    return where(load(LANE_NUMBERS, 0, 4) < 3, samples, 0)


@kernel(inline=True)
def _wanted(colour: Vector) -> Vector:
    return minimum(maximum(colour, 0), 255)


@kernel(inline=True)
def _beginnings(colours: _Colours, want: Vector, cost: np.float32) -> Vector:
    """The nearest colour in each lane. Similar colours have different lanes, as they are sorted."""
    red, green, blue = lane(want, 0), lane(want, 1), lane(want, 2)
    cost += total(want * want)
    best = splat(NO_KEY, np.int32, BRANCHES)
    for at in range(0, colours.keep, BRANCHES):
        costs = load(colours.terms, 3 * 256 + at, BRANCHES) + cost
        costs += load(colours.terms, at, BRANCHES) * red
        costs += load(colours.terms, 256 + at, BRANCHES) * green
        costs += load(colours.terms, 2 * 256 + at, BRANCHES) * blue
        best = minimum(best, _keys(costs, load(SYMBOLS, at, BRANCHES)))
    return best


@kernel(inline=True)
def _best_branch(strings: Dictionary, string: int, want: Vector, cost: np.float32) -> np.int32:
    branches = load(strings.branches, string * BRANCHES, BRANCHES)
    red = convert(branches & 0xFF, np.float32) - lane(want, 0)
    green = convert(branches >> 8 & 0xFF, np.float32) - lane(want, 1)
    blue = convert(branches >> 16 & 0xFF, np.float32) - lane(want, 2)
    lanes = load(LANE_NUMBERS, 0, BRANCHES)
    keys = _keys(red * red + cost + green * green + blue * blue, lanes)
    return np.int32(least(where(lanes < strings.branch_counts[string], keys, NO_KEY)))


@kernel(inline=True)
def _search(
    patch: Patch,
    colours: _Colours,
    strings: Dictionary,
    beam: _Beam,
    errors: Floats,
    start: int,
    length: int,
    error_at: int,
    carried: np.float32,
) -> None:
    """Grow the beam from its one path at pixel `start`."""
    lanes, alive = load(LANE_NUMBERS, 0, BRANCHES), 1
    for step in range(length):
        pixel, here, there = start + step, step * PATHS, (step + 1) * PATHS
        price = lane(load(patch.prices, pixel, 1), 0)
        shown = _colour_at(patch.screen, pixel)
        to_keep = np.float32(0) if lane(load(patch.screen, 4 * pixel + 3, 1), 0) else FAR * FAR

        # Only the cheapest path is worth ending, since all strings begin alike.
        want = load(beam.wants, 4 * here, 4)
        begun = _beginnings(colours, want, price)
        miss = want - shown
        key = _key(total(miss * miss) + to_keep + price, BEGINS | colours.keep)
        continued = where(lanes == 2 * PATHS, splat(key, np.int32, BRANCHES), NO_KEY)
        for path in range(alive):
            string, cost = beam.strings[step, path], beam.costs[step, path]
            want = load(beam.wants, 4 * (here + path), 4)
            key = _best_branch(strings, string, want, cost) | path << PATH_SHIFT
            continued = where(lanes == 2 * path, key, continued)
            miss = want - shown
            key = _key(total(miss * miss) + to_keep + cost, path << PATH_SHIFT | KEEP_BRANCH)
            key = NO_KEY if strings.then_keep[string] == NONE else key
            continued = where(lanes == 2 * path + 1, key, continued)

        ahead = _colour_at(patch.picture, pixel + (step + 1 < length))
        ahead += load(errors, error_at + 4 * (step + 1), 4)
        key = least(minimum(begun, continued))
        cheapest, alive = _cost(key), 0
        while alive < PATHS and _cost(key) <= cheapest + price:  # or it might as well end
            path, symbol = key >> PATH_SHIFT & PATH_MASK, key & 0xFF
            string, branch = beam.strings[step, path], symbol
            if key & BEGINS:
                string = symbol
            elif branch == KEEP_BRANCH:
                string, symbol = strings.then_keep[string], colours.keep
            else:
                symbol = strings.branches[string, branch] >> SYMBOL_SHIFT & 0xFF
                string = strings.branch_codes[string, branch]
            drawn = shown if symbol == colours.keep else load(colours.rows, 4 * symbol, 4)
            error = load(beam.wants, 4 * (here + path), 4) - drawn
            store(beam.wants, 4 * (there + alive), _wanted(ahead + error * carried))
            beam.strings[step + 1, alive] = string
            beam.costs[step + 1, alive] = _cost(key) - cheapest
            beam.steps[step + 1, alive] = key & BEGINS | path << PATH_SHIFT | symbol
            alive += 1
            begun = where(begun == key, NO_KEY, begun)
            continued = where(continued == key, NO_KEY, continued)
            key = least(minimum(begun, continued))


@kernel(inline=True)
def _trace_back(beam: _Beam, length: int, plan: NDArray[np.int32]) -> None:
    path = 0
    for step in range(length, 0, -1):
        plan[step - 1] = beam.steps[step, path]
        path = plan[step - 1] >> PATH_SHIFT & PATH_MASK


@kernel(inline=True)
def _pass_down(errors: Floats, at: int, error: Vector) -> None:
    store(errors, at - 4, load(errors, at - 4, 4) + error * BELOW_LEFT)
    store(errors, at, load(errors, at, 4) + error * BELOW)
    store(errors, at + 4, load(errors, at + 4, 4) + error * BELOW_RIGHT)


@kernel
def _code(
    patch: Patch,
    colours: _Colours,
    bits: int,
    strength: np.float32,
    strings: Dictionary,
    beam: _Beam,
    plan: NDArray[np.int32],
    errors: Floats,
    codes: Codes,
) -> int:
    height, width = patch.forced.shape
    clear, keep, no_error = 1 << bits, colours.keep, splat(0, np.float32, 4)
    # The first string begun writes the one before it, so that is the code which clears.
    string, free, count = clear, clear + 1, 0
    for y in range(height):
        above, below = 4 + (y & 1) * errors[0].size, 4 + (~y & 1) * errors[0].size
        for x in range(-1, width + 1):
            store(errors, below + 4 * x, no_error)
        x, carry = 0, no_error
        while x < width:
            length, start, known = 0, y * width + x, free
            while length < min(STRETCH, width - x) and patch.forced[y, x + length] == FREE:
                length += 1
            searched = length > 0
            if searched:
                want = _colour_at(patch.picture, start) + load(errors, above + 4 * x, 4) + carry
                store(beam.wants, 0, _wanted(want))
                beam.strings[0, 0] = string
                _search(
                    patch, colours, strings, beam, errors, start, length, above + 4 * x,
                    RIGHT * strength,
                )  # fmt: skip
                _trace_back(beam, length, plan)
            else:
                while length < min(STRETCH, width - x) and patch.forced[y, x + length] != FREE:
                    plan[length] = patch.forced[y, x + length]
                    length += 1
                carry = no_error

            for step in range(length):
                symbol, pixel = plan[step] & 0xFF, start + step
                extended = longer(strings, string, symbol, keep)
                # The search passed over the strings that it knew, but not those learned since.
                if extended != NONE and (extended >= known or not plan[step] & BEGINS):
                    string = extended
                else:
                    codes[count] = string
                    count += 1
                    if free == CODES:
                        codes[count] = clear
                        count += 1
                        forget_all(strings)
                        free, known = clear + 1, 0
                    elif free > clear + 1 and extended == NONE:
                        learn(strings, string, symbol, keep, colours.packed[symbol], free)
                    string, free = symbol, free + 1
                if symbol != keep:
                    opaque = splat(colours.packed[symbol] | 0xFF << SYMBOL_SHIFT, np.int32, 1)
                    store(patch.screen, 4 * pixel, reinterpret(opaque, np.uint8))
                if searched:
                    want = _colour_at(patch.picture, pixel) + load(errors, above + 4 * x, 4) + carry
                    error = (_wanted(want) - _colour_at(patch.screen, pixel)) * strength
                    carry = error * RIGHT
                    _pass_down(errors, below + 4 * x, error)
                x += 1
    codes[count] = string
    return count + 1
