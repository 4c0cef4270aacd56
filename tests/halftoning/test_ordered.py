import numpy as np
import pytest

from streamdither import halftone
from streamdither.halftoning.levels import STEP, level_table
from streamdither.halftoning.ordered import masks
from streamdither.halftoning.ordered.grey import dither_in_order, unsharp
from streamdither.picture.colour import greys

RAMP = np.tile(np.arange(256, dtype=np.uint8), (3, 1))


def noise(*shape):
    return np.random.default_rng(shape).integers(0, 256, shape, np.uint8)


def spectrum(dots):
    return np.abs(np.fft.fft2(dots - dots.mean())) ** 2


@pytest.mark.parametrize("name", ["bayer-2", "bayer-8", "freitas", "blue-noise", "threshold"])
@pytest.mark.parametrize(
    "steps",
    [
        level_table(2),
        level_table(2, True),
        level_table(2, False, True),
        level_table(5),
        level_table(16, True),
        level_table(16, False, True),
        level_table(17),
        level_table(256, True),
    ],
)
def test_the_kernels_equal_the_reference(name, steps):
    mask = masks.named_mask(name)
    pictures = [noise(*size) for size in [(1, 1), (2, 63), (9, 64), (70, 65), (3, 300)]]
    for picture in (*pictures, np.zeros((9, 70), np.uint8), np.full((9, 70), 255, np.uint8)):
        y, x = np.indices(picture.shape) % len(mask.thresholds)
        entries = steps.entries[picture]
        goes_up = entries & 0xFFFF > mask.thresholds[y, x] * STEP
        expected = np.where(goes_up, entries >> 24, entries >> 16 & 0xFF)
        np.testing.assert_array_equal(dither_in_order(picture, steps, mask), expected)


def test_bayer_4_is_the_published_matrix():
    assert masks.bayer(4).tolist() == [[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]


@pytest.mark.parametrize("levels", [2, 3, 6])
@pytest.mark.parametrize("method", ["bayer-16", "blue-noise", "clustered-dot", "random"])
def test_mean_tone_is_kept(method, levels):
    for grey in (0, 9, 77, 128, 240, 255):
        dots = halftone(np.full((512, 512), grey, np.uint8), method, levels=levels)
        assert dots.mean() == pytest.approx(grey, abs=0.8 if 0 < grey < 255 else 0)


@pytest.mark.parametrize("method", ["bayer-8", "stucki"])
def test_any_number_of_levels_gives_those_levels_and_leaves_them_alone(method):
    for levels in range(2, 257):
        dots = halftone(RAMP, method, levels=levels)
        assert np.unique(dots).tolist() == [
            int(k * 255 / (levels - 1) + 0.5) for k in range(levels)
        ]
        assert np.unique(dots).tolist() == greys(levels).tolist()
        np.testing.assert_array_equal(halftone(dots, method, levels=levels), dots)


@pytest.mark.parametrize("threshold", [1, 60, 128, 255])
def test_threshold_is_the_first_white_value(threshold):
    assert (halftone(RAMP, "threshold", threshold=threshold) == 255 * (threshold <= RAMP)).all()


def test_strength_narrows_the_mask():
    dots = halftone(RAMP, "bayer-8", strength=0.5)
    assert not dots[:, :64].any()
    assert dots[:, 192:].all()
    assert dots[:, 64:110].any()


def test_freitas_has_ten_nested_patterns():
    for grey in range(256):
        level = max(1, -(-10 * grey // 255))
        expected = np.array([[6, 8, 4], [1, 0, 3], [5, 2, 7]]) < level - 1
        assert (halftone(np.full((3, 3), grey, np.uint8), "freitas") == 255 * expected).all()


@pytest.mark.parametrize("size", [(1, 1), (2, 65), (30, 31)])
def test_unsharp_is_the_mask_of_the_paper(size):
    picture = noise(*size) // 2 + 64
    weights = np.array(
        [[-0.489, -0.022, -0.489], [-0.022, 3.044, -0.022], [-0.489, -0.022, -0.489]]
    )
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(picture, 1, "edge"), (3, 3))
    exact = (windows * weights).sum(axis=(2, 3)).clip(0, 255)
    np.testing.assert_allclose(unsharp(picture), exact, atol=0.5001)
    plain = dither_in_order(unsharp(picture), level_table(2), masks.named_mask("freitas"))
    np.testing.assert_array_equal(halftone(picture, "freitas"), plain)


@pytest.mark.parametrize(("size", "angle"), [(4, 0), (6, 45), (8, 15), (11.5, 75), (20, -30)])
def test_clustered_dots_have_their_size_and_angle(size, angle):
    side = 4 * len(masks.clustered_dot(size, angle))  # whole tiles, so that peaks are sharp
    grey = np.full((side, side), 200, np.uint8)
    power = spectrum(halftone(grey, "clustered-dot", screen_size=size, screen_angle=angle))
    down, right = np.fft.fftfreq(side)[list(divmod(power.argmax(), side))]
    assert 1 / np.hypot(down, right) == pytest.approx(size, rel=0.02)
    assert (np.degrees(np.arctan2(-down, right)) - angle + 45) % 90 == pytest.approx(45, abs=1)


def test_each_ink_has_a_screen_of_its_own_and_the_colour_is_kept():
    for colour in ((200, 120, 40), (30, 60, 90), (255, 255, 255), (0, 0, 0)):
        dots = halftone(np.full((256, 256, 3), colour, np.uint8), "clustered-dot", channels="cmyk")
        np.testing.assert_allclose(dots.mean(axis=(0, 1)), colour, atol=3)
    grey = halftone(np.full((64, 64, 3), 128, np.uint8), "clustered-dot", channels="cmyk")
    assert (grey == grey[..., :1]).all(), "grey takes black ink alone"


def test_blue_noise_uses_each_rank_once_and_has_no_low_frequencies():
    ranks = masks.blue_noise()
    assert sorted(ranks.ravel()) == list(range(ranks.size))
    frequency = np.hypot(*np.meshgrid(*2 * [np.fft.fftfreq(len(ranks))]))
    for share in (0.1, 0.5, 0.9):
        power = spectrum(ranks < share * ranks.size)
        assert power[frequency < 0.1].mean() < power.mean() / 10


def test_blue_noise_stays_the_same_since_receivers_rely_on_it():
    assert masks.blue_noise()[0, :6].tolist() == [3252, 84, 2914, 747, 1150, 2118]


def test_random_follows_the_seed():
    first, again, other = (halftone(RAMP, "random", seed=seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).mean() > 0.2
