"""A (32, 24) code of distance four, with soft decoding, for the bits of one spread block."""

import numpy as np
from numpy.typing import NDArray

from streamdither.carriers.spread.lattice import BLOCK_BITS, Floats
from streamdither.frame import Mask

MESSAGE_BITS = 24
CHASE_BITS = 4  # how many of the least sure bits the decoder tries both ways (Chase's method)

# Each bit's syndrome. All have odd weight and differ, so no three cancel.
_TRIPLES = [value for value in range(256) if value.bit_count() == 3]
_SPREAD_TRIPLES = _TRIPLES[:: len(_TRIPLES) // MESSAGE_BITS][:MESSAGE_BITS]
SYNDROMES = np.array(_SPREAD_TRIPLES + [1 << bit for bit in range(8)], np.uint8)
FLIPS = np.arange(1 << CHASE_BITS)[:, None] >> np.arange(CHASE_BITS) & 1 > 0


def encode(messages: NDArray[np.uint64]) -> Mask:
    bits = _bits(messages, MESSAGE_BITS)
    parity = np.bitwise_xor.reduce(bits * SYNDROMES[:MESSAGE_BITS], axis=1)
    return np.hstack([bits, _bits(parity, BLOCK_BITS - MESSAGE_BITS)])


def decode(turns: Floats) -> tuple[NDArray[np.uint64], Floats]:
    """The likeliest messages, and their squared distances; infinite where none is near.

    `turns` are near a whole number for 0, and near a half for 1.
    """
    from_zero = np.abs(turns - np.rint(turns))
    bits = from_zero > 0.25
    nearest = np.minimum(from_zero, 0.5 - from_zero)
    distances = np.square(nearest).sum(axis=1)
    syndromes = np.bitwise_xor.reduce(bits * SYNDROMES, axis=1)

    wrong = np.flatnonzero(syndromes)[:, None]
    penalties = 0.25 - nearest[wrong[:, 0]]  # (0.5 - d)^2 - d^2
    doubted = np.argsort(penalties, axis=1, kind="stable")[:, :CHASE_BITS]
    mends = np.bitwise_xor.reduce(SYNDROMES[doubted][:, None] * FLIPS, axis=2) == syndromes[wrong]
    costs = np.where(mends, np.take_along_axis(penalties, doubted, 1) @ FLIPS.T, np.inf)
    bits[wrong, doubted] ^= FLIPS[costs.argmin(axis=1)]
    distances[wrong[:, 0]] += costs.min(axis=1)
    weights = np.uint64(1) << np.arange(MESSAGE_BITS, dtype=np.uint64)
    return bits[:, :MESSAGE_BITS] @ weights, distances


def _bits(numbers: NDArray[np.uint64], count: int) -> Mask:
    return numbers[:, None] >> np.arange(count, dtype=np.uint8) & 1 > 0
