"""Inverse halftoning by a small residual network at half resolution."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice, product, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdither.cores import spread
from streamdither.frame import Plane
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned.layers import MARGINS, ResidualNetwork, layer_of, stack_of
from streamdither.inverse.learned.network_inputs import (
    BLUR_REACH,
    FAMILIES,
    REACH,
    Floats,
    binomial_blur,
    network_inputs,
)
from streamdither.inverse.learned.residual import output_rows
from streamdither.inverse.learned.stored import learned
from streamdither.picture.orientation import Orientation

BAND_ROWS = 64
TALLEST_SHARE = 512  # rows of a picture that one core takes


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
    reach = 2 * _network_for(halftone.family).depth + REACH + REACH % 2
    shares = halftone.bands(2 * cell_rows, reach)
    return np.concatenate(list(spread(lambda share: _through(share[0])[share[1]], shares)))


def _through(halftone: KnownDither) -> Plane:
    height, width = halftone.dots.shape
    cells = (width + 1) // 2
    guesses: deque[tuple[Floats, Floats]] = deque()  # and scales, until the network catches up

    def inputs() -> Iterator[Floats]:
        for given, guess, scale in _prepared_bands(halftone):
            guesses.append((guess, scale))
            yield _in_cells(given)

    corrections = output_rows(_network_for(halftone.family), inputs(), (height + 1) // 2, cells)
    out = np.empty((height, width), np.uint8)
    for top in range(0, height, BAND_ROWS):
        band = np.stack([row[1 : cells + 1, :4] for row in islice(corrections, BAND_ROWS // 2)])
        correction = band.reshape(-1, cells, 2, 2).swapaxes(1, 2).reshape(-1, 2 * cells)
        guess, scale = guesses.popleft()
        tones = guess + scale * correction[: len(guess), :width]
        out[top : top + BAND_ROWS] = np.rint(255 * tones.clip(0, 1))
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
def _network_for(family: str) -> ResidualNetwork:
    arrays = learned("bayer-network" if family == "bayer" else "network")
    first, *middle, last = (
        layer_of(arrays[f"{number}.weights"], arrays[f"{number}.biases"][FAMILIES.index(family)])
        for number in range(len(arrays) // 2)
    )
    return ResidualNetwork(first, stack_of(middle[::2]), stack_of(middle[1::2]), last)


def _prepared_bands(halftone: KnownDither) -> Iterator[list[Floats]]:
    for band, own, _ in halftone.bands(BAND_ROWS, REACH):
        steps = np.full(band.dots.shape, band.step) if band.steps is None else band.steps
        dots, steps = _from_0_to_1(band.dots), _from_0_to_1(steps)
        thresholds = None if band.mask is None else band.thresholds()
        yield [plane[own] for plane in network_inputs(dots, steps, thresholds)]


def _from_0_to_1(plane: NDArray[Any]) -> Floats:
    return plane.astype(np.float32) / np.float32(255)


def _in_cells(inputs: Floats) -> Floats:
    """The inputs with each 2x2 cell's pixels laid side by side as channels."""
    height, width, planes = inputs.shape
    even = np.pad(inputs, ((0, height % 2), (0, width % 2), (0, 0)), mode="reflect")
    cells = even.reshape(len(even) // 2, 2, -1, 2, planes).transpose(0, 2, 4, 1, 3)
    return np.pad(cells.reshape(len(cells), -1, 4 * planes), ((0, 0), MARGINS, (0, 0)))
