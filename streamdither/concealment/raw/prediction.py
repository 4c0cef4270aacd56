"""Motion compensation: fetches patches of the previous frame from between its pixels."""

import numpy as np
from numpy.typing import NDArray

from streamdither.concealment.raw.motion import PARTS, STEPS, Field
from streamdither.concealment.raw.padded import LANES, PLACES, SURROUND, Blocks, patch_start
from streamdither.frame import BLOCK, Plane
from streamdither.scanline import vector
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector

Patch = NDArray[np.float32]  # rows of LANES

PHASES = 2 * STEPS  # chroma moves half as far as luma
TAPS = 6
BEFORE = TAPS // 2 - 1
UNITY = 64  # of the horizontal taps, whose sums must fit in sixteen bits

# Where in a patch the whole block's fetch and a quarter's are put, and its length.
WHOLE, QUARTER, PATCH_ROWS = (turn * (BLOCK + 2 * SURROUND + TAPS) for turn in (1, 2, 3))
QUARTERS_SHARE = np.float32(0.75)  # the rest is the whole block's, whose vector is surer
OVERLAP = 8  # pixels over which one quarter gives way to the next
_RISE = np.clip(0.5 + (PLACES + 0.5 - BLOCK / 2) / OVERLAP, 0, 1)
FADES = np.array([1 - _RISE, _RISE], np.float32)


def _lanczos_taps() -> NDArray[np.int16]:
    distance = np.arange(TAPS) - BEFORE - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.sinc(distance / (TAPS // 2))
    # Rounding the running sum keeps each filter's gain at exactly one.
    running = np.rint(UNITY * weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True))
    return np.array(np.diff(running, prepend=0), np.int16)


ACROSS = _lanczos_taps()
DOWN = (ACROSS / UNITY**2).astype(np.float32)


@kernel(inline=True)
def predict(
    previous: Plane, blocks: Blocks, block: int, side: int, ring: int, field: Field, patch: Patch
) -> None:
    """Fill the patch with where the block was, from `ring` rows above it to as many below.

    Quarters that moved another way are laid over the whole, and fade into each other. The patch
    must have PATCH_ROWS rows: those past the result are room to work in.
    """
    y, x = patch_start(blocks, block, side)
    row, column, rows = blocks[block, 0], blocks[block, 1], side + 2 * ring
    scale = 2 if side == BLOCK else 1
    for part in range(PARTS if side == BLOCK else 1):
        down, right = field[row, column, part, 0], field[row, column, part, 1]
        if part and down == field[row, column, 0, 0] and right == field[row, column, 0, 1]:
            continue
        lower, rightward = max(part - 1, 0) // 2, max(part - 1, 0) % 2
        count = ring + (side + OVERLAP) // 2 if part else rows
        first = lower * (rows - count)
        into = (QUARTER if part else WHOLE) + first
        fetch(previous, y - ring + first, x, count, down * scale, right * scale, patch, into)
        for line in range(first, first + count):
            blend = vector.load(patch, (WHOLE + line) * LANES, LANES)
            if part:
                share = vector.load(FADES, rightward * LANES, LANES)
                share *= QUARTERS_SHARE * FADES[lower, SURROUND - ring + line]
                change = vector.load(patch, (QUARTER + line) * LANES, LANES) - blend
                blend = vector.load(patch, line * LANES, LANES) + share * change
            vector.store(patch, line * LANES, blend)


@kernel(inline=True)
def fetch(
    previous: Plane, y: int, x: int, rows: int, down: int, right: int, patch: Patch, into: int
) -> None:
    """Rows of the padded plane, from a place moved by a number of phases."""
    stride = previous.shape[1]
    start = (y - BEFORE + down // PHASES) * stride + x - BEFORE + right // PHASES
    if down % PHASES == 0 and right % PHASES == 0:
        for row in range(rows):
            samples = vector.load(previous, start + (row + BEFORE) * stride + BEFORE, LANES)
            vector.store(patch, (into + row) * LANES, vector.convert(samples, np.float32))
        return
    for row in range(rows + TAPS - 1):
        whole = vector.splat(0, np.int16, LANES)
        for tap in range(TAPS):
            samples = vector.load(previous, start + row * stride + tap, LANES)
            whole += vector.convert(samples, np.int16) * ACROSS[right & PHASES - 1, tap]
        vector.store(patch, (into + row) * LANES, vector.convert(whole, np.float32))
    for row in range(into, into + rows):
        blend = vector.splat(0, np.float32, LANES)
        for tap in range(TAPS):
            blend += vector.load(patch, (row + tap) * LANES, LANES) * DOWN[down & PHASES - 1, tap]
        vector.store(patch, row * LANES, blend)


_first_eight = vector.shuffle(lambda _: range(SURROUND, SURROUND + 8))
_first_sixteen = vector.shuffle(lambda _: range(SURROUND, SURROUND + 16))


@kernel(inline=True)
def store_row(padded: Plane, start: int, side: int, values: Vector) -> None:
    """Round a patch's row, and write the block's part of it."""
    clipped = vector.minimum(vector.maximum(values + 0.5, 0), 255)
    samples = vector.convert(vector.convert(clipped, np.int32), np.uint8)
    if side == BLOCK:
        vector.store(padded, start + SURROUND, _first_sixteen(samples, samples))
    else:
        vector.store(padded, start + SURROUND, _first_eight(samples, samples))


@kernel
def move_blocks(current: Plane, previous: Plane, blocks: Blocks, side: int, field: Field) -> None:
    """Overwrite the blocks with what their vectors point at."""
    patch = np.empty((PATCH_ROWS, LANES), np.float32)
    for block in range(len(blocks)):
        predict(previous, blocks, block, side, 0, field, patch)
        y, x = patch_start(blocks, block, side)
        for row in range(side):
            moved = vector.load(patch, row * LANES, LANES)
            store_row(current, (y + row) * current.shape[1] + x, side, moved)
