"""Classes each pixel of a tile by the structure around it, after RAISR (Romano and others).

A tile is flat: row follows row, `stride` pixels apart, so each pass is one loop whatever the
tile's shape. A pass spoils a few pixels at the edges, and REACH of them are spoilt in the end.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.scanline.jit import kernel
from streamdither.scanline.memory import aligned_zeros
from streamdither.scanline.vector import Vector, convert, load, maximum, splat, store, where

LANES = 16
REACH = 5  # a blur, a gradient and another blur

# Rows of the workspace. The first three are the structure tensor: gx² - gy², 2 gx gy, gx² + gy².
UPRIGHT, SLANTED, ENERGY, ROUGHNESS, TONE, SPARE = range(6)

DIRECTIONS, COHERENCES, STRENGTHS, ROUGHNESSES = 8, 3, 6, 4
CLASSES = DIRECTIONS * COHERENCES * STRENGTHS * ROUGHNESSES
SQUARED_COHERENCE_LIMITS = (0.45**2, 0.75**2)
SQUARED_SINE = float(np.sin(np.pi / DIRECTIONS) ** 2)  # of half a direction's sector


def workspace(rows: int, stride: int) -> Floats:
    """Room to measure a tile of that size, whose own array must be as long as one of these rows."""
    return aligned_zeros((SPARE + 1, (rows * stride // LANES + 3) * LANES), np.float32)


@kernel(inline=True)
def _binomial(source: Floats, target: Floats, spacing: int, size: int) -> None:
    for at in range(2 * spacing, size - 2 * spacing, LANES):
        near = load(source, at - spacing, LANES) + load(source, at + spacing, LANES)
        far = load(source, at - 2 * spacing, LANES) + load(source, at + 2 * spacing, LANES)
        store(target, at, load(source, at, LANES) * (6 / 16) + near * (4 / 16) + far * (1 / 16))


@kernel(inner=True)
def _blur(values: Floats, spare: Floats, stride: int, size: int) -> None:
    _binomial(values, spare, stride, size)
    _binomial(spare, values, 1, size)


@kernel
def measure(tile: Plane, stride: int, size: int, work: Floats) -> None:
    """Find the structure tensor of a first blur, and how far the dots stray from that blur."""
    upright, slanted, energy = work[UPRIGHT], work[SLANTED], work[ENERGY]
    roughness, tone, spare = work[ROUGHNESS], work[TONE], work[SPARE]
    for at in range(0, size, LANES):
        store(tone, at, convert(load(tile, at, LANES), np.float32))
    _blur(tone, spare, stride, size)
    for at in range(stride, size - stride, LANES):
        across = load(tone, at + 1, LANES) - load(tone, at - 1, LANES)
        down = load(tone, at + stride, LANES) - load(tone, at - stride, LANES)
        store(upright, at, across * across - down * down)
        store(slanted, at, across * down * 2)
        store(energy, at, across * across + down * down)
        stray = convert(load(tile, at, LANES), np.float32) - load(tone, at, LANES)
        store(roughness, at, maximum(stray, 0 - stray))
    for row in range(TONE):
        _blur(work[row], spare, stride, size)


@kernel(inline=True)
def _direction(upright: Vector, slanted: Vector, anisotropy: Vector) -> Vector:
    """The eighth of a turn in which (upright, slanted) lies: 0 to 3 on the axes, 4 to 7 between."""
    zero, margin = splat(0, np.int32, LANES), anisotropy * SQUARED_SINE
    left, below = where(upright < 0, 1, zero), where(slanted < 0, 1, zero)
    off_axis = where(upright * upright < margin, below + 2, left + below * 2 + 4)
    return where(slanted * slanted < margin, left, off_axis)


@kernel
def classify(work: Floats, limits: Floats, start: int, stop: int, out: NDArray[np.int32]) -> None:
    """Number the classes of measured pixels. `limits` part the energies, then the roughnesses."""
    upright_row, slanted_row = work[UPRIGHT], work[SLANTED]
    energy_row, roughness_row = work[ENERGY], work[ROUGHNESS]
    for at in range(start, stop, LANES):
        upright, slanted = load(upright_row, at, LANES), load(slanted_row, at, LANES)
        energy, roughness = load(energy_row, at, LANES), load(roughness_row, at, LANES)
        anisotropy = upright * upright + slanted * slanted
        number = _direction(upright, slanted, anisotropy) * COHERENCES
        for limit in SQUARED_COHERENCE_LIMITS:
            number = where(anisotropy > energy * energy * limit, number + 1, number)
        number *= STRENGTHS
        for grade in range(STRENGTHS - 1):
            number = where(energy > limits[grade], number + 1, number)
        number *= ROUGHNESSES
        for grade in range(ROUGHNESSES - 1):
            number = where(roughness > limits[STRENGTHS - 1 + grade], number + 1, number)
        store(out, at - start, number)
