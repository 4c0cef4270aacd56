"""Finds the exact palette of a frame that has few colours."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Format, Frame, Plane
from streamdither.limits import MAX_COLOURS
from streamdither.picture.colour import cube_palette, greys
from streamdither.scanline.jit import kernel

SLOT_BITS = 12  # sixteen slots a colour, so that the first probe nearly always hits
GOLDEN_RATIO = 0x9E3779B1  # Knuth's multiplicative hash
EMPTY = -1


def palette_of_dots(frame: Frame) -> Plane | None:
    """Every colour that the frame's halftone can hold, if that is known and fits a palette."""
    if frame.palette is not None or frame.halftoning is None or frame.format is Format.YUV420:
        return frame.palette
    count = frame.halftoning.levels
    if frame.format is Format.GREY:
        return np.stack([greys(count).astype(np.uint8)] * 3, axis=1)
    return cube_palette(count) if count**3 <= MAX_COLOURS else None


def indexed(frame: Frame, known: Plane | None = None) -> Frame | None:
    """A grey or RGB frame as an indexed one with no loss, or None if it has too many colours.

    The palette starts with the `known` colours, so that they keep their indices through a clip.
    An indexed frame stays as it is.
    """
    if frame.format is Format.INDEXED:
        return frame
    if known is None:
        known = palette_of_dots(frame)
    palette, count = np.zeros((MAX_COLOURS, 3), np.uint8), 0
    if known is not None:
        count = len(known)
        palette[:count] = known
    indices = np.empty((frame.height, frame.width), np.uint8)
    slots = np.full((1 << SLOT_BITS, 2), EMPTY, np.int32)
    pixels = frame.planes[0].reshape(indices.size, -1)
    count = _index(pixels, palette, count, slots, indices.reshape(-1))
    if count > MAX_COLOURS:
        return None
    return replace(frame, planes=(indices,), format=Format.INDEXED, palette=palette[:count])


@kernel(inline=True)
def _colour_at(pixels: Plane, at: int) -> int:
    """0xRRGGBB, from a row of one grey sample or of three."""
    step = pixels.shape[1] // 2
    return int(pixels[at, 0] << 16 | pixels[at, step] << 8 | pixels[at, 2 * step])


@kernel(inline=True)
def _slot_of(colour: int, slots: NDArray[np.int32]) -> int:
    """Where the colour's (colour, index) pair is in the hash table, or would go."""
    slot = (colour * GOLDEN_RATIO & 0xFFFFFFFF) >> (32 - SLOT_BITS)
    while slots[slot, 0] != colour and slots[slot, 0] != EMPTY:
        slot = (slot + 1) % (1 << SLOT_BITS)
    return slot


@kernel
def _index(
    pixels: Plane, palette: Plane, count: int, slots: NDArray[np.int32], indices: Plane
) -> int:
    for entry in range(count):
        colour = np.int64(_colour_at(palette, entry))
        slot = _slot_of(int(colour), slots)
        slots[slot, 0], slots[slot, 1] = colour, entry
    for at in range(indices.size):
        colour = np.int64(_colour_at(pixels, at))
        slot = _slot_of(int(colour), slots)
        if slots[slot, 0] == EMPTY:
            if count == MAX_COLOURS:
                return count + 1
            slots[slot, 0], slots[slot, 1] = colour, count
            for channel in range(3):
                palette[count, channel] = colour >> (16 - 8 * channel) & 0xFF
            count += 1
        indices[at] = slots[slot, 1]
    return count
