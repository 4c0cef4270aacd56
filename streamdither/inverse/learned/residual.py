"""A residual network of 3x3 convolutions that crosses a picture once, row by row.

Each layer keeps its last three rows, and trails the layer before it by one. So memory grows with
the picture's width alone.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from streamdither.inverse.learned.layers import (
    MARGINS,
    Layer,
    ResidualNetwork,
    accumulate,
    convolve,
    gated,
    layer_in,
)
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.scanline.jit import kernel

RING = 3  # rows; row y is at y % RING


class Rings(NamedTuple):
    inputs: Floats  # [row, pixel, channel]
    trunks: Floats  # [block, row, pixel, channel]: before each block, and after the last
    gates: Floats  # the same, within each block
    hidden: Floats  # one row, before it is gated


def output_rows(
    network: ResidualNetwork, bands: Iterable[Floats], height: int, width: int
) -> Iterator[Floats]:
    """Rows have their margins, both in the bands and as they come out.

    A kernel takes a whole band, since threads would queue for the interpreter after every row.
    """
    length, (blocks, hidden) = width + sum(MARGINS), network.inner.biases.shape
    inputs, trunk = network.first.weights.shape[3], len(network.first.biases)
    rings = Rings(
        np.zeros((RING, length, inputs), np.float32),
        np.zeros((blocks + 1, RING, length, trunk), np.float32),
        np.zeros((blocks, RING, length, hidden // 2), np.float32),
        np.zeros((length, hidden), np.float32),
    )
    top = 0
    for band in chain(bands, [np.zeros((network.depth, length, inputs), np.float32)]):
        out = np.empty((len(band), length, len(network.last.biases)), np.float32)
        _advance(network, rings, band, top, height, width, out)
        yield from out[max(network.depth - top, 0) :]
        top += len(band)


@kernel
def _advance(
    network: ResidualNetwork,
    rings: Rings,
    band: Floats,
    top: int,
    height: int,
    width: int,
    out: Floats,
) -> None:
    inputs, trunks, gates, hidden = rings
    for step in range(len(band)):
        y = top + step
        _copy(band[step], inputs[y % RING])
        y -= 1
        _convolve_row(inputs, y, height, network.first, width, trunks[0, y % RING])
        for block in range(len(gates)):
            y -= 1
            _convolve_row(trunks[block], y, height, layer_in(network.inner, block), width, hidden)
            gated(hidden, gates[block, y % RING])
            y -= 1
            trunk = trunks[block + 1, y % RING]
            _convolve_row(gates[block], y, height, layer_in(network.outer, block), width, trunk)
            accumulate(trunk, 0, trunks[block, y % RING], 0, trunk.size)
        _convolve_row(trunks[len(gates)], y - 1, height, network.last, width, out[step])


@kernel(inner=True)
def _convolve_row(ring: Floats, y: int, height: int, layer: Layer, width: int, out: Floats) -> None:
    """Rows above and below the picture are blank."""
    if 0 <= y < height:
        convolve((ring[(y - 1) % RING], ring[y % RING], ring[(y + 1) % RING]), layer, width, out)
    else:
        out.fill(0)


@kernel(inner=True)
def _copy(row: Floats, out: Floats) -> None:
    for x in range(len(out)):
        for channel in range(out.shape[1]):
            out[x, channel] = row[x, channel]
