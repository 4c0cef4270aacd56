"""V. Asha, "Undithering Using Linear Filtering and Non-linear Diffusion Techniques".

Two 3x3 averages, then explicit steps of

    df/dt = div(c grad f),    c = 1 / (|grad f|^p + epsilon),

which for p = 1 is total-variation flow. Each step has its own window, one row behind the last.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.scanline.filters import Weights, box_taps, convolve_separably
from streamdither.scanline.jit import kernel
from streamdither.scanline.window import (
    Line,
    Window,
    inside,
    line,
    load,
    seal,
    sliding_window,
    store,
)


class Flow(NamedTuple):
    """The constants of the diffusion."""

    p: np.float32
    epsilon: np.float32
    time_step: np.float32


def asha(
    plane: NDArray[np.uint8],
    *,
    iterations: int = 46,
    p: float = 1.0,
    epsilon: float = 0.001,
    time_step: float = 0.1,
) -> NDArray[np.uint8]:
    """Undither as Asha does. Her Peppers had its least error after 46 steps."""
    out = np.empty(plane.shape, np.uint8)
    flow = Flow(np.float32(p), np.float32(epsilon), np.float32(time_step))
    dots, averaged = sliding_window(plane.shape, 1), sliding_window(plane.shape, 1)
    _undither(plane, box_taps(3), flow, iterations, dots, averaged, out)
    return out


def asha_steps(
    plane: NDArray[np.uint8],
    *,
    iterations: int = 200,
    p: float = 1.0,
    epsilon: float = 0.001,
    time_step: float = 0.1,
) -> Iterator[NDArray[np.uint8]]:
    """What `asha` gives for 0, 1, ... `iterations` steps, at the cost of one step each."""
    flow = Flow(np.float32(p), np.float32(epsilon), np.float32(time_step))
    picture = np.empty(plane.shape, np.float32)
    _average_whole(
        plane, box_taps(3), sliding_window(plane.shape, 1), sliding_window(plane.shape, 1), picture
    )
    for step in range(iterations + 1):
        if step:
            _diffuse_whole(picture, flow)
        yield np.clip(picture + np.float32(0.5), 0, 255).astype(np.uint8)


@kernel
def _undither(
    plane: NDArray[np.uint8],
    taps: Weights,
    flow: Flow,
    iterations: int,
    dots: Window,
    averaged: Window,
    out: NDArray[np.uint8],
) -> None:
    height, width = plane.shape
    # Forward differences look one row down, so two lines are window enough for a step.
    steps = np.zeros((iterations + 1, 2, width), np.float32)
    flux_down = np.zeros((iterations, width), np.float32)
    flux_right = np.zeros(width + 1, np.float32)
    for y in range(height + 2 + iterations):
        newest = y - 2
        _average_twice(plane, y, taps, dots, averaged, steps[0, newest % 2])
        for step in range(iterations):
            row = newest - step - 1
            if 0 <= row < height:
                here, below = steps[step, row % 2], steps[step, min(row + 1, height - 1) % 2]
                _diffuse(here, below, flow, flux_down[step], flux_right, steps[step + 1, row % 2])
        row = newest - iterations
        if row >= 0:
            store(steps[iterations, row % 2], out, row)


@kernel
def _average_whole(
    plane: NDArray[np.uint8],
    taps: Weights,
    dots: Window,
    averaged: Window,
    picture: NDArray[np.float32],
) -> None:
    for y in range(len(plane) + 2):
        _average_twice(plane, y, taps, dots, averaged, picture[max(y - 2, 0)])


@kernel
def _diffuse_whole(picture: NDArray[np.float32], flow: Flow) -> None:
    height, width = picture.shape
    flux_down, flux_right = np.zeros(width, np.float32), np.zeros(width + 1, np.float32)
    for y in range(height):
        _diffuse(
            picture[y].copy(),
            picture[min(y + 1, height - 1)].copy(),
            flow,
            flux_down,
            flux_right,
            picture[y],
        )


@kernel(inner=True)
def _average_twice(
    plane: NDArray[np.uint8], y: int, taps: Weights, dots: Window, averaged: Window, out: Line
) -> None:
    """Take in row y, and give row y - 2 if there is one."""
    load(dots, plane, y)
    if inside(dots, y - 1):
        convolve_separably(dots, y - 1, taps, line(averaged, y - 1, 0))
        seal(averaged, y - 1)
    if inside(averaged, y - 2):
        convolve_separably(averaged, y - 2, taps, out)


@kernel(inner=True)
def _diffuse(
    here: Line, below: Line, flow: Flow, flux_down: Line, flux_right: Line, out: Line
) -> None:
    """One step for one row, given the `flux_down` of the row above. Nothing flows over an edge."""
    across, from_left = flux_right[1:], flux_right
    right = here[1:]
    for x in range(len(right)):
        across[x] = right[x] - here[x]
    across[len(right)] = 0
    steepness = out  # |grad f|^p, until the row itself takes its place
    for x in range(len(here)):
        down = below[x] - here[x]
        steepness[x] = np.sqrt(across[x] * across[x] + down * down)
    if flow.p != 1:
        for x in range(len(here)):
            steepness[x] **= flow.p
    for x in range(len(here)):
        rate = flow.time_step / (steepness[x] + flow.epsilon)
        flux = rate * (below[x] - here[x])
        out[x] = here[x] + (flux - flux_down[x])
        flux_down[x] = flux
        across[x] *= rate
    for x in range(len(here)):
        out[x] += across[x] - from_left[x]
