"""The engine against plain references, which scatter each error as the textbooks do."""

import numba
import numpy as np
import pytest

from streamdither import halftone
from streamdither.frame import BLOCK
from streamdither.halftoning.diffusion.grey import diffuse_grey
from streamdither.halftoning.diffusion.lanes import LANES, transpose
from streamdither.halftoning.diffusion.matrices import (
    MATRICES,
    MatrixTap,
    named_matrix,
    parse_matrix,
)
from streamdither.halftoning.diffusion.palette import diffuse_to_palette
from streamdither.halftoning.diffusion.steadiness import NO_PREVIOUS_DOTS, PreviousDots
from streamdither.halftoning.grids import rows_of_text
from streamdither.halftoning.levels import STEP, level_table
from streamdither.halftoning.palettes.matching import CELLS, WHITE, palette_table
from streamdither.halftoning.palettes.reading import load_palette

FLOYD_STEINBERG = named_matrix("floyd-steinberg")
JARVIS = named_matrix("jarvis-judice-ninke")
FARTHEST = (
    MatrixTap(0, 7, 0.2),
    MatrixTap(1, -7, 0.2),
    MatrixTap(2, 7, 0.2),
    MatrixTap(7, -7, 0.2),
    MatrixTap(7, 7, 0.2),
)
SIZES = [(1, 1), (1, 5), (5, 1), (2, 2), (3, 3 * LANES + 1), (2 * LANES + 3, 4)]
SIZES += [size for near in (LANES - 1, LANES, LANES + 1) for size in ((3, near), (near, 3))]


