"""Inverse halftoning by a small residual network at half resolution.

Each layer is a generator of rows that remembers three rows of the layer before, so the picture is
crossed once and memory grows with its width alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain, product, repeat, starmap, tee
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.halftone import Halftone
from streamdither.inverse.learned.network_inputs import (
    BLUR_REACH,
    FAMILIES,
    REACH,
    Floats,
    binomial_blur,
    network_inputs,
)
from streamdither.inverse.learned.stored import aligned, learned
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector, lane, load, maximum, minimum, store

# Six pixels by sixteen channels of sums fit the registers of AVX2, AVX-512 and NEON alike.
PIXELS = 6
LANES = 16
BAND_ROWS = 64

Rows = Iterator[Floats]  # each (pixels, channels), with a blank pixel before and some after


class Layer(NamedTuple):
    weights: Floats  # (group of LANES outputs, row, column and input channel, output)
    biases: Floats


class Turn(NamedTuple):
    """One of a rectangle's eight orientations."""

    transposes: bool
    down: int  # 1, or -1 to mirror
    across: int

    def apply(self, plane: NDArray[Any]) -> NDArray[Any]:
        mirrored = plane[:: self.down, :: self.across]
        return mirrored.T if self.transposes else mirrored

    def undo(self, plane: Plane) -> Plane:
        return (plane.T if self.transposes else plane)[:: self.down, :: self.across]

    def mask_of(self, halftone: Halftone) -> Floats:
        """The mask as it lies from the corner of the turned picture."""
        assert halftone.mask is not None
        height, width = halftone.dots.shape
        shift = -height * (self.down < 0), -width * (self.across < 0)
        return self.apply(np.roll(halftone.mask, shift, (0, 1)))


def network(halftone: Halftone) -> Plane:
    if halftone.family != "bayer":
        return _inferred(halftone)
    # The Bayer network has seen its mask one way up only, so turn the picture to suit.
    turn, (top, left) = _upright_bayer(halftone)
    dots, mask = turn.apply(halftone.dots), turn.mask_of(halftone)
    rows, columns = (
        np.arange(-pad, length) for pad, length in zip((top, left), dots.shape, strict=True)
    )
    for places in rows, columns:
        places[places < 0] += len(mask)  # the same cell of the mask, a period further in
    padded = dots.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
    tones = _inferred(replace(halftone, dots=padded, mask=np.roll(mask, (top, left), (0, 1))))
    return np.ascontiguousarray(turn.undo(tones[top:, left:]))


def _upright_bayer(halftone: Halftone) -> tuple[Turn, tuple[int, int]]:
    """The turn, and the margins to add, that give the usual mask an even phase."""
    assert halftone.mask is not None
    usual = named_mask(f"bayer-{len(halftone.mask)}").thresholds
    for turn in starmap(Turn, product((False, True), (1, -1), (1, -1))):
        mask = turn.mask_of(halftone)
        top, left = divmod(int(mask.argmin()), len(mask))
        if np.array_equal(np.roll(mask, (-top, -left), (0, 1)), usual):
            return turn, (top % 2, left % 2)
    raise AssertionError("not one of Bayer's masks")


def _inferred(halftone: Halftone) -> Plane:
    height, width = halftone.dots.shape
    cells = (width + 1) // 2
    first, *middle, last = _layers(halftone.family)
    rows = _convolved(_input_rows(halftone), first, cells)
    for inner, outer in zip(middle[::2], middle[1::2], strict=True):
        rows, bypass = tee(rows)
        rows = _convolved(map(_gated, _convolved(rows, inner, cells)), outer, cells)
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


