"""An adaptive binary range coder without carries, in the manner of Mahoney's lpaq.

One function both writes and reads, so a model built on it cannot disagree with itself.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.scanline.jit import kernel

State = NDArray[np.int64]
Bytes = NDArray[np.uint8]

# A coder's state is one array: these registers, then the zeros and ones seen in each context.
LOW, HIGH, CODE, POSITION, READING, COUNTS = range(6)
WORD = 0xFFFFFFFF
MOST_COUNTED = 255


def start_writing(contexts: int) -> State:
    state = np.zeros(COUNTS + 2 * contexts, np.int64)
    state[HIGH] = WORD
    return state


def start_reading(contexts: int, coded: bytes) -> State:
    state = start_writing(contexts)
    state[CODE] = int.from_bytes(coded[:4].ljust(4, b"\0"), "big")
    state[POSITION], state[READING] = 4, True
    return state


def finish_writing(state: State, buffer: Bytes) -> bytes:
    """One more byte puts the code inside the range, given that readers pad with zeros."""
    return buffer[: state[POSITION]].tobytes() + bytes([(int(state[LOW]) >> 24) + 1])


@kernel(inner=True)
def code_bit(state: State, buffer: Bytes, context: int, bit: bool) -> bool:
    """Write `bit` and return it, or read a bit. Past the buffer, bytes are dropped or are zero."""
    counts = COUNTS + 2 * context
    zeros, ones = state[counts], state[counts + 1]
    low, high = state[LOW], state[HIGH]
    # P(0) = (zeros + 1/2) / (zeros + ones + 1), the Krichevsky-Trofimov estimate
    middle = low + (high - low) * (2 * zeros + 1) // (2 * (zeros + ones) + 2)
    if state[READING]:
        bit = state[CODE] > middle
    if bit:
        low, ones = middle + 1, ones + 1
    else:
        high, zeros = middle, zeros + 1
    if zeros + ones > MOST_COUNTED:
        zeros, ones = zeros >> 1, ones >> 1
    state[counts], state[counts + 1] = zeros, ones

    while low >> 24 == high >> 24:
        position = state[POSITION]
        inside = position < len(buffer)
        if state[READING]:
            state[CODE] = (state[CODE] << 8 & WORD) + (buffer[position] if inside else 0)
        elif inside:
            buffer[position] = low >> 24
        state[POSITION] = position + 1
        low, high = low << 8 & WORD, (high << 8 & WORD) + 0xFF
    state[LOW], state[HIGH] = low, high
    return bit
