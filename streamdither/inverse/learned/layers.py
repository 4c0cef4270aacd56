"""Convolutions for the networks. A row of features is (pixels, channels), with blank margins."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.learned.stored import aligned
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector, lane, load, maximum, minimum, store

# Six pixels by sixteen channels of sums fit the registers of AVX2, AVX-512 and NEON alike.
PIXELS = 6
LANES = 16
MARGINS = 1, 2 * PIXELS  # blank pixels before a row and after it


class Layer(NamedTuple):
    weights: Floats  # (group of LANES outputs, row, column, input channel, output)
    biases: Floats


class LayerStack(NamedTuple):
    """Layers of one shape, along a first axis. A tuple of them is far slower to compile."""

    weights: Floats
    biases: Floats


class ResidualNetwork(NamedTuple):
    """Between `first` and `last`, each block adds outer(gated(inner(trunk))) to the trunk."""

    first: Layer
    inner: LayerStack
    outer: LayerStack
    last: Layer

    @property
    def depth(self) -> int:
        return 2 * len(self.inner.biases) + 2


def stack_of(layers: Iterable[Layer]) -> LayerStack:
    weights, biases = map(np.stack, zip(*layers, strict=True))
    return LayerStack(aligned(weights, np.float32), biases)


@kernel(inline=True)
def layer_in(stack: LayerStack, number: int) -> Layer:
    return Layer(stack.weights[number], stack.biases[number])


def layer_of(weights: NDArray[Any], biases: NDArray[Any]) -> Layer:
    """From weights by (output, input, row, column). Blank outputs fill the last group."""
    blanks = -len(weights) % LANES
    weights = np.pad(weights, ((0, blanks), (0, 0), (0, 0), (0, 0)))
    grouped = weights.reshape(-1, LANES, *weights.shape[1:]).transpose(0, 3, 4, 2, 1)
    return Layer(aligned(grouped, np.float32), np.pad(biases, (0, blanks)).astype(np.float32))


@kernel
def convolve(rows: tuple[Floats, Floats, Floats], layer: Layer, width: int, out: Floats) -> None:
    """out[x] = biases + the sum over a square of inputs times weights.

    A square of side 3 or 1 is centred on its pixel, and one of side 2 halves the row. A smaller
    square reads only the first of the rows.
    """
    weights, biases = layer
    groups, side, _, inputs, _ = weights.shape
    span, outputs = side * inputs, len(biases)  # neighbours' channels lie end to end
    stride, start = span if side == 2 else inputs, 0 if side == 3 else inputs
    for group in range(groups):
        for x in range(0, width, PIXELS):
            a = b = c = d = e = f = load(biases, group * LANES, LANES)
            for row in range(side):
                line, first_tap = rows[row], (side * group + row) * span
                for tap in range(span):
                    weight = load(weights, (first_tap + tap) * LANES, LANES)
                    at = start + x * stride + tap
                    a += weight * _item(line, at)
                    b += weight * _item(line, at + stride)
                    c += weight * _item(line, at + 2 * stride)
                    d += weight * _item(line, at + 3 * stride)
                    e += weight * _item(line, at + 4 * stride)
                    f += weight * _item(line, at + 5 * stride)
            for pixel, sums in enumerate((a, b, c, d, e, f)):
                store(out, (x + 1 + pixel) * outputs + group * LANES, sums)
    out[0] = out[width + 1 :] = 0


@kernel(inner=True)
def gated(row: Floats, out: Floats) -> None:
    """The first half of each pixel's channels, times the second half held between -1 and 1."""
    gates = row.shape[1] // 2
    for x in range(len(row)):
        for channel in range(0, gates, LANES):
            at = 2 * gates * x + channel
            gate = minimum(maximum(load(row, at + gates, LANES), -1), 1)
            store(out, gates * x + channel, load(row, at, LANES) * gate)


@kernel(inline=True)
def accumulate(target: Floats, at: int, source: Floats, start: int, length: int) -> None:
    """Add a run of whole vectors. Positions count elements, whatever the arrays' shapes."""
    for step in range(0, length, LANES):
        store(target, at + step, load(target, at + step, LANES) + load(source, start + step, LANES))


@kernel(inline=True)
def _item(line: Floats, position: int) -> Vector:
    """An element, without the test for a negative index that `line[position]` would cost."""
    return lane(load(line, position, 1), 0)
