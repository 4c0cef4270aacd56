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
    Words,
    clamp,
    high_product,
    look_up,
    plain_integers,
)
from streamdither.halftoning.diffusion.matrices import MAX_REACH, Matrix
from streamdither.halftoning.diffusion.steadiness import NO_PREVIOUS_DOTS, PreviousDots
from streamdither.halftoning.levels import HEADROOM_BITS, STEP, LevelTable
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import (
    Vector,
    convert,
    load,
    splat,
    store,
    where,
)

VALUES, LAST_DOTS, HOLDS = plain_integers(3)
WANTED, CUTS, BELOW, ABOVE = range(4)
NEVER, ALWAYS = 30_000, -30_000  # cuts beyond any sum of a target and its errors

Rule = tuple[LevelTable, int]  # and the cut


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


def _make_step(lanes: int, only_aims: bool = False) -> Callable[..., None]:
    """With `only_aims` the step leaves in the ring's rows all that does not depend on errors.

    That part is no kernel of its own, since returning its tuple, even inlined, makes
    Floyd-Steinberg several times slower. The flag is a constant, so its branch compiles away.
    """
    read, receive = make_read(lanes), make_receive(lanes)

    @kernel(inline=True)
    def step(
        rule: Rule,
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

        if only_aims:
            length = ring.errors.shape[1]
            store(ring.errors, WANTED * length + here, target)
            store(ring.errors, CUTS * length + here, cut)
            store(ring.errors, BELOW * length + here, below)
            store(ring.errors, ABOVE * length + here, above)
            return
        wanted = target + receive(ring, 0, here)
        goes_up = wanted > cut
        error = where(goes_up, wanted - STEP, wanted)
        pass_on(ring, 0, here, inside, error)
        store(planes, at, convert(where(goes_up, above, below), np.uint8))

    return step


def _make_walk() -> Callable[..., None]:
    aim = _make_step(LANES, only_aims=True)

    @kernel
    def walk(rule: Rule, row: Plane, ring: ErrorRing, start: int, width: int, way: int) -> None:
        """Vectors do all but the chain from one error to the next, which stays in a register."""
        aims = np.empty((ABOVE + 1, row.shape[2] + 2 * MAX_REACH), np.int16)
        holder, inside = ErrorRing(aims, ring.distances, ring.weights), splat(0, np.int16, 1) == 0
        for at in range(0, width, LANES):
            aim(rule, row, at, inside, holder, MAX_REACH + at)
        errors, wanted = ring.errors[0, start : start + width], aims[WANTED, MAX_REACH:]
        for x in range(width):
            wanted[x] += errors[x]
        _chain(aims[WANTED], aims[CUTS], ring, errors, way)
        cuts, below, above = (
            aims[CUTS, MAX_REACH:],
            aims[BELOW, MAX_REACH:],
            aims[ABOVE, MAX_REACH:],
        )
        for at in range(0, width, LANES):
            goes_up = load(wanted, at, LANES) > load(cuts, at, LANES)
            dots = where(goes_up, load(above, at, LANES), load(below, at, LANES))
            store(row, at, convert(dots, np.uint8))

    return walk


@kernel(inner=True)
def _chain(wanted: Words, cuts: Words, ring: ErrorRing, errors: Words, way: int) -> None:
    """Add to `wanted` the shares of earlier errors in the row. It and `cuts` have margins."""
    taps = len(ring.weights)
    has_next = taps > 0 and abs(ring.distances[taps - 1]) == 1  # the nearest tap comes last
    next_weight, far_taps = ring.weights[taps - 1] if has_next else 0, taps - has_next
    x, carried = 0 if way > 0 else len(errors) - 1, 0
    sign_bit = 62 + abs(way)  # hidden from LLVM, which would make the mask an unpredictable branch
    for _ in range(len(errors)):
        here, padded = np.uintp(x), np.uintp(x + MAX_REACH)
        wanted[padded] = value = wanted[padded] + carried
        goes_up = (cuts[padded] - value) >> sign_bit
        error = 2 * (value - (STEP & goes_up))
        errors[here] = error
        # The product need not wait for the comparison.
        carried = (value * (2 * next_weight) - (2 * STEP * next_weight & goes_up)) >> 16
        if errors[here] != error:  # it overflowed, so saturate as `pass_on` does
            errors[here] = error = 2**15 - 1 if error > 0 else -(2**15)
            carried = error * next_weight >> 16
        for tap in range(far_taps):
            wanted[np.uintp(x + MAX_REACH + ring.distances[tap])] += error * ring.weights[tap] >> 16
        x += way


GREY = Quantiser(1, _make_step, _make_walk)
