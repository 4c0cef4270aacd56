"""The motion search beside a plain reference, and on motion that is known."""

import numpy as np
import pytest
from PIL import Image

from streamdither.concealment.raw import matching, motion
from streamdither.concealment.raw.motion import STEPS
from streamdither.concealment.raw.padded import COPIED, GUESSED, INTACT, MARGIN, listed
from streamdither.scanline.jit import kernel
from tests.concealment.raw.test_raw_kernels import (
    BLOCK_AT,
    GRID,
    cell_means,
    padded_plane,
    random_padded,
    random_status,
)

QUARTERS = [(0, 0), (0, 8), (8, 0), (8, 8)]


def plain_cost(current, previous, status, corner, side, cell, vector):
    """A square's cost with its ring, and what a difference of one everywhere would cost."""
    total = unit = 0
    for down, right in cell * (np.argwhere(np.ones((side // cell + 2,) * 2)) - 1):
        y, x = corner[0] + down, corner[1] + right
        new, old = (
            plane[top : top + cell : cell // 4, left : left + cell].astype(int)
            for plane, top, left in ((current, y, x), (previous, y + vector[0], x + vector[1]))
        )
        if status[y // 8, x // 8] == INTACT:
            weight, difference = matching.RING_WEIGHT, abs(new - old).sum(axis=0).clip(0, 255).sum()
        elif status[y // 8, x // 8] == COPIED:
            inside = 0 <= down < side and 0 <= right < side
            weight = matching.COPY_WEIGHT if inside else matching.NEARBY_COPY_WEIGHT
            means = np.ceil(np.ceil(old.reshape(2, 2, -1).mean(axis=1)).mean(axis=0))
            difference = 4 * int(abs((new[0] - means).sum()))
        else:
            continue
        total, unit = total + weight * difference, unit + weight * 4 * cell
    return total, unit


def plain_descent(measure, candidates, is_quarter):
    """The vector in STEPS and its cost, or None for a quarter that the first candidate suits."""
    unit = measure((0, 0))[1]

    def tried(vector):
        vector = np.clip(vector, -motion.REACH, motion.REACH)
        distance = min(abs(vector - candidates[0]).sum(), motion.PENALTY_REACH)
        return measure(vector)[0] + motion.PENALTY * distance, vector

    def cheapest(tries):
        return min(tries, key=lambda each: each[0])

    if is_quarter and tried(candidates[0])[0] <= motion.FAIR_MATCH * unit:
        return None
    least, best = cheapest(map(tried, candidates))
    pattern, may_leap = motion.DIAMOND, not is_quarter
    for _ in range(motion.MOST_ROUNDS - 1):
        tries = [tried(best + offset) for offset in pattern]
        if cheapest(tries)[0] < least or pattern is motion.STAR:
            (least, best), pattern = cheapest([(least, best), *tries]), motion.DIAMOND
        elif may_leap and least > motion.POOR_MATCH * unit:
            pattern, may_leap = motion.STAR, False
        else:
            vector = best * STEPS
            for axis, (before, after) in enumerate(np.reshape([t[0] for t in tries], (2, 2))):
                if curvature := before + after - 2 * least:
                    vector[axis] += round(STEPS * (before - after) / (2 * curvature))
            return vector * (abs(vector).max() > motion.DEAD_ZONE), least
    return best * STEPS, least


def plain_search(current, previous, status, blocks, field, cell, quarters):
    wholes = field[:, :, 0]
    for index, (row, column) in enumerate(blocks):
        corner = (blocks[index] + MARGIN) * 16
        nearby = np.clip(blocks[index] + motion.NEIGHBOURS, 0, np.subtract(GRID, 1))
        recent = [blocks[max(index - back, 0)] for back in range(1, motion.RECENT + 1)]
        wholes[row, column] = np.median([wholes[tuple(each)] for each in nearby[:3]], axis=0)

        def search(offset, side, places=(*nearby, *recent), corner=corner):
            def measure(vector):
                return plain_cost(current, previous, status, corner + offset, side, cell, vector)

            candidates = [(wholes[tuple(each)] + STEPS // 2) // STEPS for each in places]
            return plain_descent(measure, [*candidates, (0, 0)], side == 8), measure((0, 0))[1]

        (field[row, column], least), unit = search((0, 0), 16)
        if quarters and least > motion.FAIR_MATCH * unit:
            for part, offset in enumerate(QUARTERS, 1):
                if found := search(offset, 8)[0]:
                    field[row, column, part] = found[0]


@pytest.fixture(scope="module")
def view(media):
    photograph = Image.open(media / "astronaut.jpg").convert("L")

    def moved(down, right):
        box = np.add((170, 70, 170 + 128, 70 + 96), (2 * right, 2 * down) * 2)
        return np.array(photograph.resize((64, 48), Image.Resampling.LANCZOS, tuple(box)))

    return moved


weigh, block_cost = kernel(matching.weigh), kernel(matching.cost)  # inlined ones are for kernels


def with_copy(picture, blocks, cell):
    padded = padded_plane(picture, 16)
    padded.paint(np.rint(cell_means(picture, cell)).astype(np.uint8), cell, blocks)
    return padded.samples


def status_around_block(ring):
    status = np.full_like(random_status(0), ring)
    top, left = 2 * (BLOCK_AT[0] + MARGIN)
    status[top : top + 2, left : left + 2] = COPIED
    return status


@pytest.mark.parametrize("cell", [4, 8])
@pytest.mark.parametrize("extreme", [False, True])
@pytest.mark.parametrize(("offset", "side"), [((0, 0), 16), *((each, 8) for each in QUARTERS)])
def test_the_cost_of_a_vector_equals_its_reference(cell, extreme, offset, side):
    current = random_padded(16, 0, *((255, 256) if extreme else ()))
    previous, status = random_padded(16, 1, *((0, 1) if extreme else ())), random_status(2)
    weights = np.zeros((16 // cell + 2, 2, 16), np.uint16)
    corner = (BLOCK_AT[0] + MARGIN) * 16 + offset
    y, x = corner[0], corner[1] - offset[1] - 8
    unit = weigh(status, y, x, offset[1], side, cell, weights)
    area = ((y - cell) * current.shape[1] + x, side // cell + 2)
    cost = block_cost(current, previous, area, 3 * current.shape[1] - 5, cell, weights)
    assert (cost, unit) == plain_cost(current, previous, status, corner, side, cell, (3, -5))


@pytest.mark.parametrize(("cell", "quarters"), [(4, False), (4, True), (8, True)])
@pytest.mark.parametrize("wild", [False, True])
def test_the_search_equals_its_reference(view, cell, quarters, wild):
    random = np.random.default_rng(cell)
    lost = random.random(GRID) < 0.6
    picture = np.where(np.arange(64) < 24, view(2.5, -1), view(-6, 9))
    status = np.pad(np.where(lost, COPIED, INTACT).repeat(2, 0).repeat(2, 1), 2 * MARGIN)
    status, field = status.astype(np.uint8), motion.still_field(GRID)
    if wild:
        status[random.random(status.shape) < 0.2] = GUESSED
        field[:] = random.integers(-motion.REACH * STEPS, motion.REACH * STEPS, field.shape)
    planes = with_copy(picture, listed(lost), cell), padded_plane(view(0, 0), 16).samples
    expected = field.copy()
    plain_search(*planes, status, listed(lost), expected, cell, quarters)
    motion.estimate_motion(*planes, status, listed(lost), field, cell, quarters)
    assert np.array_equal(field, expected)
    assert (field[lost] != field[lost][:, :1]).any() == quarters


@pytest.mark.parametrize("shift", [(0, 0), (2.5, -1), (-6, 9.25), (0, -20)])
@pytest.mark.parametrize("ring", [INTACT, COPIED])
def test_the_search_finds_a_known_motion(view, shift, ring):
    current = with_copy(view(*shift), BLOCK_AT if ring == INTACT else listed(np.ones(GRID)), 4)
    previous, field = padded_plane(view(0, 0), 16).samples, motion.still_field(GRID)
    motion.estimate_motion(current, previous, status_around_block(ring), BLOCK_AT, field)
    assert np.abs(field[1, 2] / STEPS - shift).max() <= 0.25


@pytest.mark.parametrize("moving", [(0, 1), (2, 3), (0, 2), (1, 3)])
def test_quarters_on_either_side_of_a_moving_edge_get_their_own_vectors(moving):
    """Along one axis: a diamond search can stall where only a diagonal step would gain."""
    y, x = np.indices((48, 64))

    def waves(y, x):
        return (128 + 60 * np.sin(y / 2.5) + 60 * np.sin(x / 2.5)).astype(np.uint8)

    apart = np.isin(2 * (y >= 24) + (x >= 40), moving)  # the four meet in the block's middle
    current = with_copy(waves(y, x - 3 * apart), BLOCK_AT, 4)
    previous, field = padded_plane(waves(y, x), 16).samples, motion.still_field(GRID)
    motion.estimate_motion(current, previous, status_around_block(INTACT), BLOCK_AT, field, 4, True)
    expected = np.outer(np.isin(range(4), moving), (0, -3))
    assert np.abs(field[1, 2, 1:] / STEPS - expected).max() <= 1
