"""Each kernel of H.264's concealment beside a plain reference."""

from types import SimpleNamespace

import numpy as np
import pytest

from streamdither.carriers.stream.message import CELLS
from streamdither.concealment.coded import correction, motion
from streamdither.concealment.coded.compensation import compensate
from streamdither.concealment.coded.copy import CODED, Copy, cell_means
from streamdither.concealment.coded.grids import pool
from tests.carriers.stream.link import pan

SEQUENCE = SimpleNamespace(rows=8, columns=11)


def copy_of(planes, *dither):
    copy = Copy.empty(SEQUENCE, *dither)
    copy.dither(copy.measure(planes))
    copy.tiles[:] = CODED
    return copy


def picture(number=0):
    return pan(height=128)[number].planes


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("origin", [(0, 0), (2, 0), (0, 16)])
def test_cell_means_equal_the_reference(cell, origin):
    planes = pan(1, 171, 117)[0].planes
    rows, columns = Copy.empty(SEQUENCE, cell, 8).tiles.shape
    means = cell_means(planes, cell, (rows, columns), origin)
    for plane, found, dots in zip(planes, means, (2, 1, 1), strict=True):
        down, across = dots * rows, dots * columns
        padded = np.pad(plane, (0, 96), "edge")[origin[0] :, origin[1] :][
            : down * cell, : across * cell
        ]
        expected = padded.reshape(down, cell, across, cell).mean(axis=(1, 3))
        assert np.allclose(found[:down, :across], expected)


@pytest.mark.parametrize("step", [4, 9, 32, 96])
def test_each_dot_bounds_its_cells_mean(step):
    copy = copy_of(picture(), 8, step)
    error = (copy.means() - cell_means(picture(), 8, copy.tiles.shape))[0]
    assert np.abs(error).max() <= step / 2
    assert abs(error.mean()) < step / 16


def test_pooling_equals_the_reference():
    grid = np.random.default_rng(0).random((5, 7, 3), np.float32)
    down, across = (0.6 ** np.abs(np.subtract.outer(range(n), range(n))) for n in (5, 7))
    assert np.allclose(pool(grid, 0.6), np.einsum("ab,cd,bdk->ack", down, across, grid), rtol=1e-4)


def bilinear(plane, y, x):
    y, x = np.clip(y, 0, plane.shape[0] - 1), np.clip(x, 0, plane.shape[1] - 1)
    top, left, padded = y.astype(int), x.astype(int), np.pad(plane, (0, 1)).astype(float)
    lines = [
        padded[row, left] * (1 - x % 1) + padded[row, left + 1] * (x % 1) for row in (top, top + 1)
    ]
    return lines[0] * (1 - y % 1) + lines[1] * (y % 1)


