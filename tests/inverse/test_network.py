import tracemalloc

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from streamdither import halftone, inverse_halftone
from streamdither.cores import CoreLease
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned.network import network
from streamdither.inverse.learned.network_inputs import FAMILIES, network_inputs
from streamdither.inverse.learned.stored import FOLDER, learned
from streamdither.metrics.psnr import psnr


def plain_network(dithered):
    arrays, family = learned("network"), FAMILIES.index(dithered.family)

    def convolved(number, features):
        squares = sliding_window_view(np.pad(features, ((0, 0), (1, 1), (1, 1))), (3, 3), (1, 2))
        weights = arrays[f"{number}.weights"].astype(float)
        sums = np.einsum("cyxij,ocij->oyx", squares, weights, optimize=True)
        return sums + arrays[f"{number}.biases"][family, :, None, None]

    height, width = dithered.dots.shape
    inputs, guess, scale = network_inputs(
        dithered.dots / 255,
        np.full((height, width), dithered.step / 255),
        None if dithered.mask is None else dithered.thresholds(),
    )
    even = np.pad(inputs, ((0, height % 2), (0, width % 2), (0, 0)), mode="reflect")
    corners = [(0, 0), (0, 1), (1, 0), (1, 1)]
    cells = [plane[y::2, x::2] for plane in np.moveaxis(even, 2, 0) for y, x in corners]
    features, last = convolved(0, np.array(cells)), len(arrays) // 2 - 1
    for number in range(1, last, 2):
        values, gates = np.split(convolved(number, features), 2)
        features = features + convolved(number + 1, values * gates.clip(-1, 1))
    correction = np.empty(even.shape[:2])
    for (y, x), plane in zip(corners, convolved(last, features), strict=True):
        correction[y::2, x::2] = plane
    return 255 * np.clip(guess + scale * correction[:height, :width], 0, 1)


@pytest.mark.parametrize("shape", [(1, 1), (2, 13), (31, 12), (141, 25)])
@pytest.mark.parametrize(("family", "method"), [("wide", "stucki"), ("ordered", "blue-noise")])
def test_the_rows_of_kernels_equal_the_plain_network(grey, shape, family, method):
    dots = halftone(grey[: shape[0], : shape[1]], method, levels=4)
    mask = named_mask(method).thresholds if family == "ordered" else None
    dithered = KnownDither(dots, family, 85, mask)
    assert np.abs(network(dithered) - plain_network(dithered)).max() < 0.51


@pytest.mark.parametrize(
    "method", ["floyd-steinberg", "jarvis-judice-ninke", "atkinson", "bayer-8"]
)
def test_it_beats_adaptive(grey, method):
    dots = halftone(grey, method)
    scores = [psnr(grey, inverse_halftone(dots, name)) for name in ("network", "adaptive")]
    assert scores[0] > scores[1] + 0.3


def test_bayer_dots_come_back_alike_however_they_are_turned_or_cut(grey):
    dots = halftone(grey[:99, :96], "bayer-8")
    upright = inverse_halftone(dots, "network")
    for turns in range(4):
        for face in (np.asarray, np.transpose):
            turned = np.rot90(face(dots), turns)[turns % 3 :, 1:]
            expected = np.rot90(face(upright), turns)[turns % 3 :, 1:]
            inside = np.s_[12:-12, 12:-12]
            assert psnr(expected[inside], inverse_halftone(turned, "network")[inside]) > 48


@pytest.mark.parametrize("method", ["floyd-steinberg", "bayer-8"])
def test_black_and_white_borders_stay_pure(grey, method):
    framed = np.vstack([np.zeros_like(grey[:40]), grey[:60], np.full_like(grey[:40], 255)])
    tones = inverse_halftone(halftone(framed, method), "network")
    assert tones[:25].max() == 0
    assert tones[-25:].min() == 255


def test_a_palette_picture_from_pillow_comes_back(rgb):
    picture = Image.fromarray(rgb)
    dots = picture.quantize(palette=picture.quantize(16))
    assert psnr(rgb, inverse_halftone(dots)) > psnr(rgb, np.array(dots.convert("RGB"))) + 1.5


def test_working_memory_does_not_grow_with_the_height():
    def peak(height):
        dithered = KnownDither(np.zeros((height, 64), np.uint8), "wide")
        tracemalloc.start()
        network(dithered)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - 2 * dithered.dots.size  # the shares' results, and the whole

    with CoreLease(1):
        peak(2)
        assert peak(2048) < 1.2 * peak(1024)


def test_the_weights_stay_under_six_megabytes():
    assert 0 < sum(path.stat().st_size for path in FOLDER.iterdir()) < 6_000_000
