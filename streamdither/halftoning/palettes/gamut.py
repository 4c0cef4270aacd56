"""What a palette can reach: every mix of its colours, which is their convex hull."""

import numpy as np

from streamdither.picture.light import Floats
from streamdither.scanline.jit import kernel

MOST_TRADES = 40
SMALLEST_GAIN = 0.25  # in grey levels; a trade that brings the mix no closer than this is the last


def nearest_mixes(points: Floats, colours: Floats, nearest: np.ndarray, enough: float) -> Floats:
    """For each of (M, 3) points, the shares of (N, 3) colours whose mix is closest to it.

    The search starts from the `nearest` colour, and stops within `enough` of the point.
    """
    mixes = np.zeros((len(points), len(colours)), np.float32)
    mixes[np.arange(len(points)), nearest] = 1
    _trade_shares(
        np.ascontiguousarray(points - colours[nearest]),
        np.ascontiguousarray(colours),
        mixes,
        float(enough),
    )
    return mixes


@kernel
def _trade_shares(misses: Floats, colours: Floats, mixes: Floats, enough: float) -> None:
    """Pairwise Frank-Wolfe: move share from the least helpful colour to the most helpful."""
    for point in range(len(misses)):
        mix, (red, green, blue) = (
            mixes[point],
            (misses[point, 0], misses[point, 1], misses[point, 2]),
        )
        for _ in range(MOST_TRADES):
            if red * red + green * green + blue * blue <= enough * enough:
                break
            best, worst, most, least = 0, 0, np.float32(-np.inf), np.float32(np.inf)
            for index in range(len(colours)):
                pull = (
                    red * colours[index, 0] + green * colours[index, 1] + blue * colours[index, 2]
                )
                if pull > most:
                    best, most = index, pull
                if mix[index] > 0 and pull < least:
                    worst, least = index, pull
            to_red = colours[best, 0] - colours[worst, 0]
            to_green = colours[best, 1] - colours[worst, 1]
            to_blue = colours[best, 2] - colours[worst, 2]
            span = to_red * to_red + to_green * to_green + to_blue * to_blue
            if (most - least) ** 2 <= SMALLEST_GAIN**2 * span:
                break
            share = min(mix[worst], (most - least) / span)
            mix[worst] -= share
            mix[best] += share
            red, green, blue = (
                red - share * to_red,
                green - share * to_green,
                blue - share * to_blue,
            )


def nearest_colours(points: Floats, colours: Floats) -> np.ndarray:
    """For each of (3, M) points, the index of the closest of (N, 3) colours."""
    nearest = np.empty(points.shape[1], np.int32)
    distances = np.empty(4096, np.float32)  # a run of points that stays in the first-level cache
    _find_nearest(np.ascontiguousarray(points), np.ascontiguousarray(colours), distances, nearest)
    return nearest


@kernel
def _find_nearest(points: Floats, colours: Floats, distances: Floats, nearest: np.ndarray) -> None:
    for start in range(0, len(nearest), len(distances)):
        found = nearest[start : start + len(distances)]
        first, second, third = points[0, start:], points[1, start:], points[2, start:]
        distances.fill(np.inf)
        for index in range(len(colours)):
            a, b, c = colours[index, 0], colours[index, 1], colours[index, 2]
            for at in range(len(found)):
                distance = (first[at] - a) ** 2 + (second[at] - b) ** 2 + (third[at] - c) ** 2
                found[at] = np.int32(index) if distance < distances[at] else found[at]
                distances[at] = min(distance, distances[at])
