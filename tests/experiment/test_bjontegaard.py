import math

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from streamdither.experiment.bjontegaard import RateCurve, bd_quality, bd_rate

RATES = np.array([250e3, 500e3, 1e6, 2e6])
ANCHOR = RateCurve(RATES, np.array([31.0, 34.5, 37.2, 39.0]))


def test_a_shifted_curve_has_its_shift():
    assert bd_rate(ANCHOR, ANCHOR._replace(rates=0.8 * RATES)) == pytest.approx(-0.2)
    assert bd_quality(ANCHOR, RateCurve(RATES, ANCHOR.qualities + 1.5)) == pytest.approx(1.5)


@pytest.mark.parametrize("seed", range(30))
def test_the_curves_are_scipys_even_where_they_turn(seed):
    random = np.random.default_rng(seed)
    rival = RateCurve(np.sort(random.uniform(1e5, 3e6, 5)), random.uniform(30, 40, 5))
    low, high = np.log([max(RATES[0], rival.rates[0]), min(RATES[-1], rival.rates[-1])])
    first, second = (
        PchipInterpolator(np.log(rates), qualities).integrate(low, high)
        for rates, qualities in (ANCHOR, rival)
    )
    assert bd_quality(ANCHOR, rival) == pytest.approx((second - first) / (high - low))


@pytest.mark.parametrize("qualities", [[40, 41, 42, 43], [31, 35, 34, 38], [31, math.nan, 35, 38]])
def test_no_rate_is_made_up(qualities):
    assert math.isnan(bd_rate(ANCHOR, RateCurve(RATES, np.array(qualities))))
