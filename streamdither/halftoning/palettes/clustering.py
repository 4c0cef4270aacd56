"""Finds a few colours that stand for many: a histogram, boxes cut from it, and Lloyd's k-means."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.halftoning.palettes.gamut import nearest_colours, nearest_mixes
from streamdither.picture.light import Floats
from streamdither.picture.palette import EMPTY, GOLDEN_RATIO
from streamdither.scanline.jit import kernel

Sums = NDArray[np.float64]  # rows of weighted red, green and blue, and then the weight

SLOTS_A_CELL = 4
FINE_BITS, COARSE_BITS = 6, 4  # of a census's cells
NOTICEABLE_PIXELS = 6  # of about one colour, in one picture
# A colour is lost if no mix comes within this, over the cube root of the palette's size.
LOST_BEYOND = 170
ENTRIES_AN_OUTLIER = 4


class Histogram(NamedTuple):
    """The mean colour of each cell of the RGB cube that is in use, and its weight."""

    points: Floats
    weights: Floats


class Census:
    """Counts every pixel of any number of pictures, in a fixed amount of memory."""

    def __init__(self) -> None:
        self._fine = np.zeros((1 << 3 * FINE_BITS, 4))
        self._peaks = np.zeros(1 << 3 * COARSE_BITS, np.int64)

    def add(self, colours: Plane) -> None:
        """The (N, 3) pixels of one picture."""
        counts = np.zeros_like(self._peaks)
        _count(colours, self._fine, counts)
        np.maximum(self._peaks, counts, out=self._peaks)

    def fine(self) -> Histogram:
        return _in_use(self._fine)

    def coarse(self) -> Histogram:
        return _in_use(self._coarse_sums())

    def noticeable(self) -> Floats:
        """The colours that some picture has more than a speck of."""
        return _means(self._coarse_sums()[self._peaks >= NOTICEABLE_PIXELS])

    def _coarse_sums(self) -> Sums:
        used = np.flatnonzero(self._fine[:, 3])
        levels = np.array(np.unravel_index(used, (1 << FINE_BITS,) * 3)) >> FINE_BITS - COARSE_BITS
        cells = np.ravel_multi_index(tuple(levels), (1 << COARSE_BITS,) * 3)
        columns = self._fine[used].T
        return np.column_stack([np.bincount(cells, each, len(self._peaks)) for each in columns])


def histogram(colours: Plane, weights: Floats, most: int) -> Histogram:
    """Of rows that start with RGB, in the finest cells of which no more than `most` are in use.

    So a colour stays exact if there are few, and however rare it is, it is not overlooked.
    """
    slot_bits = (SLOTS_A_CELL * most - 1).bit_length()
    sums, dropped_bits = np.empty((most, 4)), 0
    while (count := _gather(colours, weights, dropped_bits, slot_bits, sums)) > most:
        dropped_bits += 1
    return _in_use(sums[:count])


def split(cells: Histogram, count: int, least_gain: float = 0) -> Floats:
    """The means of up to `count` boxes. Each cut is the one that takes most off the squared error.

    This is after Wu, "Efficient statistical computations for optimal color quantization" (1991).
    Cutting stops early when none would take off more than `least_gain`.
    """
    sums = np.zeros((count, 4))
    made = _split(np.column_stack(cells), float(least_gain), sums)
    return _means(sums[:made])


def refine(cells: Histogram, colours: Floats, rounds: int, fixed: int = 0) -> Floats:
    """Move each colour, but for the first `fixed`, to the mean of the cells nearest to it."""
    colours, channels = colours.copy(), np.ascontiguousarray(cells.points.T)
    for _ in range(rounds):
        sums = np.zeros((len(colours), 4))
        _add_up(cells.points, cells.weights, nearest_colours(channels, colours), sums)
        moves = (sums[:, 3] > 0) & (np.arange(len(colours)) >= fixed)
        colours[moves] = _means(sums[moves])
    return colours


def with_outliers(
    colours: Floats, count: int, cells: Histogram, noticeable: Floats, fixed: int = 0
) -> Floats:
    """Give entries to colours that no dither of these would come near, however rare they are.

    Least squares would trade a chart's one red marker for a slightly better grey. Past `count`,
    the entry that is missed least makes room, but never one of the first `fixed`.
    """
    reach, pinned = LOST_BEYOND / count ** (1 / 3), np.arange(len(colours)) < fixed
    for _ in range(count // ENTRIES_AN_OUTLIER):
        mixes = nearest_mixes(noticeable, colours, nearest_colours(noticeable.T, colours), reach)
        misses = np.linalg.norm(noticeable - np.einsum("pn,nc->pc", mixes, colours), axis=1)
        if not (misses > reach).any():
            break
        outlier, noticeable = noticeable[misses.argmax()], noticeable[misses > reach]
        if len(colours) >= count:
            if pinned.all():
                break
            spare = np.where(pinned, np.inf, _losses(colours, cells)).argmin()
            colours, pinned = np.delete(colours, spare, axis=0), np.delete(pinned, spare)
        colours, pinned = np.vstack((colours, outlier)), np.append(pinned, True)
    return colours


def _losses(colours: Floats, cells: Histogram) -> Floats:
    """What each colour's going would cost: its pixels, times the squared gap to the next."""
    masses = np.bincount(nearest_colours(cells.points.T, colours), cells.weights, len(colours))
    gaps = np.square(colours[:, None] - colours).sum(axis=2)
    np.fill_diagonal(gaps, np.inf)
    return np.asarray(masses * gaps.min(axis=1), np.float32)


