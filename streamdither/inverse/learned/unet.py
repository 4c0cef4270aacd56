"""Runs a blind network on one tile: a U-Net of gated residual blocks (after Ronneberger, 2015).

Features are (rows, pixels, channels), with a blank row above and below, and rows as in `layers`.
"""

from functools import cache
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from streamdither.frame import Plane
from streamdither.inverse.learned.blind_inputs import (
    GIVEN,
    OPPONENTS,
    VERSIONS,
    blind_inputs,
)
from streamdither.inverse.learned.layers import (
    MARGINS,
    Layer,
    accumulate,
    convolve,
    gated,
    layer_of,
)
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.learned.stored import learned
from streamdither.scanline.jit import kernel

COARSEST_CELL = 8  # a tile's sides are multiples of it
MARGIN = sum(MARGINS)

# What the network gives for each pixel: how to mix the other versions of the picture into its
# luma and into its chroma, a correction to each opponent, and the logit that it is dithered.
MIXES = VERSIONS - 1
CORRECTIONS, LOGIT, OUTPUTS = 2 * MIXES, 2 * MIXES + 3, 2 * MIXES + 4
OUTPUT_GAIN, LOGIT_GAIN = 0.2, 4

TO_RGB = np.linalg.inv(OPPONENTS)


class Block(NamedTuple):
    inner: Layer
    outer: Layer


class Stage(NamedTuple):
    """One resolution, with all those below it."""

    before: list[Block]
    after: list[Block]
    below: "tuple[Layer, Stage, Layer] | None"  # between the ways down and up


def infer(network: str, picture: Plane, history: Plane | None) -> tuple[Plane, Plane]:
    """An RGB tile without its dither, and the chance that each pixel had any, from 0 to 255."""
    first, stage, last = _layers(network)
    cells, versions, unit = blind_inputs(picture, history)
    features = _mixed(np.pad(cells, ((1, 1), MARGINS, (0, 0))), first)
    tones, chances = np.empty_like(picture), np.empty(unit.shape, np.uint8)
    _compose(_through(stage, features), last, versions, unit, tones, chances)
    return tones, chances


@cache
def _layers(network: str) -> tuple[Layer, Stage, Layer]:
    arrays = learned(network)

    def layer(name: str, gain: float = 1) -> Layer:
        weights, biases = (np.float32(gain) * arrays[f"{name}.{p}"] for p in ("weight", "bias"))
        if name.endswith("down"):  # stored as a mix of four cells' channels
            weights = weights.reshape(len(weights), 2, 2, -1).transpose(0, 3, 1, 2)
        return layer_of(weights, biases)

    def blocks(name: str) -> list[Block]:
        numbers = takewhile(lambda number: f"{name}.{number}.inner.bias" in arrays, count())
        return [Block(layer(f"{name}.{n}.inner"), layer(f"{name}.{n}.outer")) for n in numbers]

    def stage(name: str) -> Stage:
        below = None
        if f"{name}.down.bias" in arrays:
            below = layer(f"{name}.down"), stage(f"{name}.below"), layer(f"{name}.up")
        return Stage(blocks(f"{name}.before"), blocks(f"{name}.after"), below)

    return layer("first"), stage("levels"), layer("last", OUTPUT_GAIN)


def _through(stage: Stage, features: Floats) -> Floats:
    for block in stage.before:
        _add_block(features, block)
    if stage.below:
        down, below, up = stage.below
        _add_enlarged(features, _through(below, _mixed(features, down)), up)
    for block in stage.after:
        _add_block(features, block)
    return features


@kernel
def _mixed(features: Floats, layer: Layer) -> Floats:
    """Each pixel's channels mixed, or those of each square of four."""
    side = layer.weights.shape[1]
    height, width = (len(features) - 2) // side, (features.shape[1] - MARGIN) // side
    out = np.empty((height + 2, width + MARGIN, len(layer.biases)), np.float32)
    out[0] = out[-1] = 0
    for y in range(height):
        upper, lower = features[side * y + 1], features[side * y + 2]
        convolve((upper, lower, lower), layer, width, out[y + 1])
    return out


