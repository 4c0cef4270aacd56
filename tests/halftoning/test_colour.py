import numpy as np
import pytest
from PIL import Image

from streamdither import halftone
from streamdither.arrays import frame_of
from streamdither.halftoning import channels
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.halftoning.ordered.patterns import PatternDitherer
from streamdither.halftoning.palettes.choosing import choose_palette
from streamdither.halftoning.palettes.gamut import nearest_colours, nearest_mixes
from streamdither.halftoning.palettes.matching import CELLS, palette_table
from streamdither.halftoning.palettes.reading import PALETTES, load_palette

FAMILIES = ["floyd-steinberg", "bayer-8"]


@pytest.fixture(scope="module")
def photo(media):
    return np.array(Image.open(media / "astronaut.jpg").resize((192, 192)))


def noise(*shape):
    return np.random.default_rng(shape).integers(0, 256, shape, np.uint8)


def flat(colour, side=96):
    return np.full((side, side, 3), colour, np.uint8)


def colours_of(picture):
    return set(map(tuple, picture.reshape(-1, 3).tolist()))


def miss_from_afar(truth, dots):
    difference = (np.asarray(dots, float) - truth).reshape(24, 8, 24, 8, 3).mean(axis=(1, 3))
    return np.sqrt((difference**2).mean())


@pytest.mark.parametrize("method", [*FAMILIES, "threshold", "freitas", "random"])
@pytest.mark.parametrize("name", PALETTES)
def test_only_the_colours_of_the_palette_come_out(photo, name, method):
    used = colours_of(halftone(photo[::2, ::2], method, palette=name))
    assert len(used) > 2
    assert used <= colours_of(load_palette(name))


@pytest.mark.parametrize("perceptual", [False, True])
@pytest.mark.parametrize("method", FAMILIES)
@pytest.mark.parametrize("name", ["ega", "pico-8", "e-paper", "web-safe"])
def test_a_colour_within_reach_keeps_its_mean(name, method, perceptual):
    for colour in ((128, 128, 128), (200, 120, 90), (60, 90, 110)):
        dots = halftone(flat(colour), method, palette=name, perceptual=perceptual)
        np.testing.assert_allclose(dots[32:, 16:80].mean(axis=(0, 1)), colour, atol=5)


@pytest.mark.parametrize("method", ["floyd-steinberg", "stucki"])
def test_a_colour_out_of_reach_does_not_smear_over_what_follows(method):
    picture = flat((128, 128, 128), 256)
    picture[:128, :128] = (0, 0, 255)
    dots = halftone(picture, method, palette="e-paper-red")
    for beside in (dots[:128, 132:140], dots[132:140, :128]):
        np.testing.assert_allclose(beside.mean(axis=(0, 1)), 128, atol=8)
    # The nearest mix to blue is a third white.
    np.testing.assert_allclose(dots[16:112, 16:112].mean(axis=(0, 1)), 85, atol=8)


@pytest.mark.parametrize("method", [*FAMILIES, "threshold"])
def test_art_in_the_palette_is_kept_however_close_its_colours(method):
    palette = np.uint8([(0, 0, 0), (1, 1, 2), (200, 10, 10), (201, 10, 10), (255, 255, 255)])
    art = palette[noise(40, 50) % 5]
    np.testing.assert_array_equal(halftone(art, method, palette=palette), art)
    np.testing.assert_array_equal(halftone(art, method, colors=8), art)


@pytest.mark.parametrize("method", FAMILIES)
def test_a_flat_area_of_a_palette_colour_stays_flat(method):
    for colour in load_palette("pico-8"):
        picture = flat(colour, 32)
        picture[-1, -1] = (1, 2, 3)
        assert (halftone(picture, method, palette="pico-8")[:-1] == colour).all()


def test_threshold_gives_exactly_the_nearest_colour():
    picture, palette = noise(70, 61, 3), noise(40, 3)
    distances = ((picture[:, :, None].astype(int) - palette) ** 2).sum(axis=3)
    assert (halftone(picture, "threshold", palette=palette) == palette[distances.argmin(2)]).all()


def test_perceptual_matching_goes_by_what_the_eye_sees():
    # Pure green is nearer to black by the numbers, but looks light.
    green = flat((0, 255, 0), 2)
    assert not halftone(green, "threshold", palette="000 fff").any()
    assert halftone(green, "threshold", palette="000 fff", perceptual=True).all()


