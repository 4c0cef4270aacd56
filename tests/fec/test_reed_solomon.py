import itertools

import numpy as np
import pytest

from streamdither.fec.galois import PRODUCT, RECIPROCAL, matrix_product, row_reduce
from streamdither.fec.reed_solomon import ReedSolomon


def times(a, b):
    """Long multiplication of polynomials over GF(2), reduced by x^8 + x^4 + x^3 + x^2 + 1."""
    product = 0
    for bit in reversed(range(8)):
        product = product << 1 ^ (0x11D if product & 0x80 else 0) ^ (a if b >> bit & 1 else 0)
    return product


def test_tables_equal_long_multiplication():
    assert PRODUCT.tolist() == [[times(a, b) for b in range(256)] for a in range(256)]
    assert all(times(a, int(RECIPROCAL[a])) == 1 for a in range(1, 256))


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 40, 63), (20, 7, 64), (5, 300, 200), (2, 0, 9)])
def test_matrix_product_equals_its_reference(shape):
    rows, count, length = shape
    random = np.random.default_rng(0)
    coefficients = random.integers(0, 256, (rows, count), np.uint8)
    symbols = random.integers(0, 256, (count, length), np.uint8)
    expected = np.bitwise_xor.reduce(PRODUCT[coefficients[:, :, None], symbols], axis=1)
    assert np.array_equal(matrix_product(coefficients, symbols), expected)


def test_row_reduce_solves_what_a_deficient_system_determines():
    random = np.random.default_rng(1)
    unknowns = random.integers(0, 256, (4, 10), np.uint8)
    equations = np.array([[0, 0, 7, 9], [3, 5, 0, 0], [6, 10, 0, 0], [0, 0, 1, 200]], np.uint8)
    system = np.hstack([equations, matrix_product(equations, unknowns)])
    assert row_reduce(system, 4) == [0, 2, 3]
    assert np.array_equal(system[1:3, 4:], unknowns[2:])
    assert not system[3].any()


def random_pieces(count, words):
    return np.random.default_rng(count).integers(0, 2**64, (count, words), np.uint64)


def test_pieces_are_the_values_of_one_polynomial():
    values = [[times(times(x, x), 7) ^ times(x, 200) ^ 33] for x in range(20)]
    assert ReedSolomon(3, 20).encode(np.array(values[:3], np.uint64)).tolist() == values


def test_any_enough_pieces_give_the_data():
    code, data = ReedSolomon(3, 7), random_pieces(3, 5)
    pieces = code.encode(data)
    for kept in itertools.combinations(range(7), 3):
        arrived = np.isin(np.arange(7), kept)
        decoded, known = code.decode(pieces * arrived[:, None], arrived)
        assert known.all() and np.array_equal(decoded, data)


@pytest.mark.parametrize("counts", [(1, 1, 1), (129, 129, 3), (155, 396, 5), (401, 1000, 11)])
@pytest.mark.parametrize("loss", [0, 0.3, 0.6, 0.9, 1])
def test_what_is_called_known_is_right_and_includes_what_arrived(counts, loss):
    count, total, words = counts
    code, data = ReedSolomon(count, total), random_pieces(count, words)
    arrived = np.random.default_rng(2).random(total) >= loss
    decoded, known = code.decode(code.encode(data) ^ ~arrived[:, None], arrived)
    assert np.array_equal(decoded[known], data[known])
    assert known[arrived[:count]].all()
    if loss <= 0.3 and total > 2 * count:
        assert known.all()
