"""Inverse halftoning by a small residual network at half resolution.

Each layer is a generator of rows that remembers three rows of the layer before, so the picture is
crossed once and memory grows with its width alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, product, repeat, starmap, tee
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdither.cores import spread
from streamdither.frame import Plane
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned.layers import MARGINS, Layer, convolve, gated, layer_of
from streamdither.inverse.learned.network_inputs import (
    BLUR_REACH,
    FAMILIES,
    REACH,
    Floats,
    binomial_blur,
    network_inputs,
)
from streamdither.inverse.learned.stored import learned
from streamdither.picture.orientation import Orientation

BAND_ROWS = 64
TALLEST_SHARE = 512  # rows of a picture that one core takes

Rows = Iterator[Floats]  # each (pixels, channels), with a blank pixel before and some after


def network(halftone: KnownDither) -> Plane:
    if halftone.family != "bayer":
        return _inferred(halftone)
    # The Bayer network has seen its mask one way up only, so turn the picture to suit.
    orientation, (top, left) = _upright_bayer(halftone)
    dots, mask = orientation.turn(halftone.dots), _turned_mask(halftone, orientation)
    rows, columns = (
        np.arange(-pad, length) for pad, length in zip((top, left), dots.shape, strict=True)
    )
    for places in rows, columns:
        places[places < 0] += len(mask)  # the same cell of the mask, a period further in
    padded = dots.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
    tones = _inferred(replace(halftone, dots=padded, mask=np.roll(mask, (top, left), (0, 1))))
    return orientation.inverse.turn(tones[top:, left:])


def _upright_bayer(halftone: KnownDither) -> tuple[Orientation, tuple[int, int]]:
    """The turn, and the margins to add, that give the usual mask an even phase."""
    assert halftone.mask is not None
    usual = named_mask(f"bayer-{len(halftone.mask)}").thresholds
    for orientation in starmap(Orientation, product((False, True), repeat=3)):
        mask = _turned_mask(halftone, orientation)
        top, left = divmod(int(mask.argmin()), len(mask))
        if np.array_equal(np.roll(mask, (-top, -left), (0, 1)), usual):
            return orientation, (top % 2, left % 2)
    raise AssertionError("not one of Bayer's masks")


def _turned_mask(halftone: KnownDither, orientation: Orientation) -> Floats:
    """As it lies from the corner of the turned picture, which whole periods do not change."""
    assert halftone.mask is not None
    side = len(halftone.mask)
    tiled = np.pad(halftone.mask, [(0, length % side) for length in halftone.dots.shape], "wrap")
    return orientation.turn(tiled)[:side, :side]


def _inferred(halftone: KnownDither) -> Plane:
    """The shares overlap by all that the network can see, so they leave no seams."""
    height = len(halftone.dots)
    cell_rows = -(-height // (2 * -(-height // TALLEST_SHARE)))
    reach = 2 * len(_layers(halftone.family)) + REACH + REACH % 2
    shares = halftone.bands(2 * cell_rows, reach)
    return np.concatenate(list(spread(lambda share: _through(share[0])[share[1]], shares)))


def _through(halftone: KnownDither) -> Plane:
    height, width = halftone.dots.shape
    cells = (width + 1) // 2
    first, *middle, last = _layers(halftone.family)
    rows = _convolved(_input_rows(halftone), first, cells)
    for inner, outer in zip(middle[::2], middle[1::2], strict=True):
        rows, bypass = tee(rows)
        rows = _convolved(map(gated, _convolved(rows, inner, cells)), outer, cells)
        rows = map(np.add, rows, bypass)
    corrections = _convolved(rows, last, cells)

    out = np.empty((height, width), np.uint8)
    for place, (_, guess, scale) in _prepared_bands(halftone):
        band = np.stack([next(corrections)[1 : cells + 1, :4] for _ in range(0, len(guess), 2)])
        correction = band.reshape(-1, cells, 2, 2).swapaxes(1, 2).reshape(-1, 2 * cells)
        tones = guess + scale * correction[: len(guess), :width]
        out[place] = np.rint(255 * tones.clip(0, 1))
    if halftone.family != "atkinson":  # which leaves no dots in near-black and near-white either
        _keep_black_and_white(halftone, out)
    return out


def _keep_black_and_white(halftone: KnownDither, out: Plane) -> None:
    """Paper and letterboxes stay pure, where the network would hedge by a level or two."""
    for band, own, place in halftone.bands(BAND_ROWS, REACH):
        mean = _from_0_to_1(band.dots)
        for _ in range(REACH // BLUR_REACH):
            mean = binomial_blur(mean)
        np.copyto(out[place], band.dots[own], where=(mean[own] == 0) | (mean[own] == 1))


@cache
def _layers(family: str) -> list[Layer]:
    arrays, row = (
        learned("bayer-network" if family == "bayer" else "network"),
        FAMILIES.index(family),
    )
    return [
        layer_of(arrays[f"{number}.weights"], arrays[f"{number}.biases"][row])
        for number in range(len(arrays) // 2)
    ]


def _prepared_bands(halftone: KnownDither) -> Iterator[tuple[slice, list[Floats]]]:
    for band, own, place in halftone.bands(BAND_ROWS, REACH):
        steps = np.full(band.dots.shape, band.step) if band.steps is None else band.steps
        dots, steps = _from_0_to_1(band.dots), _from_0_to_1(steps)
        thresholds = None if band.mask is None else band.thresholds()
        yield place, [plane[own] for plane in network_inputs(dots, steps, thresholds)]


def _from_0_to_1(plane: NDArray[Any]) -> Floats:
    return plane.astype(np.float32) / np.float32(255)


def _input_rows(halftone: KnownDither) -> Rows:
    """The inputs with each 2x2 cell's pixels laid side by side as channels."""
    for _, (inputs, _, _) in _prepared_bands(halftone):
        height, width, planes = inputs.shape
        even = np.pad(inputs, ((0, height % 2), (0, width % 2), (0, 0)), mode="reflect")
        cells = even.reshape(len(even) // 2, 2, -1, 2, planes).transpose(0, 2, 4, 1, 3)
        yield from np.pad(cells.reshape(len(cells), -1, 4 * planes), ((0, 0), MARGINS, (0, 0)))


def _convolved(rows: Rows, layer: Layer, cells: int) -> Rows:
    level = next(rows)
    above = blank = np.zeros_like(level)
    for below in chain(rows, repeat(blank, 1)):
        out = np.empty((len(level), len(layer.biases)), np.float32)
        convolve((above, level, below), layer, cells, out)
        yield out
        above, level = level, below
