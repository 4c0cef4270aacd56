"""Picks a clip's palette: split its colours into boxes, refine by k-means, widen for dither."""

import bisect
from collections.abc import Iterable

import numpy as np

from streamdither.frame import Frame, Plane
from streamdither.halftoning.palettes.gamut import nearest_colours, nearest_mixes
from streamdither.halftoning.palettes.reading import distinct_colours
from streamdither.picture.light import Floats, darkest_first

PIXELS_PER_FRAME = 2**15
FINE_BITS, COARSE_BITS = 5, 4  # of the histograms for k-means and for widening
REFINEMENTS = 6
WIDENINGS = 6
SPARE_LEVELS = 7
WITHIN_REACH = 1.0  # grey levels
GRAIN_WEIGHT = 0.1  # of the distance to the nearest colour, against the miss that dither leaves


def choose_palette(frames: Iterable[Frame], count: int, fill: bool = False) -> Plane:
    """At most `count` colours for RGB frames, darkest first. If they have no more, just those.

    With `fill`, entries left over go to colours that other frames may need.
    """
    exact = np.empty((0, 3), np.uint8)
    samples = []
    for frame in frames:
        pixels = frame.planes[0].reshape(-1, 3)
        if frame.alpha is not None:
            pixels = pixels[frame.alpha.ravel() > 0]
        samples.append(_sample(pixels))
        for part in (samples[-1][:1024], samples[-1], pixels):  # give up on photographs early
            if len(exact) <= count:
                exact = distinct_colours(np.concatenate((exact, part)))
    if len(exact) > count:
        pixels = np.concatenate(samples)
        fine, coarse = _histogram(pixels, FINE_BITS), _histogram(pixels, COARSE_BITS)
        colours = _split(*fine, count)
        for _ in range(REFINEMENTS):
            colours = _moved(colours, *_pull_of_clusters(*fine, colours))
        # Means lie inside their clusters, and dither cannot reach beyond them.
        for _ in range(WIDENINGS):
            pull, mass = _pull_of_clusters(*fine, colours)
            outward, outside = _pull_from_out_of_reach(*coarse, colours)
            colours = _moved(colours, GRAIN_WEIGHT * pull + outward, GRAIN_WEIGHT * mass + outside)
        exact = distinct_colours(np.rint(colours).astype(np.uint8))
    return _filled(exact[darkest_first(exact)], count if fill else 2)


def _filled(palette: Plane, count: int) -> Plane:
    """Add the colours that are furthest from those it has, until it has `count`."""
    spares = np.indices((SPARE_LEVELS,) * 3).reshape(3, -1).T * 255 // (SPARE_LEVELS - 1)
    colours, gaps = list(palette), np.full(len(spares), np.inf)
    for index in range(count if len(colours) < count else 0):
        if index == len(colours):
            colours.append(spares[gaps.argmax()])
        gaps = np.minimum(gaps, ((spares - colours[index]) ** 2).sum(axis=1))
    return np.array(colours, np.uint8)


def _sample(pixels: Plane) -> Plane:
    """Steps of the golden ratio fall in with no pattern of the picture's."""
    if len(pixels) <= PIXELS_PER_FRAME:
        return pixels
    shares = np.modf(np.arange(PIXELS_PER_FRAME) * (5**0.5 - 1) / 2)[0]
    return pixels.take((shares * len(pixels)).astype(np.intp), axis=0)


def _histogram(pixels: Plane, bits: int) -> tuple[Floats, Floats]:
    """The mean colour of each cell of the RGB cube that is in use, and its weight."""
    coarse = pixels >> 8 - bits
    cells = np.ravel_multi_index(tuple(coarse.T), (1 << bits,) * 3)
    counts = np.bincount(cells)
    used = counts > 0
    means = np.column_stack([np.bincount(cells, channel)[used] for channel in pixels.T])
    return (means / counts[used, None]).astype(np.float32), counts[used].astype(np.float32)


def _moved(colours: Floats, pull: np.ndarray, mass: np.ndarray) -> Floats:
    moved = colours + pull / np.maximum(mass, 1e-6)[:, None]
    return np.asarray(moved.clip(0, 255), np.float32)


def _pull_of_clusters(
    points: Floats, weights: Floats, colours: Floats
) -> tuple[np.ndarray, np.ndarray]:
    """For each colour, the summed offsets of the points nearest to it, and their weight."""
    nearest = nearest_colours(points.T, colours)
    offsets = (points - colours[nearest]).T * weights
    pull = np.column_stack([np.bincount(nearest, each, len(colours)) for each in offsets])
    return pull, np.bincount(nearest, weights, len(colours))


def _pull_from_out_of_reach(
    points: Floats, weights: Floats, colours: Floats
) -> tuple[np.ndarray, np.ndarray]:
    """The same for what the best mixes still miss by. A colour takes its share in each mix."""
    mixes = nearest_mixes(points, colours, nearest_colours(points.T, colours), WITHIN_REACH)
    misses = points - np.einsum("pn,nc->pc", mixes, colours)
    mixes *= (weights * (np.linalg.norm(misses, axis=1) > WITHIN_REACH))[:, None]
    return np.einsum("pn,pc->nc", mixes, misses), mixes.sum(axis=0)


def _split(points: Floats, weights: Floats, count: int) -> Floats:
    """Cut the most spread out box across its longest axis until there are enough. Their means."""

    def measured(members: np.ndarray) -> tuple[float, Floats, np.ndarray, np.ndarray]:
        inside, masses = points[members], weights[members, None]
        mean = (inside * masses).sum(axis=0) / masses.sum()
        spreads = ((inside - mean) ** 2 * masses).sum(axis=0)
        low = inside[:, spreads.argmax()] < mean[spreads.argmax()]
        spread = float(spreads.sum()) if 0 < low.sum() < len(low) else 0
        return spread, mean, members[low], members[~low]

    boxes = [measured(np.arange(len(points)))]
    while len(boxes) < count and boxes[-1][0] > 0:
        for half in boxes.pop()[2:]:
            bisect.insort(boxes, measured(half), key=lambda box: box[0])
    return np.array([mean for _, mean, _, _ in boxes], np.float32)
