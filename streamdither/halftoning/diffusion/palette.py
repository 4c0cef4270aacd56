"""Error diffusion of an RGB picture to a palette's indices."""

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
from streamdither.halftoning.palettes.matching import UNIT, PaletteTable, choose, entries_at
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import Vector, convert, store

RED, GREEN, BLUE, LAST_DOTS, HOLDS = plain_integers(5)


def diffuse_to_palette(
    picture: Plane,
    table: PaletteTable,
    matrix: Matrix,
    serpentine: bool = False,
    previous: PreviousDots = NO_PREVIOUS_DOTS,
    band_height: int = LANES,
) -> Plane:
    return diffuse(PALETTE, table, picture, matrix, serpentine, previous, band_height)


def _make_step(lanes: int) -> Callable[..., None]:
    read, receive = make_read(lanes), make_receive(lanes)

    @kernel(inline=True)
    def want(table: PaletteTable, byte: Vector, owed: Vector) -> Vector:
        target = look_up(table.values, byte) if table.axis.linear else byte * UNIT
        return clamp(target + owed, table.axis.least, table.axis.most)

    @kernel(inline=True)
    def step(
        table: PaletteTable, planes: Plane, at: int, inside: Vector, ring: ErrorRing, here: int
    ) -> None:
        red = want(table, read(planes, RED, at), receive(ring, RED, here))
        green = want(table, read(planes, GREEN, at), receive(ring, GREEN, here))
        blue = want(table, read(planes, BLUE, at), receive(ring, BLUE, here))

        sought = red, green, blue
        if len(planes) > HOLDS:
            # sought = wanted + hold * (last colour - wanted)
            last = entries_at(table.colours, read(planes, LAST_DOTS, at))
            hold = read(planes, HOLDS, at) << 8
            sought = (
                red + high_product(last[0] - red, hold),
                green + high_product(last[1] - green, hold),
                blue + high_product(last[2] - blue, hold),
            )
        chosen = choose(table, sought[0], sought[1], sought[2])

        pass_on(ring, RED, here, inside, red - chosen[0])
        pass_on(ring, GREEN, here, inside, green - chosen[1])
        pass_on(ring, BLUE, here, inside, blue - chosen[2])
        store(planes, at, convert(chosen[3], np.uint8))

    return step


PALETTE = Quantiser(3, _make_step)
