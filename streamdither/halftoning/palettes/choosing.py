"""Picks a clip's palette: split its colours into boxes, refine by k-means, widen for dither."""

from collections.abc import Iterable

import numpy as np

from streamdither.frame import Format, Frame, Plane
from streamdither.halftoning.palettes.clustering import (
    Census,
    Histogram,
    refine,
    split,
    with_outliers,
)
from streamdither.halftoning.palettes.gamut import nearest_colours, nearest_mixes
from streamdither.halftoning.palettes.reading import distinct_colours
from streamdither.limits import MAX_COLOURS
from streamdither.picture.light import Floats, darkest_first
from streamdither.picture.palette import indexed

REFINEMENTS = 6
WIDENINGS = 6
SPARE_LEVELS = 7
WITHIN_REACH = 1.0  # grey levels
GRAIN_WEIGHT = 0.1  # of the distance to the nearest colour, against the miss that dither leaves


def choose_palette(frames: Iterable[Frame], count: int, fill: bool = False) -> Plane:
    """At most `count` colours for RGB frames, darkest first. If they have no more, just those.

    `fill` is for a clip. Entries left over go to colours that other frames may need, and unless
    it costs exactness an index stays free, with which an animation says "unchanged".
    """
    census = Census()
    exact: Plane | None = np.empty((0, 3), np.uint8)
    for frame in frames:
        pixels = frame.planes[0].reshape(-1, 3)
        if frame.alpha is not None:
            pixels = pixels[frame.alpha.ravel() > 0]
        census.add(pixels)
        if exact is not None and pixels.size:
            few = indexed(Frame((pixels[None],), Format.RGB), exact)
            exact = few.palette if few else None
    room = min(count, MAX_COLOURS - fill)
    if exact is None or len(exact) > count:
        exact = distinct_colours(np.rint(_clustered(census, room)).astype(np.uint8))
    return _filled(exact[darkest_first(exact)], room if fill else 2)


def _clustered(census: Census, count: int) -> Floats:
    fine, coarse = census.fine(), census.coarse()
    colours = _widened(refine(fine, split(fine, count), REFINEMENTS), fine, coarse)
    return with_outliers(colours, count, fine, census.noticeable())


def _widened(colours: Floats, fine: Histogram, coarse: Histogram) -> Floats:
    """Means lie inside their clusters, and dither cannot reach beyond them."""
    for _ in range(WIDENINGS):
        pull, mass = _pull_of_clusters(*fine, colours)
        outward, outside = _pull_from_out_of_reach(*coarse, colours)
        pull, mass = GRAIN_WEIGHT * pull + outward, GRAIN_WEIGHT * mass + outside
        moved = colours + pull / np.maximum(mass, 1e-6)[:, None]
        colours = np.asarray(moved.clip(0, 255), np.float32)
    return colours


def _filled(palette: Plane, count: int) -> Plane:
    """Add the colours that are furthest from those it has, until it has `count`."""
    spares = np.indices((SPARE_LEVELS,) * 3).reshape(3, -1).T * 255 // (SPARE_LEVELS - 1)
    colours, gaps = list(palette), np.full(len(spares), np.inf)
    for index in range(count if len(colours) < count else 0):
        if index == len(colours):
            colours.append(spares[gaps.argmax()])
        gaps = np.minimum(gaps, ((spares - colours[index]) ** 2).sum(axis=1))
    return np.array(colours, np.uint8)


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
