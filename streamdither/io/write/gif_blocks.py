"""The bytes of a GIF89a file, around its compressed images."""

import struct
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from streamdither.frame import Mask, Plane
from streamdither.io.write import lzw
from streamdither.io.write.changes import Slices

TICKS_A_SECOND = 100
LARGEST_NUMBER = 0xFFFF
LEAVE_IN_PLACE, CLEAR_AFTERWARDS = 1, 2
HAS_COLOUR_TABLE, EIGHT_BIT_COLOURS = 0x80, 0x70
LOOP_EXTENSION = b"\x21\xff\x0bNETSCAPE2.0\x03\x01"
TRAILER = b"\x3b"
AROUND_DATA, AROUND_IMAGES = 18, 33  # bytes of an image and of a file, but for colour tables
TRIAL_STEP = 16


@dataclass(frozen=True, eq=False)
class GifImage:
    """What one frame draws."""

    box: Slices
    palette: Plane
    data: bytes  # LZW, of symbols that have `symbol_bits(palette)` bits
    transparent: int | None  # the symbol that leaves a pixel as it is
    clear: bool  # whether its box turns transparent when its time is up

    @property
    def most_bytes(self) -> int:
        return AROUND_DATA + (3 << symbol_bits(self.palette)) + len(self.data)


def symbol_bits(palette: Plane) -> int:
    """Enough for one more symbol than there are colours, if that can be had."""
    return min(max(len(palette).bit_length(), 2), 8)


def exact_data(indices: Plane, palette: Plane, unchanged: Mask, transparent: int) -> bytes:
    """LZW for the indices, with the transparent symbol where nothing changed if that is shorter."""
    # On dots, `np.where` mispredicts its branches, and takes half as long as the compression.
    sparse = indices ^ (indices ^ np.uint8(transparent)) * unchanged
    bits = symbol_bits(palette)
    # Where much moves, scattered holes cost more than they save. Some rows tell which it is.
    symbols = min(sparse, indices, key=lambda rows: len(lzw.compress(rows[::TRIAL_STEP], bits)))
    return lzw.compress(symbols, bits)


def header(width: int, height: int, palette: Plane, plays: int) -> bytes:
    """`plays` of 0 is for ever. The file counts repeats, and has no word for none."""
    flags = HAS_COLOUR_TABLE | EIGHT_BIT_COLOURS | symbol_bits(palette) - 1
    screen = b"GIF89a" + struct.pack("<2H3B", width, height, flags, 0, 0) + _colour_table(palette)
    repeats = min(max(plays - 1, 0), LARGEST_NUMBER)
    return screen if plays == 1 else screen + LOOP_EXTENSION + struct.pack("<HB", repeats, 0)


def blocks(image: GifImage, duration: Fraction, header_palette: Plane) -> bytes:
    disposal = CLEAR_AFTERWARDS if image.clear else LEAVE_IN_PLACE
    delay = min(int(duration * TICKS_A_SECOND), LARGEST_NUMBER)
    has_transparent = image.transparent is not None
    control = struct.pack("<BHB", disposal << 2 | has_transparent, delay, image.transparent or 0)
    table = b"" if np.array_equal(image.palette, header_palette) else _colour_table(image.palette)
    flags = HAS_COLOUR_TABLE | symbol_bits(image.palette) - 1 if table else 0
    rows, columns = image.box
    size = (columns.stop - columns.start, rows.stop - rows.start)
    place = struct.pack("<4HB", columns.start, rows.start, *size, flags)
    return b"".join((b"\x21\xf9\x04", control, b"\0\x2c", place, table, image.data))


def _colour_table(palette: Plane) -> bytes:
    return palette.tobytes().ljust(3 << symbol_bits(palette), b"\xff")
