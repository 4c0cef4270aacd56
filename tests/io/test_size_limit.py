"""The search for the best quality within a size."""

import pickle
from pathlib import Path

import pytest

from streamdither.io.size_limit import TooLargeError, largest_within, write_within

CURVES = {
    "exponential": lambda quality: 500 * 2 ** (quality / 25),
    "linear": lambda quality: 400 + 80 * quality,
    "with a leap": lambda quality: 500 + 30 * quality + 3000 * (quality > 60),
    "constant": lambda quality: 900,
}


def search(curve, limit, step):
    tried = []

    def write(path, quality):
        tried.append(quality)
        path.write_bytes(bytes(int(curve(quality))))

    return write_within(limit, Path("out"), write, first=80, doubling=35, step=step), tried


@pytest.mark.parametrize("step", [1, 0.1])
@pytest.mark.parametrize("limit", [1000, 2222, 5000, 7000, 50_000])
@pytest.mark.parametrize("name", CURVES)
def test_it_comes_near_the_limit_in_few_passes_and_never_exceeds_it(name, limit, step):
    curve = CURVES[name]
    quality, tried = search(curve, limit, step)
    best = max(curve(each) for each in range(1, 101) if curve(each) <= limit)
    assert 0.8 * best <= Path("out").stat().st_size == int(curve(quality)) <= limit
    assert len(tried) <= (3 if name == "exponential" else 7)
    assert list(Path().iterdir()) == [Path("out")]


@pytest.mark.parametrize("step", [1, 0.1])
@pytest.mark.parametrize("name", CURVES)
def test_if_nothing_fits_it_says_the_least_size_and_leaves_nothing(name, step):
    with pytest.raises(TooLargeError) as refusal:
        search(CURVES[name], 470, step)
    assert pickle.loads(pickle.dumps(refusal.value)).size == int(CURVES[name](1))
    assert not list(Path().iterdir())


def test_a_suggested_width_was_seen_to_fit():
    def size_at(width):
        return 100 + 30 * width

    assert 2400 < size_at(largest_within(3000, 800, size_at(800), size_at, power=2)) <= 3000
    assert largest_within(90, 800, size_at(800), size_at, power=2) is None
