"""A small network that mends what fusion made of a block, given other predictions of it.

It works on the block and a ring of cells, where intact pixels show how wrong each prediction is.
For each pixel it gives the share of each prediction to mix in, and a correction:

    block = fused + the sum of share * (prediction - fused) + correction * unit

Everything is measured in the block's own unit, so a faint picture looks like a strong one.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamdither.concealment.method import Planes
from streamdither.concealment.raw.hypotheses import (
    CELL,
    NARROW,
    OWN,
    SIDE,
    VARIANCE,
    WIDE,
    Floats,
    hypotheses,
)
from streamdither.concealment.raw.motion import Field
from streamdither.concealment.raw.padded import COPIED, INTACT, SURROUND, Blocks, patch_start
from streamdither.frame import BLOCK, Plane
from streamdither.inverse.learned.layers import (
    MARGINS,
    Layer,
    ResidualNetwork,
    accumulate,
    convolve,
    gated,
    layer_in,
    layer_of,
    stack_of,
)
from streamdither.inverse.learned.stored import learned
from streamdither.scanline.jit import kernel

CELLS, PIXELS = SIDE // CELL, CELL**2  # along a patch, and in a cell
VERSIONS = 5  # three hypotheses; the mean of the earlier frames; the fused block, blurred
STILL, BLURRED = 3, 4
SUMMARIES = 16  # channels that describe a cell as a whole; they follow the versions' pixels
CHANNELS = VERSIONS * PIXELS + SUMMARIES  # in, and as many out: the shares, then the correction
DEPTH = 3  # residual blocks
OUTPUT_GAIN = 0.25
LEAST_UNIT = 1.0
BINOMIAL = (0.25, 0.5, 0.25)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What there is to know of one plane. All but `earlier` are padded."""

    known: Plane  # with the copy in its holes
    previous: Plane
    earlier: Planes  # that plane of the earlier frames
    status: Plane
    field: Field
    noise: float  # the variance of the copy's error


def refine(fused: Plane, blocks: Blocks, evidence: Evidence) -> None:
    """Overwrite the blocks of a padded plane."""
    cells, units = network_inputs(fused, blocks, evidence)
    _refine(fused, blocks, cells, units, _network())


def network_inputs(fused: Plane, blocks: Blocks, evidence: Evidence) -> tuple[Floats, Floats]:
    """[block, row, column, channel] for each cell, and each block's unit."""
    known, status = evidence.known, evidence.status
    predicted = hypotheses(known, evidence.previous, status, blocks, evidence.field)
    still = np.zeros((len(blocks), SIDE, SIDE), np.float32)
    for plane in evidence.earlier:
        _add_patches(plane, blocks, 1 / len(evidence.earlier), still)
    cells = np.zeros((len(blocks), CELLS, CELLS, CHANNELS), np.float32)
    units = np.empty(len(blocks), np.float32)
    _describe(fused, known, status, blocks, evidence.noise, predicted, still, cells, units)
    return cells, units


@cache
def _network() -> ResidualNetwork:
    arrays = learned("refinement")

    def layer(name: str, gain: float = 1) -> Layer:
        return layer_of(*(np.float32(gain) * arrays[f"{name}.{p}"] for p in ("weight", "bias")))

    inner = stack_of(layer(f"blocks.{number}.inner") for number in range(DEPTH))
    outer = stack_of(layer(f"blocks.{number}.outer") for number in range(DEPTH))
    return ResidualNetwork(layer("first"), inner, outer, layer("last", OUTPUT_GAIN))


@kernel
def _add_patches(plane: Plane, blocks: Blocks, share: float, patches: Floats) -> None:
    height, width = plane.shape
    for block in range(len(blocks)):
        top, left = blocks[block, 0] * BLOCK - CELL, blocks[block, 1] * BLOCK - CELL
        for y in range(SIDE):
            line = plane[min(max(top + y, 0), height - 1)]
            for x in range(SIDE):
                patches[block, y, x] += share * line[min(max(left + x, 0), width - 1)]


