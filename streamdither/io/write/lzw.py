"""GIF's compression: Welch's LZW, in codes of up to twelve bits, lowest bit first."""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.scanline.jit import kernel

Codes = NDArray[np.uint16]

CODES = 4096
BLOCK_BYTES = 255


def compress(symbols: Plane, bits: int) -> bytes:
    """An image's data as GIF stores it, for symbols of `bits` bits, which is 2 to 8."""
    codes = room_for_codes(symbols.size)
    longer, filled = np.zeros(CODES << bits, np.uint16), np.empty(CODES, np.uint32)
    return pack(codes[: _parse(symbols.ravel(), bits, longer, filled, codes)], bits)


def room_for_codes(pixels: int) -> Codes:
    """One for each pixel at worst, and those that clear the dictionary."""
    return np.empty(pixels + pixels // (CODES // 2) + 2, np.uint16)


def pack(codes: Codes, bits: int) -> bytes:
    """An image's data, from codes that start by clearing the dictionary."""
    stream = np.zeros(3 * len(codes) // 2 + 8, np.uint8)
    size = _pack(codes, bits, stream)
    whole, rest = divmod(size, BLOCK_BYTES)
    blocks = np.full((whole, 1 + BLOCK_BYTES), BLOCK_BYTES, np.uint8)
    blocks[:, 1:] = stream[: size - rest].reshape(whole, BLOCK_BYTES)
    last = bytes([rest]) + stream[size - rest : size].tobytes() if rest else b""
    return bytes([bits]) + blocks.tobytes() + last + b"\0"


@kernel(inline=True)
def _put(stream: Plane, position: int, code: int) -> None:
    """Write a code at a position in bits. The stream must be zero from there to its byte's end."""
    at = np.uint64(position >> 3)
    window = stream[at] | code << (position & 7)
    stream[at] = window & 0xFF
    stream[at + np.uint64(1)] = window >> 8 & 0xFF
    stream[at + np.uint64(2)] = window >> 16


@kernel
def _pack(codes: Codes, bits: int, stream: Plane) -> int:
    """Codes widen as the decoder's dictionary grows, which is by one string for each."""
    clear = 1 << bits
    end, first_free = clear + 1, clear + 2
    position, free, width = 0, first_free, bits + 1
    for code in codes:
        _put(stream, position, code)
        position += width
        if code == clear:
            free, width = first_free, bits + 1
        elif free < CODES:
            width += free == 1 << width
            free += 1
    _put(stream, position, end)
    return (position + width + 7) // 8


@kernel
def _parse(
    symbols: Plane, bits: int, longer: Codes, filled: NDArray[np.uint32], codes: Codes
) -> int:
    """longer[string << bits | symbol] is the code of that string and symbol, or 0 for none.

    `filled` lists its entries by code, so that emptying it costs no more than filling it did.
    """
    clear = 1 << bits
    free = first_free = clear + 2
    codes[0], count = clear, 1
    string = np.uint32(symbols[0])
    for at in range(1, symbols.size):
        entry = np.uint32(string << bits | symbols[at])
        if longer[entry]:
            string = np.uint32(longer[entry])
            continue
        codes[np.uint64(count)] = string
        count += 1
        string = np.uint32(symbols[at])
        if free < CODES:
            longer[entry], filled[free] = free, entry
            free += 1
        else:
            codes[count] = clear
            count += 1
            for code in range(first_free, CODES):
                longer[filled[code]] = 0
            free = first_free
    codes[count] = string
    return count + 1
