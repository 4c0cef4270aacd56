"""The Bjøntegaard deltas of a sweep along the bit rate: each rival against the first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamdither.experiment.bjontegaard import FEWEST_POINTS, RateCurve, bd_quality, bd_rate
from streamdither.experiment.definition import CLIP
from streamdither.experiment.figures import RATE
from streamdither.experiment.results import Place, Results

RANKED_BY = ("psnr", "ms_ssim", "vmaf")


class Delta(NamedTuple):
    rate: float
    quality: float


def figures_with_deltas(results: Results) -> Iterator[str]:
    axis = results.axes.get(results.against or "")
    has_curves = axis and axis.is_bitrate and len(axis.levels) >= FEWEST_POINTS
    if has_curves and results.has(RATE) and results.rivals != results.against:
        yield from filter(results.has, RANKED_BY)


def delta_at(results: Results, figure: str, place: Place) -> Delta:
    """`place` names the rival and the conditions. Unless it names a clip, it is the clips' mean."""
    assert results.rivals
    deltas = []
    for clip in [{}] if CLIP in place else results.places([CLIP]):
        anchor = _curve(results, figure, place | clip | {results.rivals: 0})
        rival = _curve(results, figure, place | clip)
        deltas.append((bd_rate(anchor, rival), bd_quality(anchor, rival)))
    return Delta(*np.mean(deltas, axis=0).tolist())


def _curve(results: Results, figure: str, place: Place) -> RateCurve:
    """Of the rates that were sent and not those that were asked for, as means over the seeds."""
    points = (
        [results.estimate(each, place | point).mean for each in (RATE, figure)]
        for point in results.places([results.against])
    )
    return RateCurve(*np.transpose(sorted(points)))
