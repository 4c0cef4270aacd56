"""Error diffusion of one plane to evenly spaced levels."""

from collections.abc import Callable

import numpy as np

from streamdither.frame import Plane
from streamdither.halftoning.diffusion.engine import (
    ErrorRing,
    Quantiser,
    diffuse,
    make_read,
    make_receive,
    pass_on,
)
from streamdither.halftoning.diffusion.lanes import (
    LANES,
    clamp,
    high_product,
    look_up,
    plain_integers,
)
from streamdither.halftoning.diffusion.matrices import Matrix
from streamdither.halftoning.diffusion.steadiness import NO_PREVIOUS_DOTS, PreviousDots
from streamdither.halftoning.levels import HEADROOM_BITS, STEP, LevelTable
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector, convert, splat, store, where

VALUES, LAST_DOTS, HOLDS = plain_integers(3)
NEVER, ALWAYS = 30_000, -30_000  # cuts beyond any sum of a target and its errors


def diffuse_grey(
    picture: Plane,
    levels: LevelTable,
    matrix: Matrix,
    cut: float = 0.5,
    serpentine: bool = False,
    previous: PreviousDots = NO_PREVIOUS_DOTS,
    band_height: int = LANES,
) -> Plane:
    return diffuse(
        GREY, (levels, int(cut * STEP)), picture, matrix, serpentine, previous, band_height
    )


def _make_step(lanes: int) -> Callable[..., None]:
    read, receive = make_read(lanes), make_receive(lanes)

    @kernel(inline=True)
    def step(
        rule: tuple[LevelTable, int],
        planes: Plane,
        at: int,
        inside: Vector,
        ring: ErrorRing,
        here: int,
    ) -> None:
        levels, plain_cut = rule
        value = read(planes, VALUES, at)
        if levels.gain:
            gain = splat(levels.gain, np.int16, lanes)
            target = clamp(high_product((value - levels.black) << HEADROOM_BITS, gain), 0, STEP)
            below, above = splat(0, np.int16, lanes), splat(255, np.int16, lanes)
        else:
            entry = look_up(levels.entries, value)
            target, pair = convert(entry, np.int16), convert(entry >> 16, np.int16)
            below, above = pair & 255, (pair >> 8) & 255

        cut = splat(plain_cut, np.int16, lanes)
        if len(planes) > HOLDS:
            # lean = hold * (last dot - target)
            last_dot, hold = read(planes, LAST_DOTS, at), read(planes, HOLDS, at) << 8
            cut -= high_product(where(last_dot > below, STEP - target, 0 - target), hold)
        # A pixel that lies on a level keeps it, so pure black and white never get a stray dot.
        cut = where(target == 0, NEVER, where(target == STEP, ALWAYS, cut))

        wanted = target + receive(ring, 0, here)
        goes_up = wanted > cut
        error = where(goes_up, wanted - STEP, wanted)
        pass_on(ring, 0, here, inside, error)
        store(planes, at, convert(where(goes_up, above, below), np.uint8))

    return step


GREY = Quantiser(1, _make_step)
