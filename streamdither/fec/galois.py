"""Arithmetic in GF(256), the field of bytes in which erasure codes work. Adding is XOR."""

import numpy as np
from numpy.typing import NDArray

from streamdither.scanline import vector
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]  # eight elements of the field in each

MODULUS = 0x11D  # x^8 + x^4 + x^3 + x^2 + 1, under which 2 generates the field
ORDER = 255  # of the group of non-zero elements
LANES = 8  # words in a vector
NIBBLE = 16


def _powers_of_two() -> Bytes:
    powers = [1]
    while len(powers) < ORDER:
        powers.append(powers[-1] << 1 ^ (MODULUS if powers[-1] & 0x80 else 0))
    return np.array(powers, np.uint8)


POWER = _powers_of_two()
LOGARITHM = np.zeros(256, np.int64)  # 0 has none; that its entry is 0 spares some tests
LOGARITHM[POWER] = np.arange(ORDER)
PRODUCT = np.pad(POWER[np.add.outer(LOGARITHM[1:], LOGARITHM[1:]) % ORDER], (1, 0))
RECIPROCAL = np.pad(POWER[-LOGARITHM[1:] % ORDER], (1, 0))


def matrix_product(coefficients: Bytes, symbols: Bytes) -> Bytes:
    """Rows of `symbols`, combined in one way for each row of `coefficients`."""
    count, length = symbols.shape
    if coefficients.shape[1] != count:
        raise ValueError(f"cannot multiply {coefficients.shape} by {symbols.shape}")
    words = np.zeros((count, whole_vectors(-(-length // 8))), np.uint64)
    words.view(np.uint8)[:, :length] = symbols
    out = np.zeros((len(coefficients), words.shape[1]), np.uint64)
    add_product(np.require(coefficients, np.uint8, ("C", "W")), words, out)
    return np.ascontiguousarray(out.view(np.uint8)[:, :length])


def row_reduce(matrix: Bytes, columns: int) -> list[int]:
    """Gauss-Jordan elimination in place over the first `columns` columns, of any rank.

    Returns the column of each leading row's pivot. The other rows end as zero in those columns.
    """
    pivots = np.empty(len(matrix), np.int64)
    return [int(column) for column in pivots[: _eliminate(matrix, columns, PRODUCT, pivots)]]


def whole_vectors(words: int) -> int:
    """The least row length, in words, that holds this many and suits `add_product`."""
    return -(-words // LANES) * LANES


@kernel
def add_product(coefficients: Bytes, symbols: Words, out: Words) -> None:
    """out += coefficients x symbols, for rows of whole vectors.

    c * s = (c & 0x0F) * s + (c & 0xF0) * s, so two tables of a symbol's sixteen multiples turn
    each of its products into two loads, with no need for a byte shuffle that only x86 has.
    """
    width = symbols.shape[1]
    multiples = np.zeros(2 * NIBBLE * LANES, np.uint64)
    for start in range(0, width, LANES):
        for source in range(coefficients.shape[1]):
            symbol = vector.load(symbols, source * width + start, LANES)
            _tabulate(_tabulate(symbol, multiples, 0), multiples, NIBBLE)
            for row in range(coefficients.shape[0]):
                coefficient = coefficients[row, source]
                low = vector.load(multiples, (coefficient & 15) * LANES, LANES)
                high = vector.load(multiples, (NIBBLE + (coefficient >> 4)) * LANES, LANES)
                place = row * width + start
                vector.store(out, place, vector.load(out, place, LANES) ^ low ^ high)


@kernel(inline=True)
def _tabulate(symbol: Vector, multiples: Words, first: int) -> Vector:
    """Store 1 to 15 times the symbol after entry `first`, and return 16 times it."""
    for bit in range(4):
        for lower in range(1 << bit):
            known = vector.load(multiples, (first + lower) * LANES, LANES)
            vector.store(multiples, (first + lower + (1 << bit)) * LANES, known ^ symbol)
        elements = vector.reinterpret(symbol, np.int8)
        shifted = elements + elements
        doubled = vector.where(elements < 0, shifted ^ (MODULUS & 0xFF), shifted)
        symbol = vector.reinterpret(doubled, np.uint64)
    return symbol


@kernel
def _eliminate(matrix: Bytes, columns: int, product: Bytes, pivots: NDArray[np.int64]) -> int:
    height, width = matrix.shape
    rank = 0
    for column in range(columns):
        chosen = rank
        while chosen < height and matrix[chosen, column] == 0:
            chosen += 1
        if chosen == height:
            continue
        scale = RECIPROCAL[matrix[chosen, column]]
        for x in range(column, width):
            scaled = product[scale, matrix[chosen, x]]
            matrix[chosen, x] = matrix[rank, x]
            matrix[rank, x] = scaled
        for row in range(height):
            factor = matrix[row, column]
            if row != rank and factor:
                for x in range(column, width):
                    matrix[row, x] ^= product[factor, matrix[rank, x]]
        pivots[rank] = column
        rank += 1
    return rank
