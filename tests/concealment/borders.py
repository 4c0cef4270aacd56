"""Damage at the borders of odd sizes. `test_bounds.py` runs this with every access checked."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamdither.carriers.stream.message import CELLS
from streamdither.concealment.coded.copy import CODED, Copy
from streamdither.concealment.coded.correction import correct
from streamdither.concealment.coded.motion import conceal
from streamdither.concealment.method import Guide
from streamdither.concealment.raw import motion
from streamdither.concealment.raw.bit_errors import keep_received
from streamdither.concealment.raw.guided import GuidedRepair
from streamdither.concealment.raw.padded import PaddedPlane, listed
from streamdither.concealment.raw.prediction import move_blocks
from streamdither.concealment.raw.refinement import refine
from streamdither.frame import Region
from streamdither.picture.planes import cells

STEPS = (1, 2, 2)
SHAPES = [(1, 1), (16, 16), (17, 33), (47, 15), (50, 71)]
FURTHEST = motion.REACH * motion.STEPS + motion.STEPS // 2


def noise(shape, random):
    return [random.integers(0, 256, cells(shape, step), np.uint8) for step in STEPS]


def losses(grid, random):
    rim = np.ones(grid, bool)
    rim[1:-1, 1:-1] = False
    return rim, np.ones(grid, bool), rim & (random.random(grid) < 0.5)


def assert_only_lost_blocks_differ(repaired, planes, lost):
    for got, plane, step in zip(repaired, planes, STEPS, strict=True):
        intact = ~Region(lost).pixels(plane.shape, step)
        assert np.array_equal(got[intact], plane[intact])


def test_a_vector_past_the_margin_is_caught():
    plane, field = PaddedPlane((1, 1), 16).samples, motion.still_field((1, 1))
    with pytest.raises(IndexError):
        move_blocks(plane, plane, np.zeros((1, 2), np.int64), 16, field + 2 * FURTHEST)


@pytest.mark.parametrize("shrink", [None, 1, 4, 8])
@pytest.mark.parametrize("shape", SHAPES)
def test_raw_blocks(shape, shrink):
    random, grid = np.random.default_rng(0), cells(shape, 16)
    repair, previous = GuidedRepair(grid, STEPS, fusing=shrink is not None, refiner=refine), None
    for lost in losses(grid, random):
        for corner in np.ndindex(2, 2):
            planes, guide = noise(shape, random), None
            if shrink:
                missing = random.random(np.multiply(grid, 2)) < 0.3
                guide = Guide(noise(cells(shape, shrink), random), shrink, missing)
            # The search starts from the last frame's vectors, here as long as they can be.
            repair._field[:] = np.where(corner, FURTHEST, -FURTHEST)
            previous = repair.repair(planes, lost, [previous] if previous else [], guide)
            assert_only_lost_blocks_differ(previous, planes, lost)
        for received, step in zip(planes, STEPS, strict=True):
            keep_received(received, received.copy(), listed(lost), 16 // step)
        previous = repair.extrapolate(previous, planes)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("grid", [(1, 1), (1, 3), (3, 1), (5, 7)])
def test_macroblocks(grid, cell):
    random, shape = np.random.default_rng(0), tuple(16 * count for count in grid)
    copy = Copy.empty(
        SimpleNamespace(rows=grid[0], columns=grid[1]), cell, 24, 12, random.integers(16)
    )
    copy.dither(copy.measure(tuple(noise(shape, random))))
    copy.tiles[:] = CODED
    for lost in losses(grid, random):
        for speed in (0, 20, 2000):
            hints = random.normal(0, speed, (3, *grid, 2)).astype(np.float32)
            hints[1, lost] = np.nan
            planes, previous = (tuple(noise(shape, random)) for _ in range(2))
            filled, _ = conceal(planes, previous, lost, hints, copy)
            assert_only_lost_blocks_differ(filled, planes, lost)
            assert correct(filled, copy)[0].shape == shape
