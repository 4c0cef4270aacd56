"""The error diffusion engine: any matrix, for grey levels and for palettes.

Diffusion is written as a gather: a pixel sums the stored errors of the neighbours that owe it a
share. A band's rows ride in the lanes of a vector, each a few pixels behind the one above, so
that all of those neighbours are done. One step then settles a pixel in every row:

    lane 0   # # # # # # # # # o . . .        # done
    lane 1   # # # # # o . . . . . . .        o this step
    lane 2   # o . . . . . . . . . . .

Errors live in a small ring, and a tap of the matrix is a fixed distance back in that ring. So the
matrix is data, and one compiled kernel serves them all. Serpentine order allows no skew. It gathers
from the rows above for a whole row at once, and then walks along it.
"""

import functools
import math
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdither.frame import BLOCK, Plane
from streamdither.halftoning.diffusion.lanes import (
    LANES,
    Words,
    doubled,
    high_product,
    plain_integers,
    prefetch,
    transpose,
)
from streamdither.halftoning.diffusion.matrices import MAX_REACH, Matrix
from streamdither.halftoning.diffusion.steadiness import PreviousDots
from streamdither.scanline.jit import kernel
from streamdither.scanline.memory import aligned_zeros
from streamdither.scanline.vector import Vector, convert, load, splat, store, where

WEIGHT_ONE = 2**15  # errors are stored doubled, so a high product by this is the error itself

ORIGIN = plain_integers(1)[0]

# A slot of the ring holds one step's errors. Before them come the last rows of the band above.
SLOT = 2 * LANES
CARRIED = MAX_REACH + 1
# A load that straddles two fresh stores stalls, so errors from other lanes must be this old.
STEPS_TO_SETTLE = 2


class ErrorRing(NamedTuple):
    """Recent errors, and where the matrix's taps find them."""

    errors: Words  # [channel, position]; the length is a power of two
    distances: NDArray[np.intp]
    weights: Words


class Quantiser(NamedTuple):
    """What is diffused, and how a dot is chosen.

    `make_step(lanes)` gives the kernel `step(rule, planes, at, inside, ring, here)`. There is a
    plane for each channel, and with previous dots two more: the last dots and their holds. The step
    picks the dots for the pixels at `at`, leaves them there in the first plane, and passes their
    errors on. `inside` says which lanes are within their rows.

    `make_walk()` may give a faster way than one step after another along a serpentine row.
    """

    channels: int
    make_step: Callable[[int], Callable[..., None]]
    make_walk: Callable[[], Callable[..., None]] | None = None


class Buffers(NamedTuple):
    samples: Plane  # [y, x * channels + channel]
    previous: PreviousDots
    dots: Plane


class Band(NamedTuple):
    rows: Plane  # [plane, lane, step]
    tile: Plane  # [plane, step, lane], for the next few steps
    carry: Words  # [channel, step, lane]: the errors of the band above's last rows
    starts: NDArray[np.uint16]  # the step at which each lane comes to its row's first pixel
    height: int
    skew: int