def test_compensation_equals_the_reference():
    random = np.random.default_rng(0)
    lost = random.random((8, 11)) < 0.4
    vectors = random.normal(0, 12, (8, 11, 2)).astype(np.float32)
    spread = random.random((8, 11, 2), np.float32)
    warped = compensate(picture(1), picture(), lost, vectors, spread)
    for got, intact, reference, side in zip(warped, picture(1), picture(), (16, 8, 8), strict=True):
        place = np.indices(got.shape)
        expected = np.zeros(got.shape)
        for neighbour in np.ndindex(2, 2):
            block = (place - side // 2) // side + np.array(neighbour)[:, None, None]
            weight = (np.cos(np.pi * (place + 0.5 - (block + 0.5) * side) / (2 * side)) ** 2).prod(
                0
            )
            inside = block[0].clip(0, 7), block[1].clip(0, 10)
            for corner in np.ndindex(2, 2):
                shift = (vectors[inside] + (2 * np.array(corner) - 1) * spread[inside]) * side / 16
                expected += weight * bilinear(reference, *(place + shift.transpose(2, 0, 1))) / 4
        expected = np.where(lost.repeat(side, 0).repeat(side, 1), expected, intact)
        assert np.abs(got - expected).max() < 0.51


@pytest.mark.parametrize("origin", [(0, 0), (4, 0), (0, 4)])
def test_applying_gains_and_offsets_equals_the_reference(origin):
    random = np.random.default_rng(0)
    plane, gains = picture()[0], random.random((16, 22), np.float32)
    offsets = random.normal(60, 90, gains.shape).astype(np.float32)
    got = np.empty_like(plane)
    correction._apply(plane, gains, offsets, 8, origin, got)
    place = (np.indices(plane.shape) - np.reshape(origin, (2, 1, 1)) + 0.5) / 8 - 0.5
    expected = np.clip(bilinear(gains, *place) * plane + bilinear(offsets, *place), 0, 255)
    assert np.abs(got - expected).max() < 0.51


@pytest.mark.parametrize("origin", [(0, 0), (3, 2)])
def test_scoring_departures_equals_the_reference(origin):
    random = np.random.default_rng(0)
    plane, lost = picture()[0], np.zeros((8, 11), bool)
    lost[0, 0] = lost[4, 5] = True
    means, precision = (
        255 * random.random((16, 22), np.float32),
        np.full((16, 22), 1e-3, np.float32),
    )
    expected = random.integers(-9, 9, (8, 11, 2)).astype(np.float32)
    got = np.zeros((8, 11, len(motion.DEPARTURES)), np.float32)
    motion._score_cells(motion._integral(plane), means, precision, 8, origin, lost, expected, got)
    wanted = np.zeros_like(got)
    for y, x in np.argwhere(lost.repeat(2, 0).repeat(2, 1)):
        corners = np.add(origin, (8 * y, 8 * x)) + expected[y // 2, x // 2] + motion.DEPARTURES
        boxes = [
            plane[a : a + 8, b : b + 8].mean() for a, b in corners.clip(0, (120, 168)).astype(int)
        ]
        misfit = np.minimum((np.array(boxes) - means[y, x]) ** 2 * 1e-3, motion.OUTLIER)
        wanted[y // 2, x // 2] += motion.COPY_TRUST * misfit
    assert np.allclose(got, wanted, rtol=1e-3)


def test_the_mean_within_an_interval_equals_the_reference():
    middles, deviations = np.meshgrid([-40, -9, -2, 0, 3, 8.5, 25], [2, 6, 50])
    values = middles[..., None] + np.linspace(-8, 8, 4001)
    weights = np.exp(-0.5 * (values / deviations[..., None]) ** 2)
    got = correction._mean_within(middles.astype("f4"), 8.0, deviations.astype("f4"))
    assert np.allclose(got, np.average(values, -1, weights), rtol=0.04, atol=0.01)


@pytest.mark.parametrize("speed", [-5, 5])
def test_a_black_margin_stays_as_it_is_while_the_scene_moves(speed):
    planes = tuple(np.maximum(plane, 80) for plane in picture())
    planes[0][:, -6:] = 16
    lost, vectors = np.ones((8, 11), bool), np.full((8, 11, 2), speed, np.float32)
    for _ in range(4):
        planes = compensate(planes, planes, lost, vectors, 0 * vectors)
    assert (planes[0][:, -6:] == 16).all() and (planes[0][:, :-6] >= 80).all()


def test_the_copy_alone_finds_the_motion():
    moved = tuple(
        np.roll(plane, (4 // by, -6 // by), (0, 1))
        for plane, by in zip(picture(), (1, 2, 2), strict=True)
    )
    no_hints = np.full((3, 8, 11, 2), np.nan, np.float32)
    _, found = motion.conceal(
        moved, picture(), np.ones((8, 11), bool), no_hints, copy_of(moved, 8, 16)
    )
    assert np.abs(found[1:-1, 1:-1] - (-4, 6)).max() < 1


def test_correction_leaves_a_right_picture_alone_and_mends_a_wrong_one():
    copy = copy_of(picture(), 8, 24)
    assert correction.correct(picture(), copy) is picture()
    wrong = tuple(plane // 2 for plane in picture())
    for mended, before, truth in zip(
        correction.correct(wrong, copy), wrong, picture(), strict=True
    ):
        assert (
            np.abs(mended - truth.astype(int)).mean()
            < np.abs(before - truth.astype(int)).mean() / 3
        )
