import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from streamdither import halftone, inverse_halftone
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned import adaptive as module
from streamdither.inverse.learned.adaptive import FilterTable, adaptive, filtered, unmasked
from streamdither.inverse.learned.stored import learned
from streamdither.inverse.learned.structure import CLASSES
from streamdither.metrics.psnr import psnr

BAYER = named_mask("bayer-8").thresholds
LIMITS = np.array([20, 60, 150, 400, 1100, 45.1, 55.1, 65.1], np.float32)


def blurred(plane):
    taps = np.array([1, 4, 6, 4, 1]) / 16
    return np.einsum("yxij,i,j->yx", sliding_window_view(plane, (5, 5)), taps, taps)


def plain_filtered(plane, table):
    padded = np.pad(plane, 5, mode="reflect").astype(float)
    tone = blurred(padded)
    across, down = tone[1:-1, 2:] - tone[1:-1, :-2], tone[2:, 1:-1] - tone[:-2, 1:-1]
    tensor = blurred((across + 1j * down) ** 2)
    energy = blurred(across**2 + down**2)
    roughness = blurred(np.abs(padded[3:-3, 3:-3] - tone[1:-1, 1:-1]))
    eighth = np.rint(np.angle(tensor) / (np.pi / 4)).astype(int) % 8
    grades = (
        np.array([0, 4, 2, 5, 1, 7, 3, 6])[eighth],
        np.digitize(np.abs(tensor) / energy, [0.45, 0.75]),
        np.digitize(energy, table.limits[:5]),
        np.digitize(roughness, table.limits[5:]),
    )
    filters = table.filters[np.ravel_multi_index(grades, (8, 3, 6, 4))]
    squares = sliding_window_view(padded[1:-2, 1:-2] - 128, (8, 8))
    tones = np.einsum("yxij,yxji->yx", squares, filters) / 2048 + 128
    return np.floor(tones + 0.5).clip(0, 255)


@pytest.mark.parametrize("shape", [(7, 6), (9, 16), (55, 241), (120, 33), (6, 500)])
def test_the_kernel_equals_its_plain_reference(shape):
    random = np.random.default_rng(shape)
    plane = random.integers(256, size=shape, dtype=np.uint8)
    table = FilterTable(random.integers(-600, 600, (CLASSES, 8, 8), dtype=np.int16), LIMITS)
    differs = filtered(plane, table, 1) != plain_filtered(plane, table)
    # Single precision may put a pixel on the very limit of a class into the next one, and at the
    # picture's edges mirroring leaves the direction at an exact tie.
    assert differs[1:-1, 1:-1].mean() < 0.001


def test_unmasking_equals_its_plain_reference():
    dots, guess = np.random.default_rng(0).integers(256, size=(2, 19, 37), dtype=np.uint8)
    ordered = KnownDither(dots, "bayer", 85, BAYER)
    highest, doubt = dots + 85 * ordered.thresholds().astype(float), 85 * module.DOUBT[1]
    up, down = (
        np.clip(gap + doubt, 0, 2 * doubt) for gap in (highest - 85 - guess, guess - highest)
    )
    expected = np.clip(guess + module.EMPHASIS * (up - down), 0, 255)
    assert np.abs(unmasked(ordered, guess) - expected).max() <= 0.501


@pytest.mark.parametrize(
    "method", ["floyd-steinberg", "stucki", "atkinson", "bayer-4", "bayer-8", "blue-noise"]
)
def test_it_beats_the_best_blur(grey, method):
    grey = np.tile(grey, (2, 2))  # enough periods of the largest mask
    dots = halftone(grey, method)
    blur = max(psnr(grey, inverse_halftone(dots, "gaussian", sigma=s)) for s in (1, 1.2, 1.4, 1.6))
    assert psnr(grey, inverse_halftone(dots, "adaptive")) > blur + 0.8


@pytest.mark.parametrize("method", ["floyd-steinberg", "bayer-8"])
@pytest.mark.parametrize("levels", [3, 4, 8, 32])
def test_several_levels_come_closer_than_their_dots(grey, method, levels):
    dots = halftone(grey, method, levels=levels)
    assert psnr(grey, inverse_halftone(dots, "adaptive")) > psnr(grey, dots) + 1


def test_every_filter_but_atkinsons_keeps_a_flat_tone():
    for name, filters in learned("adaptive").items():
        if name.endswith("filters") and not name.startswith("atkinson"):
            assert (filters.sum(axis=(1, 2)) == 2**module.WEIGHT_BITS).all(), name


@pytest.mark.parametrize("mask", [None, BAYER])
def test_wanted_pixels_are_those_of_the_whole_picture(grey, mask):
    wide = np.tile(grey, (2, 2))
    dots = halftone(wide, "floyd-steinberg" if mask is None else "bayer-8")
    wanted = np.zeros(dots.shape, bool)
    wanted[50:60, 235:245] = wanted[-1, -1] = True
    dithered = KnownDither(dots, "floyd-steinberg" if mask is None else "bayer", 255, mask)
    assert np.array_equal(adaptive(dithered, wanted)[wanted], adaptive(dithered)[wanted])


def test_the_height_of_bands_changes_nothing(grey, monkeypatch):
    ordered = KnownDither(halftone(grey, "bayer-8"), "bayer", 255, BAYER)
    whole = adaptive(ordered)
    monkeypatch.setattr(module, "BAND_ROWS", 21)
    assert np.array_equal(adaptive(ordered), whole)