@kernel(fastmath=True)
def _describe(
    fused: Plane,
    known: Plane,
    status: Plane,
    blocks: Blocks,
    noise: float,
    predicted: Floats,
    still: Floats,
    cells: Floats,
    units: Floats,
) -> None:
    for block in range(len(blocks)):
        top, left = patch_start(blocks, block, BLOCK)
        top, left = top - CELL, left + SURROUND - CELL
        _set_versions(fused, top, left, predicted[block], still[block], cells[block])
        # The mean of the earlier frames is far off whenever anything moves, so it does not count.
        pixels = cells[block]
        power = _mean_square(pixels, 0, STILL) + _mean_square(pixels, BLURRED, VERSIONS)
        unit = units[block] = np.sqrt(power / 2 + LEAST_UNIT**2)
        level = _mean(fused, top, left, SIDE)
        for row in range(CELLS):
            for column in range(CELLS):
                y, x, cell = top + row * CELL, left + column * CELL, pixels[row, column]
                mean = _mean(fused, y, x, CELL)
                holds = status[y // SURROUND, x // SURROUND]
                lane = SURROUND + (column - 1) * CELL
                variance = _mean(predicted[block, VARIANCE], row * CELL, lane, CELL)
                summary = cell[VERSIONS * PIXELS :]
                summary[0], summary[1] = holds == INTACT, holds == COPIED
                summary[2] = 0 < row < CELLS - 1 and 0 < column < CELLS - 1
                summary[3] = (known[y, x] - mean) / unit if holds == COPIED else 0
                summary[4] = (mean - level) / (4 * unit)
                summary[5] = np.sqrt(variance) / unit
                summary[6], summary[7] = np.log(unit) - 1, np.log(noise + 1) - 2
                _scale_versions(cell, unit, summary[8:])


# Numba's own `mean` and `square` take a second to compile.
@kernel(inner=True, fastmath=True)
def _mean(plane: Plane | Floats, top: int, left: int, side: int) -> float:
    total = 0.0
    for y in range(top, top + side):
        for x in range(left, left + side):
            total += plane[y, x]
    return total / (side * side)


@kernel(inner=True, fastmath=True)
def _mean_square(cells: Floats, first_version: int, end_version: int) -> float:
    total = 0.0
    for row in range(CELLS):
        for column in range(CELLS):
            for channel in range(first_version * PIXELS, end_version * PIXELS):
                total += cells[row, column, channel] * cells[row, column, channel]
    return total / (SIDE * SIDE * (end_version - first_version))


@kernel(inner=True, fastmath=True)
def _set_versions(
    fused: Plane, top: int, left: int, predicted: Floats, still: Floats, cells: Floats
) -> None:
    """Each version less the fused picture, by cell."""
    for y in range(SIDE):
        for x in range(SIDE):
            blurred = 0.0
            for down in range(3):
                for right in range(3):
                    near = fused[top + y + down - 1, left + x + right - 1]
                    blurred += BINOMIAL[down] * BINOMIAL[right] * near
            given, lane = fused[top + y, left + x], SURROUND - CELL + x
            row, column, pixel = y // CELL, x // CELL, y % CELL * CELL + x % CELL
            for version, kind in enumerate((NARROW, WIDE, OWN)):
                cells[row, column, version * PIXELS + pixel] = predicted[kind, y, lane] - given
            cells[row, column, STILL * PIXELS + pixel] = still[y, x] - given
            cells[row, column, BLURRED * PIXELS + pixel] = blurred - given


@kernel(inline=True, fastmath=True)
def _scale_versions(cell: Floats, unit: float, strengths: Floats) -> None:
    """Into units, and note how strong each is. One that is far off is scaled down further."""
    for version in range(VERSIONS):
        power = 0.0
        for pixel in range(version * PIXELS, (version + 1) * PIXELS):
            power += (cell[pixel] / unit) ** 2 / PIXELS
        scale = 1 / (unit * np.sqrt(1 + power / 4)) if version == STILL else 1 / unit
        for pixel in range(version * PIXELS, (version + 1) * PIXELS):
            cell[pixel] *= scale
        strengths[version] = np.log(power + 0.02) / 2


@kernel(fastmath=True)
def _refine(
    fused: Plane, blocks: Blocks, cells: Floats, units: Floats, network: ResidualNetwork
) -> None:
    first, inner, outer, last = network
    length = CELLS + MARGINS[0] + MARGINS[1]
    given = np.zeros((length, CHANNELS), np.float32)
    outputs = np.empty_like(given)
    features = np.zeros((CELLS + 2, length, len(first.biases)), np.float32)
    for block in range(len(blocks)):
        for row in range(CELLS):
            for column in range(CELLS):
                for channel in range(CHANNELS):
                    given[column + 1, channel] = cells[block, row, column, channel]
            convolve((given, given, given), first, CELLS, features[row + 1])
        for depth in range(DEPTH):
            _add_residual(features, layer_in(inner, depth), layer_in(outer, depth))
        top, left = patch_start(blocks, block, BLOCK)
        for row in range(1, CELLS - 1):
            line = features[row + 1]
            convolve((line, line, line), last, CELLS, outputs)
            for column in range(1, CELLS - 1):
                y, x = top + (row - 1) * CELL, left + SURROUND + (column - 1) * CELL
                _mix(fused, y, x, cells[block, row, column], outputs[column + 1], units[block])


@kernel(inner=True, fastmath=True)
def _add_residual(features: Floats, inner: Layer, outer: Layer) -> None:
    hidden = np.zeros((features.shape[1], len(inner.biases)), np.float32)
    values = np.zeros((features.shape[1], len(inner.biases) // 2), np.float32)
    changes = np.empty_like(features)
    for row in range(1, CELLS + 1):
        convolve((features[row - 1], features[row], features[row + 1]), inner, CELLS, hidden)
        gated(hidden[: CELLS + 2], values)
        convolve((values, values, values), outer, CELLS, changes[row])
    for row in range(1, CELLS + 1):
        accumulate(features[row], 0, changes[row], 0, (CELLS + 1) * features.shape[2])


@kernel(inline=True, fastmath=True)
def _mix(fused: Plane, y: int, x: int, cell: Floats, outputs: Floats, unit: float) -> None:
    for pixel in range(PIXELS):
        change = outputs[VERSIONS * PIXELS + pixel]
        for version in range(VERSIONS):
            change += outputs[version * PIXELS + pixel] * cell[version * PIXELS + pixel]
        tone = fused[y + pixel // CELL, x + pixel % CELL] + change * unit
        fused[y + pixel // CELL, x + pixel % CELL] = np.uint8(min(max(tone + 0.5, 0), 255))
