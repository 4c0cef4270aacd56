import numba
import numpy as np
import pytest

from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import (
    convert,
    lane,
    least,
    load,
    maximum,
    minimum,
    reinterpret,
    shuffle,
    splat,
    store,
    total,
    where,
)

LANES = 16
interleave = shuffle(lambda lanes: [i // 2 + i % 2 * lanes for i in range(lanes)])


@kernel
def integer_operations(a, b, out):
    x, y = load(a, 0, LANES), load(b, 0, LANES)
    store(out, 0, (x + y) * 3 - (5 - y))
    store(out, LANES, (x >> 2) ^ (y << 1) | (x & 9))
    store(out, 2 * LANES, where(x < y, minimum(x, 7), maximum(x, y)))
    store(out, 3 * LANES, interleave(x, y))
    x += 1
    store(out, 4 * LANES, x)
    return total(convert(y, np.int32)), lane(reinterpret(y > 50, np.uint16), 0), least(y)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16])
def test_integer_lanes_behave_as_numpy(dtype):
    limits = np.iinfo(dtype)
    a, b = np.random.default_rng(1).integers(limits.min, limits.max, (2, LANES), dtype)
    out = np.zeros((5, LANES), dtype)
    summed, packed, smallest = integer_operations(a, b, out)
    expected = [
        (a + b) * 3 - (5 - b),
        (a >> 2) ^ (b << 1) | (a & 9),
        np.where(a < b, np.minimum(a, 7), np.maximum(a, b)),
        np.stack([a, b], 1).ravel()[:LANES],
        a + 1,
    ]
    np.testing.assert_array_equal(out, expected)
    assert smallest == b.min()
    assert summed == b.sum(dtype=int)
    assert packed == np.packbits(b > 50, bitorder="little").view("<u2")[0]


@kernel
def float_operations(values):
    return total(load(values, 0, LANES) * splat(3, np.float32, LANES) / 2 + 0.25)


def test_float_lanes_behave_as_numpy():
    values = np.random.default_rng(2).random(LANES, np.float32)
    assert float_operations(values) == pytest.approx((values * 1.5 + 0.25).sum())


def test_bounds_checks_reach_loads_stores_and_lanes():
    @numba.njit(boundscheck=True)
    def move(values, source, target, number):
        vector = load(values, source, LANES)
        store(values, target, vector)
        return lane(vector, number)

    # The array lies inside a larger one, so that a stray access does no harm.
    values = np.arange(3 * LANES, dtype=np.uint8)[LANES:-LANES]
    assert move(values, 0, 0, LANES - 1) == values[-1]
    for stray in ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, LANES), (0, 0, -1)):
        with pytest.raises(IndexError):
            move(values, *stray)
