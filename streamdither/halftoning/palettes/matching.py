"""A palette as a table over colour space: which entry to choose, and what that takes off the error.

The table reaches past black and white, since a pixel and its error do. Clipping them first, as is
usual, picks the wrong colour and tints the picture.

Where the picture asks for a colour that no mix of the palette gives, the error cannot be paid off.
It would pile up, and smear over whatever comes next. So a cell far from the palette's reach also
writes off its distance from it. That costs nothing per pixel, and leaves the part of the error
that mixing can pay.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.halftoning.diffusion.lanes import (
    Words,
    high_product,
    look_up,
    signed_root,
)
from streamdither.halftoning.palettes.gamut import nearest_colours, nearest_mixes
from streamdither.picture.colour import colour_cube
from streamdither.picture.light import Floats, oklab, to_light
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector, convert, evens, odds, reinterpret

UNIT = 16  # working values to a grey level
WHITE = 255 * UNIT
CELL_BITS = 6
CELLS = 1 << CELL_BITS  # along each axis
ROWS_AT_ONCE = 32
REACH_CELLS = 16  # the write-off changes slowly, so a coarser grid serves

# Errors swing about as far as the colours lie apart. The margin past black and white follows that.
MARGIN_PER_SPACING = 3
MARGINS = (32 * UNIT, 128 * UNIT)
TOLERATED_SHARE = 0.75  # of the margin: how far out of reach a cell may be with no write-off


class CellAxis(NamedTuple):
    """cell = (spread(value) - origin) * scale / 65536, for values from `least` to `most`.

    In linear light, spread is a square root, which keeps enough cells in the shadows.
    """

    least: int
    most: int
    origin: int
    scale: int
    linear: bool


class PaletteTable(NamedTuple):
    """Entries are four 16-bit words, so that one load fetches R, G, B and the index."""

    cells: NDArray[np.uint64]
    colours: NDArray[np.uint64]
    values: Words  # each byte's working value
    axis: CellAxis


def palette_table(palette: Plane, linear: bool = False, perceptual: bool = False) -> PaletteTable:
    return _palette_table(palette.tobytes(), linear, perceptual)


def nearest_indices(picture: Plane, palette: Plane, linear: bool, perceptual: bool) -> Plane:
    """Each pixel's nearest colour, exactly: with no dither the table's cells would show."""
    values, indices = working_values(linear), np.empty(picture.shape[:2], np.uint8)
    for top in range(0, len(picture), ROWS_AT_ONCE):
        rows = slice(top, top + ROWS_AT_ONCE)
        points = values.take(np.moveaxis(picture[rows], 2, 0))
        indices[rows] = _nearest(points, values[palette.T], linear, perceptual).reshape(
            points.shape[1:]
        )
    return indices


def _nearest(
    points: Words | Floats, colours: Words, linear: bool, perceptual: bool
) -> NDArray[np.int32]:
    """For working values, with the channels on the first axis of both."""
    sought, offered = (each.reshape(3, -1).astype(np.float32) for each in (points, colours))
    nearest = nearest_colours(sought, offered.T)
    if perceptual:
        # Past black and white there is nothing to perceive, and plain distance leads back soonest.
        real = np.all((sought >= 0) & (sought <= WHITE), axis=0)
        curve = np.asarray if linear else to_light
        sought, offered = (oklab(curve(each / WHITE)) for each in (sought[:, real], offered))
        nearest[real] = nearest_colours(sought, offered.T)
    return nearest


@functools.cache
def working_values(linear: bool) -> Words:
    coded = np.arange(256) / 255
    return np.rint((to_light(coded) if linear else coded) * WHITE).astype(np.int16)


@kernel(inline=True)
def entries_at(entries: NDArray[np.uint64], positions: Vector) -> tuple[Vector, ...]:
    """Red, green, blue and the index."""
    pairs = reinterpret(look_up(entries, positions), np.int32)
    first = reinterpret(evens(pairs, pairs), np.int16)
    second = reinterpret(odds(pairs, pairs), np.int16)
    return evens(first, first), odds(first, first), evens(second, second), odds(second, second)


@kernel(inline=True)
def choose(table: PaletteTable, red: Vector, green: Vector, blue: Vector) -> tuple[Vector, ...]:
    """The entry for a colour that lies between the axis's ends."""
    cell = _cell(table.axis, red) << 2 * CELL_BITS | _cell(table.axis, green) << CELL_BITS
    return entries_at(table.cells, cell | _cell(table.axis, blue))


