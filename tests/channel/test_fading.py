from fractions import Fraction

import numpy as np
import pytest

from streamdither import Clip, Format, StreamditherError
from streamdither.channel.fading import Fades
from streamdither.channel.nodes import PacketLoss
from streamdither.frame import Packets


def shares_lost(rate=10, units=1, seconds=4, **settings):
    """For each frame, on a clock that does not start at zero."""
    link = PacketLoss(per_frame=True, **settings)
    link.open(Clip(16, 16, Format.YUV420))
    for number in range(rate * seconds):
        time = 7 + Fraction(number, rate)
        link.process(Packets((b"\x41a",) * units, number, time, Fraction(1, rate)))
    link.commit()
    return np.array(link.report()["per_frame"]["loss"])


def test_fades_have_their_share_and_their_mean_length():
    fades, step = Fades(0.2, 0.1, np.random.default_rng(0)), 0.002
    parts = np.split(np.arange(1_000_000) * step, 100)
    down = np.concatenate([fades.down_at(times) for times in parts])
    assert down.mean() == pytest.approx(0.2, rel=0.05)
    assert down.sum() * step / (np.diff(down * 1) == 1).sum() == pytest.approx(0.1, rel=0.05)


def test_streams_meet_the_same_fades_however_they_are_cut():
    settings = {"fade": "200ms", "loss": "30%", "seed": 3, "spare": 0}
    few, many = shares_lost(10, 4, **settings), shares_lost(40, 1, **settings)
    np.testing.assert_array_equal(few, many.reshape(-1, 4).mean(axis=1))
    assert 0 < few.mean() < 1


@pytest.mark.parametrize(
    ("settings", "frames"),
    [
        ({"outage": 0.3}, [10, 11, 12]),
        ({"outage": "100ms", "outage_at": 0.5, "outage_every": 1.5}, [5, 20, 35]),
    ],
)
def test_an_outage_loses_its_time_and_nothing_else(settings, frames):
    assert np.flatnonzero(shares_lost(**settings)).tolist() == frames


def test_an_outage_adds_to_a_loss_that_is_given():
    steady, both = shares_lost(units=9, loss="20%"), shares_lost(units=9, loss="20%", outage=1)
    steady[10:20] = 1
    np.testing.assert_array_equal(both, steady)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"netem": "1%", "loss": "5%"}, "loss is ignored, since the netem"),
        ({"fade": 1, "burst": 3}, "burst is ignored, since the fade"),
        ({"outage_at": 2}, "outage-at is ignored"),
        ({"outage": 1, "outage_at": 9}, "the clip ends before the outage"),
        ({"outage": 1, "outage_at": 4, "loss": "50%"}, "the clip ends before the outage"),
    ],
)
def test_an_option_without_effect_is_named(settings, warning, caplog):
    shares_lost(**settings)
    assert warning in caplog.text


@pytest.mark.parametrize(
    "settings", [{"fade": 1, "netem": "1%"}, {"fade": 0}, {"outage": 2, "outage_every": 1}]
)
def test_contradictions_are_refused(settings):
    with pytest.raises(StreamditherError):
        shares_lost(**settings)