def scatter(shape, channels, matrix, serpentine, settle):
    """`settle(y, x, owed)` gives a pixel's dot and its errors."""
    height, width = shape
    owed = [[[len(matrix) // 2] * channels for _ in range(width)] for _ in range(height)]
    weights = [min(round(tap.share * 2**15), 2**15 - 1) for tap in matrix]
    dots = np.empty(shape, np.uint8)
    for y in range(height):
        way = -1 if serpentine and y % 2 else 1
        for x in range(width)[::way]:
            dots[y, x], errors = settle(y, x, owed[y][x])
            doubled = [min(max(2 * error, -(2**15)), 2**15 - 1) for error in errors]
            for (down, right, _), weight in zip(matrix, weights, strict=True):
                if y + down < height and 0 <= x + way * right < width:
                    for channel, error in enumerate(doubled):
                        owed[y + down][x + way * right][channel] += error * weight >> 16
    return dots


def plain_grey(picture, steps, matrix, cut=0.5, serpentine=False, previous=NO_PREVIOUS_DOTS):
    def settle(y, x, owed):
        entry = int(steps.entries[picture[y, x]])
        target, below, above = entry & 0xFFFF, entry >> 16 & 0xFF, entry >> 24
        wanted, lean = target + owed[0], 0
        if previous.dots.size:
            last = STEP if previous.dots[y, x] > below else 0
            lean = (last - target) * int(previous.holds[y // BLOCK, x]) >> 8
        goes_up = target == STEP or (target > 0 and wanted + lean > int(cut * STEP))
        return (above, [wanted - STEP]) if goes_up else (below, [wanted])

    return scatter(picture.shape, 1, matrix, serpentine, settle)


def plain_palette(picture, table, matrix, serpentine=False, previous=NO_PREVIOUS_DOTS):
    cells, axis = table.cells.view(np.int16).reshape(CELLS, CELLS, CELLS, 4), table.axis
    colours = table.colours.view(np.int16).reshape(-1, 4).astype(int)

    def settle(y, x, owed):
        sought = wanted = np.clip(table.values[picture[y, x]] + owed, axis.least, axis.most)
        if previous.dots.size:
            way_back = colours[previous.dots[y, x], :3] - wanted
            sought = wanted + (way_back * previous.holds[y // BLOCK, x] >> 8)
        if axis.linear:
            roots = np.sqrt(np.abs(sought).astype(np.float32) * WHITE)
            sought = np.sign(sought) * roots.astype(int)
        entry = cells[tuple((sought - axis.origin) * axis.scale >> 16)]
        return entry[3], (wanted - entry[:3]).tolist()

    return scatter(picture.shape[:2], 3, matrix, serpentine, settle)


def noise(*shape, below=256):
    return np.random.default_rng(shape).integers(0, below, shape, np.uint8)


def memory_for(height, width, dots):
    return PreviousDots(
        noise(height, width, below=dots), noise(-(-height // BLOCK), width, below=128)
    )


@pytest.mark.parametrize("serpentine", [False, True])
@pytest.mark.parametrize(
    "matrix", [*map(named_matrix, MATRICES), FARTHEST, (MatrixTap(1, 7, 1),), ()]
)
def test_every_matrix_equals_the_reference_at_every_size(matrix, serpentine):
    for size in [*SIZES, (LANES + 9, 21)]:
        picture = noise(*size)
        np.testing.assert_array_equal(
            diffuse_grey(picture, level_table(2), matrix, serpentine=serpentine),
            plain_grey(picture, level_table(2), matrix, serpentine=serpentine),
        )


@pytest.mark.parametrize("serpentine", [False, True])
@pytest.mark.parametrize(("first", "flooded"), [(100, 255), (150, 0)])
def test_an_error_too_large_to_store_keeps_its_sign(first, flooded, serpentine):
    # The shares add up to more than 1, so one pixel's error grows all the way across the black.
    matrix = MatrixTap(0, 1, 0.5), MatrixTap(0, 2, 0.25), MatrixTap(1, 0, 0.5)
    picture = np.zeros((40, 80), np.uint8)
    picture[0, 0], picture[30:] = first, 128
    arguments = picture, level_table(2), matrix, 0.5, serpentine
    dots = diffuse_grey(*arguments)
    assert (dots[30, 60:70] == flooded).all()
    np.testing.assert_array_equal(dots, plain_grey(*arguments))


@pytest.mark.parametrize("matrix", [FLOYD_STEINBERG, JARVIS, FARTHEST])
def test_the_band_height_changes_nothing(matrix):
    grey, rgb, table = noise(150, 77), noise(150, 77, 3), palette_table(load_palette("pico-8"))
    expected = plain_grey(grey, level_table(2), matrix), diffuse_to_palette(rgb, table, matrix)
    for height in (1, 2, 3, 7, 8, 9, 33, LANES - 1, LANES):
        assert (diffuse_grey(grey, level_table(2), matrix, band_height=height) == expected[0]).all()
        assert (diffuse_to_palette(rgb, table, matrix, band_height=height) == expected[1]).all()


@pytest.mark.parametrize("serpentine", [False, True])
@pytest.mark.parametrize("cut", [0.01, 0.5, 0.99])
@pytest.mark.parametrize(
    "steps",
    [
        level_table(2),
        level_table(2, True),
        level_table(2, False, True),
        level_table(3),
        level_table(32, True),
    ],
)
def test_levels_ranges_thresholds_and_memory_equal_the_reference(steps, cut, serpentine):
    arguments = noise(70, 37), steps, FLOYD_STEINBERG, cut, serpentine, memory_for(70, 37, 256)
    np.testing.assert_array_equal(diffuse_grey(*arguments), plain_grey(*arguments))


@pytest.mark.parametrize("serpentine", [False, True])
@pytest.mark.parametrize(("name", "linear"), [("game-boy", False), ("pico-8", True)])
def test_palettes_equal_the_reference(name, linear, serpentine):
    palette = load_palette(name)
    table = palette_table(palette, linear)
    cases = [(noise(*size, 3), FLOYD_STEINBERG, NO_PREVIOUS_DOTS) for size in SIZES]
    cases += [
        (np.full((9, 70, 3), value, np.uint8), JARVIS, NO_PREVIOUS_DOTS) for value in (0, 255)
    ]
    cases += [(noise(70, 20, 3), JARVIS, memory_for(70, 20, len(palette)))]
    for picture, matrix, previous in cases:
        arguments = picture, table, matrix, serpentine, previous
        np.testing.assert_array_equal(diffuse_to_palette(*arguments), plain_palette(*arguments))


def test_the_widest_picture_has_no_seam():
    picture = noise(2, 32_768)
    np.testing.assert_array_equal(
        halftone(picture), plain_grey(picture, level_table(2), FLOYD_STEINBERG)
    )


@pytest.mark.parametrize("method", MATRICES)
def test_black_and_white_areas_stay_clean_beside_grey_ones(method):
    picture = noise(300, 300)
    picture[20:, :150], picture[20:, 150:] = 0, 255
    np.testing.assert_array_equal(halftone(picture, method)[20:], picture[20:])


@pytest.mark.parametrize("levels", [2, 3, 7, 32])
@pytest.mark.parametrize("method", sorted(MATRICES.keys() - {"atkinson"}))
def test_mean_tone_is_kept(method, levels):
    for grey in (3, 64, 127, 200, 251):
        dots = halftone(np.full((400, 400), grey, np.uint8), method, levels=levels)
        assert dots[100:, 100:-30].mean() == pytest.approx(grey, abs=0.7)


def test_the_worked_example_of_the_article():
    # 96 turns black; 96 + 96 = 192 turns white; then 96 - 63 = 33, 129, -30, 66, 162.
    row = halftone(np.full((2, 7), 96, np.uint8), "one-dimensional")
    assert row.tolist() == 2 * [[0, 255, 0, 255, 0, 0, 255]]
    assert {tap[:2]: 96 * tap.share for tap in FLOYD_STEINBERG} == {
        (0, 1): 42,
        (1, -1): 18,
        (1, 0): 30,
        (1, 1): 6,
    }
    assert halftone(np.uint8([[96, 127 - 42]])).tolist() == [[0, 0]]
    assert halftone(np.uint8([[96, 128 - 42]])).tolist() == [[0, 255]]


@pytest.mark.parametrize(
    ("name", "weights", "divisor"),
    [
        ("false-floyd-steinberg", "3 32", 8),
        ("jarvis-judice-ninke", "75 35753 13531", 48),
        ("stucki", "84 24842 12421", 42),
        ("atkinson", "11 111 1", 8),
        ("burkes", "84 24842", 32),
        ("sierra", "53 24542 232", 32),
        ("two-row-sierra", "43 12321", 16),
        ("sierra-lite", "2 11", 4),
    ],
)
def test_the_matrices_have_the_weights_of_the_article(name, weights, divisor):
    expected = [int(weight) / divisor for weight in weights.replace(" ", "")]
    assert [tap.share for tap in named_matrix(name)] == expected


def test_mid_grey_is_a_checkerboard():
    dots = halftone(np.full((16, 16), 128, np.uint8))
    np.testing.assert_array_equal(dots, 255 * (1 - np.indices((16, 16)).sum(axis=0) % 2))


def test_strength_scales_the_matrix_and_at_nothing_is_a_threshold():
    picture = noise(40, 50)
    halved = parse_matrix(rows_of_text(". X 7; 3 5 1; / 32"))
    assert (halftone(picture, strength="50%") == plain_grey(picture, level_table(2), halved)).all()
    assert (halftone(picture, strength=0, threshold=90) == 255 * (picture >= 90)).all()


@pytest.mark.parametrize("options", [{}, {"levels": 3}, {"palette": "000 fff"}])
@pytest.mark.parametrize("method", ["floyd-steinberg", "bayer-16"])
def test_linear_keeps_the_amount_of_light(method, options):
    def light(coded):
        return np.where(coded > 10, ((coded / 255 + 0.055) / 1.055) ** 2.4, coded / 255 / 12.92)

    for grey in (40, 128, 190):
        dots = halftone(np.full((256, 256), grey, np.uint8), method, linear=True, **options)
        assert light(dots).mean() == pytest.approx(light(grey), abs=0.012, rel=0.02)


def test_limited_range_is_expanded():
    dots = [
        diffuse_grey(
            np.full((200, 200), luma, np.uint8), level_table(2, True), FLOYD_STEINBERG
        ).mean()
        for luma in (5, 16, 89, 235, 250)
    ]
    assert dots == [0, 0, pytest.approx(85, abs=0.5), 255, 255]


def test_bounds_checks_reach_both_sides_of_a_transpose():
    checked = numba.njit(transpose.py_func, boundscheck=True)
    # The squares lie inside a larger array, so that a stray access does no harm.
    _, source, to, _ = np.random.default_rng(0).integers(256, size=(4, LANES, LANES), dtype="u1")
    checked(source, 0, LANES, to, 0, LANES)
    assert (to == source.T).all()
    for start, at in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        with pytest.raises(IndexError):
            checked(source, start, LANES, to, at, LANES)