@kernel(inline=True)
def _cell(axis: CellAxis, value: Vector) -> Vector:
    if axis.linear:
        value = convert(signed_root(convert(value, np.float32) * WHITE), np.int16)
    return convert(high_product(value - axis.origin, value * 0 + axis.scale), np.int32)


@functools.lru_cache(maxsize=8)
def _palette_table(rgb: bytes, linear: bool, perceptual: bool) -> PaletteTable:
    values = working_values(linear)
    colours = values[np.frombuffer(rgb, np.uint8).reshape(-1, 3)]
    margin = _margin(colours)
    axis = _axis(margin, linear)

    nearest = _nearest(_centres(axis, CELLS), colours.T, linear, perceptual)
    # A colour always wins its own cell, so that flat areas of it stay flat.
    own = (_spread(colours, linear) - axis.origin) * axis.scale >> 16
    indices = np.arange(len(colours), dtype=np.int16)
    nearest.reshape(CELLS, CELLS, CELLS)[tuple(own[::-1].T)] = indices[::-1]

    entries = np.column_stack((colours, indices)).view(np.uint64).ravel()
    cells, ratio = entries.take(nearest), CELLS // REACH_CELLS
    write_offs = _write_offs(axis, colours, TOLERATED_SHARE * margin).repeat(ratio, axis=0)
    by_coarse_cell = cells.view(np.int16).reshape(REACH_CELLS, ratio, REACH_CELLS, ratio, -1)
    by_coarse_cell += write_offs.reshape(REACH_CELLS, 1, REACH_CELLS, 1, -1)
    return PaletteTable(cells, entries, values, axis)


def _margin(colours: Words) -> int:
    gaps = np.linalg.norm(colours[:, None] - colours, axis=2)
    spacing = np.where(gaps, gaps, WHITE).min(axis=1).mean()
    return int(np.clip(MARGIN_PER_SPACING * spacing, *MARGINS))


def _axis(margin: int, linear: bool) -> CellAxis:
    origin, end = map(int, _spread(np.array([-margin, WHITE + margin]), linear))
    return CellAxis(-margin, WHITE + margin, origin, (CELLS << 16) // (end - origin + 1), linear)


def _spread(values: NDArray[np.integer], linear: bool) -> NDArray[np.intp]:
    if not linear:
        return values.astype(np.intp)
    roots = np.sqrt(np.abs(values).astype(np.float32) * WHITE)
    return np.asarray(np.copysign(roots, values), np.intp)


def _centres(axis: CellAxis, count: int) -> Floats:
    """(3, count ** 3) working values, with blue changing fastest."""
    along = axis.origin + (np.arange(count) + 0.5) * (CELLS << 16) / (count * axis.scale)
    values = (along * np.abs(along) / WHITE if axis.linear else along).astype(np.float32)
    return colour_cube(values)


def _write_offs(axis: CellAxis, colours: Words, tolerated: float) -> Words:
    """How much further than is tolerated each coarse cell lies from the palette's reach."""
    unit = np.float32(UNIT)
    points, corners = _centres(axis, REACH_CELLS) / unit, colours.astype(np.float32) / unit
    mixes = nearest_mixes(points.T, corners, nearest_colours(points, corners), tolerated / UNIT)
    misses = (points.T - np.einsum("pn,nc->pc", mixes, corners)) * UNIT
    distances = np.linalg.norm(misses, axis=1, keepdims=True).clip(tolerated)
    entries = np.zeros((len(misses), 4), np.int16)
    entries[:, :3] = np.rint(misses * (1 - tolerated / distances))
    return entries