def _keep_black_and_white(halftone: Halftone, out: Plane) -> None:
    """Paper and letterboxes stay pure, where the network would hedge by a level or two."""
    for band, own, place in halftone.bands(BAND_ROWS, REACH):
        mean = _from_0_to_1(band.dots)
        for _ in range(REACH // BLUR_REACH):
            mean = binomial_blur(mean)
        np.copyto(out[place], band.dots[own], where=(mean[own] == 0) | (mean[own] == 1))


@cache
def _layers(family: str) -> list[Layer]:
    arrays, layers = learned("bayer-network" if family == "bayer" else "network"), []
    for number in range(len(arrays) // 2):
        weights, biases = arrays[f"{number}.weights"], arrays[f"{number}.biases"]
        blanks = -len(weights) % LANES
        weights = np.pad(weights, ((0, blanks), (0, 0), (0, 0), (0, 0)))
        grouped = weights.reshape(-1, LANES, *weights.shape[1:]).transpose(0, 3, 4, 2, 1)
        own_biases = np.pad(biases[FAMILIES.index(family)], (0, blanks))
        layers.append(Layer(aligned(grouped, np.float32), own_biases.astype(np.float32)))
    return layers


def _prepared_bands(halftone: Halftone) -> Iterator[tuple[slice, list[Floats]]]:
    for band, own, place in halftone.bands(BAND_ROWS, REACH):
        steps = np.full(band.dots.shape, band.step) if band.steps is None else band.steps
        dots, steps = _from_0_to_1(band.dots), _from_0_to_1(steps)
        thresholds = None if band.mask is None else band.thresholds()
        yield place, [plane[own] for plane in network_inputs(dots, steps, thresholds)]


def _from_0_to_1(plane: NDArray[Any]) -> Floats:
    return plane.astype(np.float32) / np.float32(255)


def _input_rows(halftone: Halftone) -> Rows:
    """The inputs with each 2x2 cell's pixels laid side by side as channels."""
    for _, (inputs, _, _) in _prepared_bands(halftone):
        height, width, planes = inputs.shape
        even = np.pad(inputs, ((0, height % 2), (0, width % 2), (0, 0)), mode="reflect")
        cells = even.reshape(len(even) // 2, 2, -1, 2, planes).transpose(0, 2, 4, 1, 3)
        yield from np.pad(cells.reshape(len(cells), -1, 4 * planes), ((0, 0), (1, PIXELS), (0, 0)))


def _convolved(rows: Rows, layer: Layer, cells: int) -> Rows:
    level = next(rows)
    above = blank = np.zeros_like(level)
    for below in chain(rows, repeat(blank, 1)):
        out = np.empty((len(level), len(layer.biases)), np.float32)
        _convolve((above, level, below), layer.weights, layer.biases, out)
        out[0] = out[cells + 1 :] = 0
        yield out
        above, level = level, below


@kernel
def _gated(row: Floats) -> Floats:
    """The first half of each pixel's channels, times the second half held between -1 and 1."""
    gates = row.shape[1] // 2
    out = np.empty((len(row), gates), np.float32)
    for x in range(len(row)):
        for channel in range(0, gates, LANES):
            at = 2 * gates * x + channel
            gate = minimum(maximum(load(row, at + gates, LANES), -1), 1)
            store(out, gates * x + channel, load(row, at, LANES) * gate)
    return out


@kernel
def _convolve(
    rows: tuple[Floats, Floats, Floats],
    weights: Floats,
    biases: Floats,
    out: Floats,
) -> None:
    """out[x] = biases + the sum over a 3x3 square of inputs times weights."""
    inputs, outputs = rows[0].shape[1], len(biases)
    span = 3 * inputs  # three neighbours' channels lie end to end
    for group in range(outputs // LANES):
        for x in range(0, len(out) - 1 - PIXELS, PIXELS):
            a = b = c = d = e = f = load(biases, group * LANES, LANES)
            for row in range(3):
                line, first_tap = rows[row], (3 * group + row) * span
                for tap in range(span):
                    weight = load(weights, (first_tap + tap) * LANES, LANES)
                    at = x * inputs + tap
                    a += weight * _item(line, at)
                    b += weight * _item(line, at + inputs)
                    c += weight * _item(line, at + 2 * inputs)
                    d += weight * _item(line, at + 3 * inputs)
                    e += weight * _item(line, at + 4 * inputs)
                    f += weight * _item(line, at + 5 * inputs)
            for pixel, sums in enumerate((a, b, c, d, e, f)):
                store(out, (x + 1 + pixel) * outputs + group * LANES, sums)


@kernel(inline=True)
def _item(line: Floats, position: int) -> Vector:
    """An element, without the test for a negative index that `line[position]` would cost."""
    return lane(load(line, position, 1), 0)