@pytest.mark.parametrize("size", [(1, 1), (3, 63), (2, 65)])
def test_patterns_equal_the_reference(size):
    picture, palette, mask = noise(*size, 3), load_palette("pico-8"), named_mask("bayer-8")
    table = palette_table(palette)
    cells, axis = table.cells.view(np.int16).reshape(CELLS, CELLS, CELLS, 4), table.axis
    indices = PatternDitherer(palette, table).dither(picture, mask)
    for y, x in np.ndindex(size):
        sought = target = (picture[y, x].astype(int) >> 2) * 255 // 63 * 16
        chosen = []
        for _ in range(64):
            entry = cells[tuple((sought - axis.origin) * axis.scale >> 16)]
            chosen.append(entry[3])
            sought = (sought + ((target - entry[:3]) * 32767 >> 15)).clip(axis.least, axis.most)
        chosen.sort(key=lambda index: palette[index] @ (0.299, 0.587, 0.114))
        assert indices[y, x] == chosen[int(64 * mask.thresholds[y % 8, x % 8])]


def test_the_nearest_mix_of_the_corners_of_a_box_is_the_clipped_point():
    corners = np.float32(60 + 100 * np.indices((2, 2, 2)).reshape(3, -1).T)
    points = noise(500, 3).astype(np.float32)
    mixes = nearest_mixes(points, corners, nearest_colours(points.T, corners), enough=0)
    assert mixes.min() >= 0
    np.testing.assert_allclose(mixes.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(mixes @ corners, points.clip(60, 160), atol=1.5)


@pytest.mark.parametrize("count", [4, 16, 256])
def test_a_chosen_palette_dithers_closer_than_pillows(photo, count):
    image = Image.fromarray(photo)
    theirs = image.quantize(palette=image.quantize(count)).convert("RGB")
    ours = halftone(photo, colors=count)
    assert count * 0.9 <= len(colours_of(ours)) <= count
    assert miss_from_afar(photo, ours) < miss_from_afar(photo, theirs)


def test_unseen_pixels_get_no_colours():
    picture = np.dstack((noise(20, 20, 3), np.zeros((20, 20), np.uint8)))
    assert choose_palette([frame_of(picture)], 4).shape == (2, 3)
    picture[0, :2] = (9, 8, 7, 255), (250, 0, 0, 10)
    assert choose_palette([frame_of(picture)], 4).tolist() == [[9, 8, 7], [250, 0, 0]]


def test_a_palette_can_stand_for_levels_of_brightness():
    ramp = np.uint8([[0, 85, 170, 255]])
    dots = halftone(ramp, palette="fff,f00,00f,ff0", channels="grey")
    assert dots.tolist() == [[[0, 0, 255], [255, 0, 0], [255, 255, 0], [255, 255, 255]]]


@pytest.mark.parametrize("levels", [2, 3, 6, 7])
def test_channels_are_dithered_one_by_one(levels):
    picture = noise(20, 67, 3)
    expected = np.dstack([halftone(picture[..., channel], levels=levels) for channel in range(3)])
    np.testing.assert_array_equal(halftone(picture, channels="rgb", levels=levels), expected)


def test_any_number_of_levels_becomes_the_right_index():
    for levels in range(2, 257):
        dots = halftone(np.arange(256, dtype=np.uint8)[None], "threshold", levels=levels)
        assert np.unique(channels.indices_of([dots], levels)).tolist() == list(range(levels))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("bt601", lambda rgb: rgb @ (0.299, 0.587, 0.114)),
        ("bt709", lambda rgb: rgb @ (0.2126, 0.7152, 0.0722)),
        ("mean", lambda rgb: rgb.mean(axis=2)),
        ("hsl", lambda rgb: rgb.max(axis=2) / 2 + rgb.min(axis=2) / 2),
    ],
)
def test_luminance_formulas(formula, expected):
    picture = noise(9, 70, 3)
    grey = halftone(picture, levels=256, luminance=formula)
    np.testing.assert_allclose(grey, expected(picture), atol=0.51)


def test_linear_luminance_mixes_light():
    picture = np.uint8([[(255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255), (3, 3, 3)]])
    assert channels.luminance(picture, "bt709", linear=True).tolist() == [[127, 220, 76, 255, 3]]