def _in_use(sums: Sums) -> Histogram:
    sums = sums[sums[:, 3] > 0]
    return Histogram(_means(sums), sums[:, 3].astype(np.float32))


def _means(sums: Sums) -> Floats:
    return (sums[:, :3] / sums[:, 3:]).astype(np.float32)


@kernel(inline=True)
def _add(sums: Sums, row: int, red: float, green: float, blue: float, weight: float) -> None:
    at, mass = np.uint64(row), np.float64(weight)
    sums[at, 0] += mass * red
    sums[at, 1] += mass * green
    sums[at, 2] += mass * blue
    sums[at, 3] += mass


@kernel
def _add_up(points: Floats, weights: Floats, rows: NDArray[np.int32], sums: Sums) -> None:
    for at in range(len(rows)):
        _add(sums, rows[at], points[at, 0], points[at, 1], points[at, 2], weights[at])


@kernel(inline=True)
def _cell(red: int, green: int, blue: int, bits: int) -> int:
    return ((red >> 8 - bits) << bits | green >> 8 - bits) << bits | blue >> 8 - bits


@kernel
def _count(colours: Plane, fine: Sums, coarse: NDArray[np.int64]) -> None:
    for at in range(len(colours)):
        red, green, blue = colours[at, 0], colours[at, 1], colours[at, 2]
        _add(fine, _cell(red, green, blue, FINE_BITS), red, green, blue, 1)
        coarse[_cell(red, green, blue, COARSE_BITS)] += 1


@kernel
def _gather(colours: Plane, weights: Floats, dropped_bits: int, slot_bits: int, sums: Sums) -> int:
    """The number of cells in use, or one more than `sums` has room for."""
    slots = np.full((1 << slot_bits, 2), EMPTY, np.int32)  # a cell, and its row of sums
    kept, count = (0xFF << dropped_bits & 0xFF) * 0x010101, 0
    for at in range(len(colours)):
        if weights[at] <= 0:
            continue
        red, green, blue = colours[at, 0], colours[at, 1], colours[at, 2]
        cell = np.int64(red << 16 | green << 8 | blue) & kept
        slot = (cell * GOLDEN_RATIO & 0xFFFFFFFF) >> (32 - slot_bits)
        while slots[slot, 0] != cell and slots[slot, 0] != EMPTY:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot, 0] == EMPTY:
            if count == len(sums):
                return count + 1
            slots[slot, 0], slots[slot, 1] = cell, count
            for column in range(4):
                sums[count, column] = 0
            count += 1
        _add(sums, slots[slot, 1], red, green, blue, weights[at])
    return count


@kernel(inner=True)
def _best_cut(cells: Floats, levels: Sums, whole: Sums, box: int) -> tuple[float, int, int]:
    """A box's best cut: its gain, its channel, and the last level below it. Sets `whole[box]`."""
    best, best_channel, best_level = 0.0, 0, 0
    for channel in range(3):
        lowest, highest = 255, 0
        for at in range(len(cells)):
            level = int(cells[at, channel])
            lowest, highest = min(lowest, level), max(highest, level)
            _add(levels, level, cells[at, 0], cells[at, 1], cells[at, 2], cells[at, 3])
        for level in range(lowest + 1, highest + 1):
            for column in range(4):
                levels[level, column] += levels[level - 1, column]
        for column in range(4):
            whole[box, column] = levels[highest, column]
        for level in range(lowest, highest):
            below, above = levels[level, 3], whole[box, 3] - levels[level, 3]
            apart = 0.0
            for column in range(3):
                part = levels[level, column]
                apart += (part / below - (whole[box, column] - part) / above) ** 2
            gain = apart * below * above / (below + above)
            if above > 0 and gain > best:
                best, best_channel, best_level = gain, channel, level
        levels[lowest : highest + 1] = 0
    return best, best_channel, best_level


@kernel
def _split(cells: Floats, least_gain: float, sums: Sums) -> int:
    """Each box is a run of `cells`, which are rows of colour and weight, and are reordered."""
    room, levels = len(sums), np.zeros((256, 4))
    starts, ends = np.zeros(room, np.int64), np.full(room, len(cells))
    gains, channels, cuts = np.zeros(room), np.zeros(room, np.int64), np.zeros(room, np.int64)
    gains[0], channels[0], cuts[0] = _best_cut(cells, levels, sums, 0)
    for new in range(1, room):
        box = int(gains.argmax())
        if gains[box] <= least_gain:
            return new
        middle = starts[box]
        for at in range(starts[box], ends[box]):
            if int(cells[at, channels[box]]) <= cuts[box]:
                for column in range(4):
                    low = cells[at, column]
                    cells[at, column], cells[middle, column] = cells[middle, column], low
                middle += 1
        starts[new], ends[new], ends[box] = middle, ends[box], middle
        for half in (box, new):
            members = cells[starts[half] : ends[half]]
            gains[half], channels[half], cuts[half] = _best_cut(members, levels, sums, half)
    return room
