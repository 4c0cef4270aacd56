import io

import numpy as np
import pytest
from PIL import Image, ImageFilter

from streamdither import halftone
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.detection.detector import FRAMES_PER_SEARCH, Detector
from streamdither.inverse.detection.patterns import FLAT, PATTERNS, pattern_counts


def examine(picture):
    return Detector().examine(np.array(picture))


def through_jpeg(picture, quality):
    coded = io.BytesIO()
    Image.fromarray(picture).save(coded, "JPEG", quality=quality)
    return np.array(Image.open(coded))


def test_pattern_counts_equal_a_plain_count():
    plane = np.random.default_rng(0).choice(
        np.array([0, 9, 255], np.uint8), (20, 45), p=[0.8, 0.1, 0.1]
    )
    counts = np.zeros(PATTERNS)
    for y, x in np.ndindex(18, 43):
        signs = np.sign(plane[y : y + 3, x : x + 3].astype(int) - plane[y + 1, x + 1]) + 1
        counts[int("".join(map(str, np.delete(signs, 4))), 3)] += 1
    counts[FLAT] = 0
    assert np.array_equal(pattern_counts(plane), counts)


@pytest.mark.parametrize(
    ("options", "family"),
    [
        ({}, "floyd-steinberg"),
        ({"serpentine": True}, "serpentine"),
        ({"method": "stucki"}, "wide"),
        ({"method": "atkinson"}, "atkinson"),
        ({"method": "random"}, "unknown"),
    ],
)
def test_the_matrix_is_told(grey, options, family):
    finding = examine(halftone(grey, **options))
    assert (finding.kind, finding.halftones[0].family) == ("diffusion", family)


@pytest.mark.parametrize("side", [2, 4, 8, 16])
@pytest.mark.parametrize("levels", [2, 4])
def test_a_bayer_mask_is_recovered_exactly_at_any_phase(grey, side, levels):
    dots = halftone(np.tile(grey, (2, 2)), f"bayer-{side}", levels=levels)
    (found,) = examine(dots[3:, 5:].T).halftones
    assert found.family == "bayer"
    assert np.array_equal(
        found.mask, np.roll(named_mask(f"bayer-{side}").thresholds, (-3, -5), (0, 1)).T
    )


@pytest.mark.parametrize("side", [3, 5, 6, 8])
def test_a_mask_never_seen_before_is_recovered(grey, side):
    mask = (np.random.default_rng(side).permutation(side**2).reshape(side, side) + 0.5) / side**2
    rows, columns = np.indices(grey.shape) % side
    (found,) = examine(np.uint8(255) * (grey > 255 * mask[rows, columns])).halftones
    assert found.family == "ordered"
    assert np.abs(found.thresholds() - mask[rows, columns]).mean() < 0.02


@pytest.mark.parametrize("levels", [3, 4, 7, 16])
def test_levels_are_counted(grey, levels):
    assert examine(halftone(grey, levels=levels)).halftones[0].step == 255 / (levels - 1)


@pytest.mark.parametrize(("black", "white"), [(0, 255), (16, 235)])
def test_dots_are_recovered_after_lossy_coding(grey, black, white):
    dots = halftone(grey)
    coded = through_jpeg(np.where(dots, white, black).astype(np.uint8), 80)
    (channel,) = examine(coded).channels
    assert np.array_equal(channel.dots, dots)
    assert channel.levels.tolist() == [black, white]


def test_palettes_and_separate_channels_are_told_apart(rgb):
    assert examine(halftone(rgb, colors=16)).description == "dither to 16 colours"
    assert examine(halftone(rgb, channels="rgb")).description.endswith("2 levels a channel")


@pytest.mark.parametrize("factor", [1.5, 2, 2.7, 3, 8])
@pytest.mark.parametrize("method", ["floyd-steinberg", "bayer-4"])
def test_enlarged_dots_are_shrunk_to_one_pixel_each(grey, method, factor):
    dots = halftone(grey[:90, :80], method)
    size = round(80 * factor), round(90 * factor)
    enlarged = np.array(Image.fromarray(dots).resize(size, Image.Resampling.NEAREST))
    cut = int(factor) - 1
    assert np.array_equal(examine(enlarged[cut:, cut:]).halftones[0].dots, dots)


def test_a_scanned_screen_is_found_with_its_spacing(grey):
    printed = halftone(
        np.kron(grey, np.ones((2, 2), np.uint8)), "clustered-dot", screen_size=7, screen_angle=15
    )
    finding = examine(Image.fromarray(printed).filter(ImageFilter.GaussianBlur(1.2)))
    assert finding.kind == "screen"
    assert 1 / finding.peaks[0].frequency == pytest.approx(7, abs=0.2)


def test_a_videos_verdict_holds_through_one_odd_frame(grey):
    detector = Detector()
    detector.examine(halftone(grey))
    assert (
        detector.examine(halftone(grey, serpentine=True)).halftones[0].family == "floyd-steinberg"
    )


def test_a_screen_is_forgotten_once_its_scene_ends(grey):
    printed = Image.fromarray(halftone(grey, "clustered-dot")).filter(ImageFilter.GaussianBlur(1))
    detector = Detector()
    assert detector.examine(np.array(printed)).kind == "screen"
    assert [detector.examine(grey).kind for _ in range(FRAMES_PER_SEARCH)][-1] != "screen"
