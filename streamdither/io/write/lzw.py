"""GIF's compression: Welch's LZW, in codes of up to twelve bits, lowest bit first."""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.scanline.jit import kernel

CODES = 4096
BLOCK_BYTES = 255


def compress(symbols: Plane, bits: int) -> bytes:
    """An image's data as GIF stores it, for symbols of `bits` bits, which is 2 to 8."""
    stream = np.empty(2 * symbols.size + 16, np.uint8)  # twelve bits a pixel at worst
    longer, filled = np.zeros(CODES << bits, np.uint16), np.empty(CODES, np.uint32)
    size = _compress(symbols.ravel(), bits, longer, filled, stream)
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
def _compress(
    symbols: Plane,
    bits: int,
    longer: NDArray[np.uint16],
    filled: NDArray[np.uint32],
    stream: Plane,
) -> int:
    """longer[string << bits | symbol] is the code of that string and symbol, or 0 for none.

    `filled` lists its entries by code, so that emptying it costs no more than filling it did.
    """
    clear = 1 << bits
    end, first_free = clear + 1, clear + 2
    free, width = first_free, bits + 1
    stream[0] = 0
    _put(stream, 0, clear)
    position = width
    string = np.uint32(symbols[0])
    for at in range(1, symbols.size):
        entry = np.uint32(string << bits | symbols[at])
        if longer[entry]:
            string = np.uint32(longer[entry])
            continue
        _put(stream, position, int(string))
        position += width
        string = np.uint32(symbols[at])
        if free < CODES:
            longer[entry], filled[free] = free, entry
            width += free == 1 << width
            free += 1
        else:
            _put(stream, position, clear)
            position += width
            for code in range(first_free, CODES):
                longer[filled[code]] = 0
            free, width = first_free, bits + 1
    _put(stream, position, int(string))
    position += width
    width += free == 1 << width and free < CODES  # the decoder has added one more string by now
    _put(stream, position, end)
    return (position + width + 7) // 8
