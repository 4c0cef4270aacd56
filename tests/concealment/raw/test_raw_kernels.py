"""Each kernel of the concealment beside a plain reference."""

import numpy as np
import pytest

from streamdither.concealment.raw import fusion, motion, prediction
from streamdither.concealment.raw.bit_errors import keep_received
from streamdither.concealment.raw.padded import COPIED, GUESSED, INTACT, MARGIN, PaddedPlane
from streamdither.concealment.spatial import interpolate
from streamdither.scanline.jit import kernel

GRID = (3, 4)
BLOCK_AT = np.array([[1, 2]])


def padded_plane(plane, side):
    padded = PaddedPlane([-(-length // side) for length in plane.shape], side)
    padded.load(plane)
    padded.extend()
    return padded


def random_padded(side, seed, least=0, most=256):
    shape = np.multiply(GRID, side)
    return padded_plane(
        np.random.default_rng(seed).integers(least, most, shape, np.uint8), side
    ).samples


def random_status(seed):
    shape = [2 * (count + 2 * MARGIN) for count in GRID]
    return np.random.default_rng(seed).integers(0, 3, shape, np.uint8)


def around(samples, side, ring, down=0, right=0):
    top, left = (BLOCK_AT[0] + MARGIN) * side - ring + (down, right)
    return samples[top : top + side + 2 * ring, left : left + side + 2 * ring].astype(float)


def by_pixel(status, side):
    return np.kron(status, np.ones((side // 2, side // 2), np.uint8))


def cell_means(pixels, cell):
    return pixels.reshape(len(pixels) // cell, cell, -1, cell).mean(axis=(1, 3))


@pytest.mark.parametrize("shape", [(1, 1), (17, 33), (48, 64)])
def test_a_padded_plane_repeats_the_edge(shape):
    plane = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    padding = [(16 * MARGIN, 16 * MARGIN + -length % 16) for length in shape]
    assert np.array_equal(padded_plane(plane, 16).samples, np.pad(plane, padding, mode="edge"))


@pytest.mark.parametrize("side", [8, 16])
@pytest.mark.parametrize("shrink", [1, 2, 4, 8])
def test_painting_enlarges_the_copy_into_its_blocks(side, shrink):
    shape = (2 * side - 3, 2 * side - 5)
    copy = np.random.default_rng(0).integers(1, 256, [-(-n // shrink) for n in shape], np.uint8)
    padded = padded_plane(np.zeros(shape, np.uint8), side)
    padded.paint(copy, shrink, np.array([[0, 0], [1, 1]]))
    y, x = np.indices(shape)
    assert np.array_equal(padded.picture, copy[y // shrink, x // shrink] * (y // side == x // side))


@pytest.mark.parametrize("shape", [(1, 9), (21, 30)])
def test_interpolation_equals_its_reference(shape):
    random = np.random.default_rng(3)
    plane = random.integers(0, 256, shape, np.uint8)
    lost = random.random([-(-length // 4) for length in shape]) < 0.4
    holes = np.kron(lost, np.ones((4, 4), bool))[: shape[0], : shape[1]]
    expected = plane.astype(float)
    for y, x in np.argwhere(holes):
        found = []
        for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            line = [(y + n * dy, x + n * dx, n) for n in range(1, 40)]
            inside = [(v, u, n) for v, u, n in line if 0 <= v < shape[0] and 0 <= u < shape[1]]
            found += [(plane[v, u], 1 / n) for v, u, n in inside if not holes[v, u]][:1]
        values, weights = zip(*found, strict=True)
        expected[y, x] = np.average(values, weights=weights)
    interpolate(plane, lost, 4)
    assert np.abs(plane - expected).max() <= 0.501


def test_interpolation_reaches_everywhere_from_one_square():
    plane, lost = np.zeros((20, 20), np.uint8), np.ones((5, 5), bool)
    plane[4:8, 8:12], lost[1, 2] = 77, False
    interpolate(plane, lost, 4)
    assert (plane == 77).all()


def moved(previous, side, ring, steps):
    (down, up_phase), (right, phase) = (
        divmod(step * side // 8, prediction.PHASES) for step in steps
    )
    taps = np.outer(prediction.ACROSS[up_phase], prediction.ACROSS[phase]) / prediction.UNITY**2
    return sum(
        weight * around(previous, side, ring, down + y - 2, right + x - 2)
        for (y, x), weight in np.ndenumerate(taps)
    )


@pytest.mark.parametrize("side", [8, 16])
def test_prediction_equals_its_reference(side):
    previous, field = random_padded(side, 0), motion.still_field(GRID)
    field[1, 2] = [(-13, 21), (-13, 21), (16, -32), (3, 0), (-380, 380)]
    patch = np.zeros((prediction.PATCH_ROWS, 32), np.float32)
    kernel(prediction.predict)(previous, BLOCK_AT, 0, side, 4, field, patch)
    expected = moved(previous, side, 4, field[1, 2, 0])
    if side == 16:
        fades = prediction.FADES[:, 4:28]
        quarters = sum(
            np.outer(fades[lower], fades[right]) * moved(previous, side, 4, steps)
            for (lower, right), steps in zip(np.ndindex(2, 2), field[1, 2, 1:], strict=True)
        )
        expected += prediction.QUARTERS_SHARE * (quarters - expected)
    assert np.allclose(patch[: side + 8, 4 : side + 12], expected, atol=0.01)


def fused(frame, moved, holds, side, cell, noise):
    """The block, from the frame, the moved previous frame and the status map, with their rings."""
    spreading, seams = fusion.weights(side, cell)
    sharp, soft = spreading[:, :, 8 - cell : 8 + side + cell].astype(float)
    kind = holds[::cell, ::cell]
    known, dither = kind != GUESSED, noise * (kind == COPIED)
    means, mismatch = cell_means(moved, cell), cell_means(frame - moved, cell)
    power, detail = mismatch**2, cell_means(moved**2, cell) - means**2
    error = np.where(
        kind == INTACT,
        fusion.RING_EVIDENCE * (cell_means((frame - moved) ** 2, cell) - power),
        fusion.MISMATCH_EVIDENCE * (power - dither),
    )
    misfit = max((power - dither)[known].mean(), 0)
    mismatch = np.where(known, mismatch, mismatch * misfit / (misfit + fusion.GUESS_VARIANCE))
    stripes = cell + np.arange(-cell, side + cell).clip(0, side - 1) // 4 * 4 + 2
    energies = (soft.T @ (each * known) @ soft for each in (power, dither, error, detail))
    power, dither, error, detail = (each[stripes] for each in energies)
    gain = (1 - fusion.NOISE_MARGIN * dither / (power + fusion.TINY)).clip(0)
    doubt = error.clip(0) / (error.clip(0) + detail + fusion.TINY)
    estimate = (
        moved + gain * (sharp.T @ mismatch @ sharp) - doubt * (moved - sharp.T @ means @ sharp)
    )

    steps, inside = (frame - estimate) * (holds == INTACT), slice(cell, cell + side)
    block = estimate[inside, inside]
    for edge, seam in zip((cell - 1, cell + side), seams[:, 8 : 8 + side], strict=True):
        block = block + np.outer(seam, steps[edge, inside]) + np.outer(steps[inside, edge], seam)
    return block.clip(0, 255)


@pytest.mark.parametrize(("side", "cell"), [(16, 4), (8, 4), (16, 8), (8, 1)])
def test_fusion_equals_its_reference_to_within_rounding(side, cell):
    previous, status = random_padded(side, 0, 60, 160), random_status(1)
    current = previous + random_padded(side, 2, 0, 30)
    patches = (around(each, side, cell) for each in (current, previous, by_pixel(status, side)))
    expected = fused(*patches, side, cell, 60.0)
    fusion.fuse(current, previous, status, BLOCK_AT, side, cell, 60.0, motion.still_field(GRID))
    assert np.abs(around(current, side, 0) - expected).max() < 0.55


def test_bit_errors_are_unflipped_and_the_rest_is_kept():
    truth = (np.add.outer(np.arange(16), 3 * np.arange(32)) + 60).astype(np.uint8)
    received, repaired = truth.copy(), truth + 9
    received[[0, 7, 15], [0, 8, 15]] ^= np.array([128, 64, 128], np.uint8)
    received[:, 16:] = 255  # too unlike its estimate to be believed
    keep_received(received, repaired, np.array([[0, 0], [0, 1]]), 16)
    assert np.array_equal(repaired, truth + 9 * (np.arange(32) >= 16))