@functools.cache
def make_receive(lanes: int) -> Callable[[ErrorRing, int, int], Vector]:
    @kernel(inline=True)
    def receive(ring: ErrorRing, channel: int, here: int) -> Vector:
        """sum of share * error over the taps"""
        length, taps = ring.errors.shape[1], len(ring.weights)
        if lanes == 1:
            owed = load(ring.errors, channel * length + here, lanes)  # see `_gather_from_above`
        else:
            owed = splat(taps // 2, np.int16, lanes)  # each product loses a half, on average
        for tap in range(taps):
            there = (here - ring.distances[tap]) & (length - 1)
            errors = load(ring.errors, channel * length + there, lanes)
            owed += high_product(errors, splat(ring.weights[tap], np.int16, lanes))
        return owed

    return receive


@kernel(inline=True)
def pass_on(ring: ErrorRing, channel: int, here: int, inside: Vector, error: Vector) -> None:
    store(ring.errors, channel * ring.errors.shape[1] + here, where(inside, doubled(error), 0))


@functools.cache
def make_read(lanes: int) -> Callable[[Plane, int, int], Vector]:
    @kernel(inline=True)
    def read(planes: Plane, plane: int, at: int) -> Vector:
        start = plane * planes.shape[1] * planes.shape[2]
        return convert(load(planes, start + at, lanes), np.int16)

    return read


def diffuse(
    quantiser: Quantiser,
    rule: Any,
    picture: Plane,
    matrix: Matrix,
    serpentine: bool,
    previous: PreviousDots,
    band_height: int,
) -> Plane:
    """A byte for each pixel. A band may be 1 to LANES rows high; the result is the same."""
    height, width = picture.shape[:2]
    buffers = Buffers(picture.reshape(height, -1), previous, np.empty((height, width), np.uint8))
    channels = quantiser.channels
    planes = channels + (len(previous) if previous.dots.size else 0)
    if serpentine:
        stride = _power_of_two(width + MAX_REACH)
        rings = _rings_of_rows(matrix, channels, stride)
        row = np.zeros((planes, 1, width + -width % LANES), np.uint8)
        _make_serpentine(quantiser)(buffers, rule, row, rings, len(matrix) // 2, stride)
    else:
        skew, starts, plan = _plan_for_bands(matrix, channels)
        tiles = -(-(int(starts[-1]) + width) // LANES)
        tiles |= 1  # or the rows of some widths would all fall in one set of the cache
        band = Band(
            rows=aligned_zeros((planes, LANES, tiles * LANES), np.uint8),
            tile=aligned_zeros((planes, LANES, LANES), np.uint8),
            carry=np.zeros((channels, (tiles + skew) * LANES, CARRIED), np.int16),
            starts=starts,
            height=band_height,
            skew=skew,
        )
        ring = ErrorRing(aligned_zeros(plan.errors.shape, np.int16), plan.distances, plan.weights)
        _make_banded(quantiser)(buffers, rule, band, ring)
    return buffers.dots


@functools.lru_cache(maxsize=16)
def _plan_for_bands(matrix: Matrix, channels: int) -> tuple[int, NDArray[np.uint16], ErrorRing]:
    """The skew, each lane's first step, and a ring to model others on, since threads share this."""
    skew, lead_in = _skew_of(matrix)
    distances = [(tap.down * skew + tap.right) * SLOT + tap.down for tap in matrix]
    ring = _ring(matrix, distances, channels, max(distances, default=0) + SLOT)
    return skew, lead_in + skew * np.arange(LANES, dtype=np.uint16), ring


def _skew_of(matrix: Matrix) -> tuple[int, int]:
    """How far each lane trails the one above, and the steps that bring in the first errors."""
    lower = [tap for tap in matrix if tap.down]
    skew = max([0, *(math.ceil((STEPS_TO_SETTLE - tap.right) / tap.down) for tap in lower)])
    return skew, skew * max((tap.down for tap in lower), default=0)


def _rings_of_rows(matrix: Matrix, channels: int, stride: int) -> tuple[ErrorRing, ...]:
    """One ring, as rightward and leftward rows see it: for the taps above, and those beside."""
    above, beside = (tuple(tap for tap in matrix if bool(tap.down) == is_up) for is_up in (1, 0))
    rings = []
    for way, taps in product((1, -1), (above, beside)):
        # The row above ran the other way.
        distances = [tap.down * stride + way * (-1) ** tap.down * tap.right for tap in taps]
        rings.append(_ring(taps, distances, channels, (MAX_REACH + 1) * stride))
    return tuple(ring._replace(errors=rings[0].errors) for ring in rings)


def _ring(matrix: Matrix, distances: ArrayLike, channels: int, span: int) -> ErrorRing:
    weights = np.array(
        [min(round(tap.share * WEIGHT_ONE), WEIGHT_ONE - 1) for tap in matrix], np.int16
    )
    errors = aligned_zeros((channels, _power_of_two(span)), np.int16)
    # The freshest error comes last, so that the rest of the sum need not wait for it.
    return ErrorRing(errors, np.array(distances, np.intp)[::-1].copy(), weights[::-1].copy())


def _power_of_two(least: int) -> int:
    return 1 << int(least - 1).bit_length()


@functools.cache
def _make_stage(channels: int) -> Callable[..., None]:
    @kernel
    def stage(buffers: Buffers, y: int, rows: Plane, lane: int, start: int) -> None:
        """Lay a row's channels, and its previous dots, in the planes of a lane."""
        for channel in range(channels):
            samples, staged = buffers.samples[y], rows[channel, lane, start:]
            for x in range(buffers.dots.shape[1]):
                staged[x] = samples[np.uintp(x * channels + channel)]
        if len(rows) > channels:
            width = buffers.dots.shape[1]
            _copy(buffers.previous.dots[y], rows[channels, lane, start:], width)
            _copy(buffers.previous.holds[y // BLOCK], rows[channels + 1, lane, start:], width)

    return stage


@kernel(inner=True)
def _copy(source: Plane, to: Plane, count: int) -> None:
    for x in range(count):
        to[x] = source[x]


@functools.cache
def _make_banded(quantiser: Quantiser) -> Callable[..., None]:
    channels = quantiser.channels
    stage, step = _make_stage(channels), quantiser.make_step(LANES)

    @kernel
    def diffuse_in_bands(buffers: Buffers, rule: Any, band: Band, ring: ErrorRing) -> None:
        rows, tile, (height, width) = band.rows, band.tile, buffers.dots.shape
        planes, side, stride = rows.shape
        starts = load(band.starts, 0, LANES)
        for top in range(0, height, band.height):
            lanes = min(band.height, height - top)
            for lane in range(lanes):
                stage(buffers, top + lane, rows, lane, np.intp(band.starts[lane]))
            ring.errors.fill(0)
            for first in range(0, band.starts[lanes - 1] + width, LANES):
                for plane in range(planes):
                    corner = plane * side * stride + first
                    transpose(rows, corner, stride, tile, plane * side * side, side)
                for now in range(first, first + LANES):
                    here = (now * SLOT + LANES) & (ring.errors.shape[1] - 1)
                    inside = now - starts < width  # unsigned, so steps before the start are huge
                    step(rule, tile, (now - first) * LANES, inside, ring, here)
                    for channel in range(channels):
                        _swap_carried(band, ring, channel, here, now)
                    _prefetch(buffers, channels, top * width + now * LANES)
                transpose(tile, ORIGIN, side, rows, first, stride)
            for lane in range(lanes):
                _copy(rows[0, lane, band.starts[lane] :], buffers.dots[top + lane], width)

    return diffuse_in_bands


@kernel(inline=True)
def _swap_carried(band: Band, ring: ErrorRing, channel: int, here: int, now: int) -> None:
    """Put the last rows of the band above before lane 0, and keep ours for the band below."""
    above = channel * ring.errors.shape[1] + here - CARRIED
    ours = channel * band.carry.shape[1] + now
    theirs = ours + band.height * band.skew
    store(ring.errors, above, load(band.carry, theirs * CARRIED, CARRIED))
    store(band.carry, ours * CARRIED, load(ring.errors, above + band.height, CARRIED))


@kernel(inline=True)
def _prefetch(buffers: Buffers, channels: int, pixel: int) -> None:
    """A step does a cache line's worth of pixels, so a line a step has the next band ready."""
    ahead = pixel + LANES * buffers.dots.shape[1]
    for channel in range(channels):
        prefetch(buffers.samples, ahead * channels + channel * LANES)
    if buffers.previous.dots.size:
        prefetch(buffers.previous.dots, ahead)
    prefetch(buffers.dots, pixel)


def _make_walk(step: Callable[..., None]) -> Callable[..., None]:
    @kernel
    def walk(rule: Any, row: Plane, ring: ErrorRing, start: int, width: int, way: int) -> None:
        inside = splat(0, np.int16, 1) == 0
        for count in range(width):
            x = count if way > 0 else width - 1 - count
            step(rule, row, x, inside, ring, start + x)

    return walk


@functools.cache
def _make_serpentine(quantiser: Quantiser) -> Callable[..., None]:
    stage = _make_stage(quantiser.channels)
    walk = quantiser.make_walk() if quantiser.make_walk else _make_walk(quantiser.make_step(1))

    @kernel
    def diffuse_to_and_fro(
        buffers: Buffers,
        rule: Any,
        row: Plane,
        rings: tuple[ErrorRing, ...],
        rounding: int,
        stride: int,
    ) -> None:
        height, width = buffers.dots.shape
        for y in range(height):
            stage(buffers, y, row, ORIGIN, ORIGIN)
            above, ring = rings[y % 2 * 2], rings[y % 2 * 2 + 1]
            start = (y * stride) & (ring.errors.shape[1] - 1)
            _gather_from_above(above, start, width, rounding)
            walk(rule, row, ring, start, width, -1 if y % 2 else 1)
            _copy(row[0, 0], buffers.dots[y], width)

    return diffuse_to_and_fro


@kernel(inner=True)
def _gather_from_above(ring: ErrorRing, start: int, width: int, rounding: int) -> None:
    """Leave what each pixel of a row is owed where its own error will go."""
    length = ring.errors.shape[1]
    for channel in range(len(ring.errors)):
        errors = ring.errors[channel]  # iterating would lose the fact that it is contiguous
        owed = errors[start : start + width]
        owed[:] = rounding
        for tap in range(len(ring.weights)):
            there, weight = start - ring.distances[tap], np.int32(ring.weights[tap])
            # The first few may lie across the ring's seam, before their row, where all is zero.
            skipped = -there % length if there % length + width > length else 0
            sources, targets = errors[(there + skipped) % length :], owed[skipped:]
            for x in range(len(targets)):
                targets[x] += np.int16(np.int32(sources[x]) * weight >> 16)
