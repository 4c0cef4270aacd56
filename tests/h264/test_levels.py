import pytest

from streamdither.h264.levels import AccessUnit, with_level_for
from streamdither.h264.units import SPS, kind
from tests.carriers.stream.link import pan, send


def first_sps(pictures):
    return next(unit for unit in pictures[0] if kind(unit) == SPS)


@pytest.fixture(scope="module")
def sps():
    return first_sps(send(pan(1), 100_000))


@pytest.mark.parametrize(
    ("megabits", "level"), [(2.5, 20), (2.6, 21), (25, 32), (26, 41), (271, 51), (5000, 62)]
)
def test_the_level_is_the_lowest_that_takes_the_rate(sps, megabits, level):
    assert with_level_for(sps, megabits * 1e6) == sps[:3] + bytes([level]) + sps[4:]


def test_a_level_is_never_lowered(sps):
    assert with_level_for(with_level_for(sps, 26e6), 1)[3] == 41


def test_a_burst_counts_though_the_mean_is_low(sps):
    calm, busy = AccessUnit(100, 0.04), AccessUnit(25_000, 0.04)  # 5 Mbit/s
    spread = [calm, calm, busy] * 100
    together = [calm] * 200 + [busy] * 100
    assert [with_level_for(sps, 1.7e6, each)[3] for each in (spread, together)] == [20, 21]


def test_the_stream_carriers_level_counts_its_copy_and_parity():
    # The video's share alone would fit level 2, whose limit is 2.5 Mbit/s.
    assert first_sps(send(pan(1), 2_600_000, parity=0.5))[3] == 21
