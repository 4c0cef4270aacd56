"""LZW's dictionary as a tree, laid out so that one vector holds the ways a string can go on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.io.write.lzw import CODES, Codes
from streamdither.scanline.jit import kernel
from streamdither.scanline.memory import aligned_zeros
from streamdither.scanline.vector import least, load, where

BRANCHES = 16  # a string that has more forgets the oldest, which is from furthest up the picture
LANE_NUMBERS = np.arange(BRANCHES, dtype=np.int32)
SYMBOL_SHIFT = 24
NONE = 0  # no longer string has this code


class Dictionary(NamedTuple):
    """Each array is indexed by a string's code."""

    branches: NDArray[np.int32]  # a colour that can follow: red, green, blue, symbol, low to high
    branch_codes: Codes  # the string that each of those makes
    branch_counts: NDArray[np.int32]
    then_keep: Codes  # the string that the transparent symbol makes, whose colour is the screen's


def new_dictionary() -> Dictionary:
    return Dictionary(
        aligned_zeros((CODES, BRANCHES), np.int32),
        aligned_zeros((CODES, BRANCHES), np.uint16),
        np.zeros(CODES, np.int32),
        np.zeros(CODES, np.uint16),
    )


@kernel(inline=True)
def forget_all(strings: Dictionary) -> None:
    for code in range(CODES):
        strings.branch_counts[code], strings.then_keep[code] = 0, NONE


@kernel(inline=True)
def longer(strings: Dictionary, string: int, symbol: int, keep: int) -> int:
    """The code of the string followed by the symbol, or NONE."""
    if symbol == keep:
        return int(strings.then_keep[string])
    lanes = load(LANE_NUMBERS, 0, BRANCHES)
    symbols = load(strings.branches, string * BRANCHES, BRANCHES) >> SYMBOL_SHIFT & 0xFF
    matches = (symbols == symbol) & (lanes < strings.branch_counts[string])
    branch = least(where(matches, lanes, BRANCHES))
    return int(strings.branch_codes[string, branch]) if branch < BRANCHES else NONE


@kernel(inline=True)
def learn(strings: Dictionary, string: int, symbol: int, keep: int, colour: int, code: int) -> None:
    """The decoder numbers a string that it has already, but the first code serves for both."""
    if symbol == keep:
        strings.then_keep[string] = code
        return
    branch = strings.branch_counts[string] & BRANCHES - 1
    strings.branches[string, branch] = symbol << SYMBOL_SHIFT | colour
    strings.branch_codes[string, branch] = code
    strings.branch_counts[string] += 1
