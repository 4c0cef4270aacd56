"""Palette files that are not text. Each reader gives the bytes R, G, B, R, G, B..."""

import math
import re
import struct
from pathlib import Path

from streamdither.errors import StreamditherError
from streamdither.limits import MAX_COLOURS

LONGEST_FILE = 2**20
RIFF_HEADER_BYTES = 24
TABLE_BYTES = 3 * MAX_COLOURS
RAW_PALETTE_BYTES = (48, 192, TABLE_BYTES)
ASE_HEADER, ASE_BLOCK = struct.Struct(">8xI"), struct.Struct(">HI")
ASE_COLOUR = 1  # the other kinds of block open and close groups
ASE_CHANNELS = {b"RGB ": 3, b"GRAY": 1, b"CMYK": 4, b"LAB ": 3}


def binary_colours(path: Path) -> bytes | None:
    """None for a file that should be read as text, as many a `.pal` is."""
    suffix = path.suffix.lower()
    if suffix not in (".pal", ".act", ".ase"):
        return None
    try:
        with path.open("rb") as file:
            data = file.read(LONGEST_FILE)
    except OSError as error:
        raise StreamditherError(f"cannot read {path}: {error.strerror}") from error
    if suffix == ".act":
        return _colour_table(data, path)
    if suffix == ".ase":
        return _swatch_exchange(data, path)
    if data[:4] == b"RIFF" and data[8:16] == b"PAL data":
        return _riff(data, path)
    is_text = re.match(rb"[\xef\xbb\xbf\xfe\xff]{0,3}[\s -~]{8}", data.replace(b"\0", b""))
    return data if len(data) in RAW_PALETTE_BYTES and not is_text else None


def _riff(data: bytes, path: Path) -> bytes:
    count = int.from_bytes(data[RIFF_HEADER_BYTES - 2 : RIFF_HEADER_BYTES], "little")
    entries = bytearray(data[RIFF_HEADER_BYTES:][: 4 * count])
    if len(entries) < 4 * count:
        raise StreamditherError(f"{path} is cut short; it should hold {count} colours")
    del entries[3::4]  # flags
    return bytes(entries)


def _colour_table(data: bytes, path: Path) -> bytes:
    """Adobe's: 256 colours, and perhaps how many are in use and which is transparent."""
    if len(data) == TABLE_BYTES:
        while data[-3:] == data[-6:-3]:  # with no count, one colour fills the unused places
            data = data[:-3]
        return data
    if len(data) != TABLE_BYTES + 4:
        raise StreamditherError(f"{path} is not an Adobe colour table, which has 768 or 772 bytes")
    count, clear = struct.unpack_from(">2H", data, TABLE_BYTES)
    colours = data[:TABLE_BYTES][: 3 * (count or MAX_COLOURS)]
    return colours[: 3 * clear] + colours[3 * clear + 3 :]


def _swatch_exchange(data: bytes, path: Path) -> bytes:
    if not data.startswith(b"ASEF"):
        raise StreamditherError(
            f"{path} is not an Adobe swatch exchange file; from Aseprite, save the palette as .gpl"
        )
    colours, at = b"", ASE_HEADER.size
    try:
        for _ in range(ASE_HEADER.unpack_from(data)[0]):
            kind, size = ASE_BLOCK.unpack_from(data, at)
            at += ASE_BLOCK.size
            if kind == ASE_COLOUR:
                colours += _ase_colour(data[at : at + size])
            at += size
    except (struct.error, KeyError, ValueError):
        raise StreamditherError(f"{path} is damaged or cut short") from None
    return colours


def _ase_colour(block: bytes) -> bytes:
    """A name in UTF-16 after its length, the colour model, then a float for each channel."""
    at = 2 + 2 * struct.unpack_from(">H", block)[0]
    model = block[at : at + 4].upper()
    values = struct.unpack_from(f">{ASE_CHANNELS[model]}f", block, at + 4)
    if not all(map(math.isfinite, values)):
        raise ValueError(values)
    if model == b"LAB ":
        return _from_lab(*values)
    if model == b"CMYK":  # the file names no press, so the inks are taken as ideal
        values = tuple((1 - ink) * (1 - values[3]) for ink in values[:3])
    return _as_bytes(*(255 * value for value in values)) * (3 // len(values))


def _from_lab(lightness: float, a: float, b: float) -> bytes:
    from PIL import Image

    channels = (Image.new("L", (1, 1), v) for v in _as_bytes(255 * lightness, a + 128, b + 128))
    return Image.merge("LAB", list(channels)).convert("RGB").tobytes()


def _as_bytes(*values: float) -> bytes:
    return bytes(min(max(round(value), 0), 255) for value in values)