@kernel
def _add_block(features: Floats, block: Block) -> None:
    """A row's change is added one row late, since the next row must read it as it was."""
    rows, pixels, channels = features.shape
    hidden = np.empty((pixels, len(block.inner.biases)), np.float32)
    values = np.empty((pixels, len(block.inner.biases) // 2), np.float32)
    change = np.zeros((pixels, channels), np.float32)
    for y in range(1, rows - 1):
        convolve(
            (features[y - 1], features[y], features[y + 1]), block.inner, pixels - MARGIN, hidden
        )
        accumulate(features[y - 1], 0, change, 0, change.size)
        gated(hidden, values)
        convolve((values, values, values), block.outer, pixels - MARGIN, change)
    accumulate(features[rows - 2], 0, change, 0, change.size)


@kernel
def _add_enlarged(features: Floats, coarse: Floats, layer: Layer) -> None:
    """Each coarse pixel gives the channels of four fine ones."""
    pair, width = 2 * features.shape[2], coarse.shape[1] - MARGIN
    fours = np.empty((coarse.shape[1], 2 * pair), np.float32)
    for y in range(1, len(coarse) - 1):
        convolve((coarse[y], coarse[y], coarse[y]), layer, width, fours)
        for half in range(2):
            line = features[2 * y - 1 + half]
            for x in range(width):
                accumulate(line, pair * x + pair // 2, fours, pair * (2 * x + 2 + half), pair)


@kernel(fastmath=True)
def _compose(
    features: Floats, last: Layer, versions: Floats, unit: Floats, tones: Plane, chances: Plane
) -> None:
    """result = given + the sum of mix * (version - given) + correction * unit"""
    height, width = unit.shape
    cells = np.empty((features.shape[1], 4 * OUTPUTS), np.float32)
    outputs, result = np.empty((OUTPUTS, width), np.float32), np.empty((3, width), np.float32)
    for y in range(height):
        if y % 2 == 0:
            row = features[y // 2 + 1]
            convolve((row, row, row), last, width // 2, cells)
        for x in range(width // 2):
            for number in range(OUTPUTS):
                outputs[number, 2 * x] = cells[x + 1, 4 * number + y % 2 * 2]
                outputs[number, 2 * x + 1] = cells[x + 1, 4 * number + y % 2 * 2 + 1]
        for opponent in range(3):
            line, given = result[opponent], versions[GIVEN, opponent, y]
            corrections, units = outputs[CORRECTIONS + opponent], unit[y]
            for x in range(width):
                line[x] = given[x] + corrections[x] * units[x]
            for number in range(MIXES):
                mix = outputs[MIXES * (opponent > 0) + number]
                version = versions[number + 1, opponent, y]
                for x in range(width):
                    line[x] += mix[x] * (version[x] - given[x])
        _store_rgb(result, tones[y].reshape(-1))
        _store_chances(outputs[LOGIT], chances[y])


@kernel(inner=True, fastmath=True)
def _store_rgb(opponents: Floats, samples: Plane) -> None:
    luma, orange, purple = opponents[0], opponents[1], opponents[2]
    for x in range(len(luma)):
        for channel in range(3):
            tone = luma[x] + TO_RGB[channel, 1] * orange[x] + TO_RGB[channel, 2] * purple[x]
            rounded = min(max(tone + np.float32(0.5), np.float32(0)), np.float32(255))
            samples[3 * x + channel] = np.int32(rounded)


_STEPS_OF_LOGIT, _LARGEST_LOGIT = 32, 8
_LOGITS = np.arange(2 * _LARGEST_LOGIT * _STEPS_OF_LOGIT + 1) / _STEPS_OF_LOGIT - _LARGEST_LOGIT
_CHANCES = np.rint(255 / (1 + np.exp(-_LOGITS))).astype(np.uint8)


@kernel(inner=True, fastmath=True)
def _store_chances(logits: Floats, chances: Plane) -> None:
    for x in range(len(logits)):
        place = (LOGIT_GAIN * logits[x] + _LARGEST_LOGIT) * _STEPS_OF_LOGIT + 0.5
        chances[x] = _CHANCES[min(max(int(place), 0), len(_CHANCES) - 1)]
