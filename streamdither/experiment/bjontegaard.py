"""Bjøntegaard's deltas (VCEG-M33, 2001): the mean gap between two rate-distortion curves.

The curves are of quality against the logarithm of the rate. In place of his one cubic, which can
overshoot, they are joined by Fritsch and Butland's shape-preserving pieces (PCHIP).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FEWEST_POINTS = 3


class RateCurve(NamedTuple):
    rates: Floats  # ascending
    qualities: Floats


def bd_quality(anchor: RateCurve, rival: RateCurve) -> float:
    """What the rival gains at an equal rate: BD-PSNR, for PSNR. NaN if they share no rates."""
    return _mean_gap(*((np.log(curve.rates), curve.qualities) for curve in (anchor, rival)))


def bd_rate(anchor: RateCurve, rival: RateCurve) -> float:
    """The share of bits that the rival needs more, for an equal quality.

    NaN if they share no qualities, or if one does not rise with the rate, as under heavy loss.
    """
    gap = _mean_gap(*((curve.qualities, np.log(curve.rates)) for curve in (anchor, rival)))
    return math.expm1(gap)


def _mean_gap(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> float:
    for xs, ys in (first, second):
        if len(xs) < FEWEST_POINTS or not (np.isfinite(ys).all() and (np.diff(xs) > 0).all()):
            return math.nan
    low, high = max(first[0][0], second[0][0]), min(first[0][-1], second[0][-1])
    if high <= low:
        return math.nan
    return float((_area(*second, low, high) - _area(*first, low, high)) / (high - low))


def _area(xs: Floats, ys: Floats, low: float, high: float) -> float:
    area = 0.0
    for (x, y, slope), (end, last, last_slope) in pairwise(
        zip(xs, ys, _slopes(xs, ys), strict=True)
    ):
        width, secant = end - x, (last - y) / (end - x)
        square, cube = 3 * secant - 2 * slope - last_slope, slope + last_slope - 2 * secant
        integral = np.polynomial.Polynomial((y, slope, square / width, cube / width**2)).integ()
        area += np.diff(integral(np.clip((low, high), x, end) - x))[0]
    return area


def _slopes(xs: Floats, ys: Floats) -> list[float]:
    """Weighted harmonic means of the secants on both sides, and zero where the curve turns."""
    widths, secants = np.diff(xs), np.diff(ys) / np.diff(xs)
    inner = [
        3 * (left + right) / ((left + 2 * right) / before + (2 * left + right) / after)
        if before * after > 0
        else 0.0
        for (left, right), (before, after) in zip(pairwise(widths), pairwise(secants), strict=True)
    ]
    return [_end_slope(widths, secants), *inner, _end_slope(widths[::-1], secants[::-1])]


def _end_slope(widths: Floats, secants: Floats) -> float:
    """That of the parabola through three points, held to where it cannot overshoot."""
    slope = secants[0] + (secants[0] - secants[1]) * widths[0] / (widths[0] + widths[1])
    return float(np.median((0, slope, 3 * secants[0])))
