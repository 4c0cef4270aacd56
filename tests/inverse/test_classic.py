"""Each published method beside a plain reference: whole pictures, doubles, no tricks."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image
from skimage import data

from streamdither.inverse.gaussian import gaussian
from streamdither.inverse.published import wavelet as winhd
from streamdither.inverse.published.asha import asha, asha_steps
from streamdither.inverse.published.fast_blind import fast_blind
from streamdither.inverse.published.freitas import freitas
from streamdither.inverse.published.stenger import stenger
from streamdither.inverse.published.wavelet import wavelet
from streamdither.metrics.psnr import psnr

PHOTO = data.camera()[60:252, 150:342].copy()
METHODS = [gaussian, stenger, asha, freitas, fast_blind, wavelet]


def diffused(plane):
    return np.array(Image.fromarray(plane).convert("1").convert("L"))


def ordered(plane):
    y, x = np.indices(plane.shape)
    thresholds = np.array([[6, 8, 4], [1, 0, 3], [5, 2, 7]])[y % 3, x % 3]
    return np.where(plane // 25.5 > thresholds, 255, 0).astype(np.uint8)


def noise(*shape):
    return np.random.default_rng(shape).integers(0, 256, shape, np.uint8)


PLANES = {
    "diffused": diffused(PHOTO[:45, :83]),
    "ordered": ordered(PHOTO[:45, :83]),
    "noise": noise(19, 37),
    "dot": noise(1, 1),
    "row": noise(1, 20),
    "column": noise(20, 1),
    "tiny": noise(2, 3),
}


@pytest.fixture(params=PLANES)
def plane(request):
    return PLANES[request.param]


def squares(picture, size):
    padded = np.pad(picture.astype(float), (size // 2, (size - 1) // 2), "reflect")
    return sliding_window_view(padded, (size, size))


def filtered(picture, mask):
    return (squares(picture, len(mask)) * mask).sum((2, 3)) / np.sum(mask)


def blurred(picture, sigma):
    reach = np.ceil(3 * sigma)
    bell = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * sigma**2))
    return filtered(picture, np.outer(bell, bell))


def assert_rounds_to(result, exact, tolerance=0.01):
    assert result.dtype == np.uint8
    np.testing.assert_allclose(result, np.clip(exact, 0, 255), rtol=0, atol=0.5 + tolerance)


@pytest.mark.parametrize("sigma", [0.3, 1.2, 4])
def test_gaussian_equals_its_reference(plane, sigma):
    assert_rounds_to(gaussian(plane, sigma=sigma), blurred(plane, sigma))


def plain_stenger(plane, window=3, noise_variance=150, extra_smoothing=False, sharpen=True):
    observed = filtered(plane, np.ones((4, 4)))
    mean, variance = squares(observed, window).mean((2, 3)), squares(observed, window).var((2, 3))
    gain = variance / (variance + noise_variance * (16 if extra_smoothing else 1))
    estimate = mean + gain * (observed - mean)
    return filtered(estimate, [[-1, -1, -1], [-1, 50, -1], [-1, -1, -1]]) if sharpen else estimate


@pytest.mark.parametrize(
    "options",
    [{}, {"window": 5, "noise_variance": 21}, {"extra_smoothing": True}, {"sharpen": False}],
)
def test_stenger_equals_its_reference(plane, options):
    assert_rounds_to(stenger(plane, **options), plain_stenger(plane, **options))


def test_stenger_flattens_a_checkerboard_to_its_edges():
    board = (np.indices((12, 15)).sum(0) % 2 * 254).astype(np.uint8)
    assert (stenger(board) == 127).all()


def plain_asha(plane, iterations=46, p=1, epsilon=0.001, time_step=0.1):
    f = filtered(filtered(plane, np.ones((3, 3))), np.ones((3, 3)))
    for _ in range(iterations):
        across, down = np.diff(f, axis=1, append=f[:, -1:]), np.diff(f, axis=0, append=f[-1:])
        c = 1 / (np.hypot(across, down) ** p + epsilon)
        f += time_step * (
            np.diff(c * across, axis=1, prepend=0) + np.diff(c * down, axis=0, prepend=0)
        )
    return f


@pytest.mark.parametrize(
    "options",
    [
        {"iterations": 0},
        {"epsilon": 1},
        {"iterations": 9, "p": 0.5, "epsilon": 1, "time_step": 0.2},
    ],
)
def test_asha_equals_its_reference(plane, options):
    assert_rounds_to(asha(plane, **options), plain_asha(plane, **options))


def test_asha_stays_near_its_reference_at_the_papers_epsilon(plane):
    # Where the picture is flat, the sign of a rounding error decides a whole step's flux.
    assert_rounds_to(asha(plane), plain_asha(plane), tolerance=0.6)


def test_ashas_steps_are_what_that_many_iterations_give(plane):
    steps = list(asha_steps(plane, iterations=12))
    assert len(steps) == 13
    for count in (0, 1, 2, 12):
        np.testing.assert_array_equal(steps[count], asha(plane, iterations=count))


def test_ashas_error_has_a_minimum_on_smooth_shapes_and_none_on_fine_texture():
    def best_step(truth):
        return np.argmax(
            [psnr(truth, step) for step in asha_steps(diffused(truth), iterations=200)]
        )

    assert 20 < best_step(PHOTO) < 100
    assert best_step(data.grass()[:128, :128].copy()) == 0


def murmur(bits):
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        bits = (bits ^ bits >> shift) * factor % 2**32
    return bits ^ bits >> 16


def plain_freitas(plane, smooth_below=25.5, seed=0):
    levels = np.rint(squares(plane, 3).sum((2, 3)) / 255)
    for lines in (levels, levels.T):
        if len(lines) > 2:
            lines[0], lines[-1] = lines[1], lines[-2]
        else:
            lines[:] = lines[0]
    key, around = int(np.random.SeedSequence(seed).generate_state(1)[0]), squares(levels, 3)
    walked = np.empty(plane.shape)
    for number, place in enumerate(np.ndindex(plane.shape)):
        redraw, draw = (part / 2**16 for part in divmod(murmur(number ^ key), 2**16))
        grey = 25.5 * (levels[place] + draw)
        counts = np.bincount(around[place].astype(int).ravel())
        modes = np.flatnonzero(counts == counts.max())
        if len(modes) == 1 and abs(modes[0] - levels[place]) == 1:
            grey += redraw * (25.5 * (modes[0] + 0.5) - grey)
        walked[place] = grey
    around = squares(walked, 3)
    settled = np.where(around.std((2, 3)) < smooth_below, around.mean((2, 3)), walked)
    return filtered(settled, [[0.052, 0.124, 0.052], [0.124, 0.297, 0.124], [0.052, 0.124, 0.052]])


@pytest.mark.parametrize("options", [{}, {"smooth_below": 0, "seed": 2**70}])
def test_freitas_equals_its_reference(plane, options):
    assert_rounds_to(freitas(plane, **options), plain_freitas(plane, **options))


@pytest.mark.parametrize("level", range(10))
def test_freitas_returns_each_pattern_to_its_interval(level):
    middle = 25.5 * (level + 0.5)
    result = freitas(ordered(np.full((40, 40), middle)))
    assert np.abs(result - middle).max() < 12.75
    assert result.mean() == pytest.approx(middle, abs=0.7)


def plain_fast_blind(plane, sigma=1.18, threshold=0, gain=4):
    smooth = np.median(squares(blurred(plane, sigma), 3), axis=(2, 3))
    band = (blurred(smooth, 0.8) - blurred(smooth, 1.2)) / 2
    edges = np.abs(np.rint(band)) > threshold
    return smooth + gain * band * edges * np.median(squares(edges, 5), axis=(2, 3))


@pytest.mark.parametrize("options", [{}, {"sigma": 0.7, "threshold": 1, "gain": 7}])
def test_fast_blind_equals_its_reference(plane, options):
    assert_rounds_to(fast_blind(plane, **options), plain_fast_blind(plane, **options))


def plain_wavelet(plane, model):
    """The transform by shifts and sums, on the whole picture at once."""

    def along(picture, taps, step, axis):
        return sum(tap * np.roll(picture, step * index, axis) for index, tap in enumerate(taps))

    def through(picture, down, across, step):
        return along(along(picture, down, step, 0), across, step, 1)

    low, high = winhd.LOW_PASS, winhd.HIGH_PASS
    orientations = [(low, high), (high, low), (high, high)]

    def analyse(picture):
        details = []
        for step in (1, 2, 4):
            details += [through(picture, *pair, step) for pair in orientations]
            picture = through(picture, low, low, step)
        return picture, np.array(details)

    def synthesise(picture, details):
        for step, three in zip((4, 2, 1), np.split(details, 3)[::-1], strict=True):
            parts = zip([picture, *three], [(low, low), *orientations], strict=True)
            picture = sum(through(part, *pair, -step) for part, pair in parts)
        return picture

    def diffuse(picture):
        weights = np.array(model.weights) / np.sum(model.weights)
        centre = weights.shape[1] // 2
        return sum(
            w * np.roll(picture, (y, x - centre), (0, 1)) for (y, x), w in np.ndenumerate(weights)
        )

    dots = np.pad(plane, 48, "reflect").astype(float)
    impulse = np.pad([[winhd.NOISE / model.gain]], (0, 47))
    sigmas = np.sqrt((analyse(impulse - diffuse(impulse))[1] ** 2).sum((1, 2), keepdims=True))
    coarse, details = analyse((dots + (model.gain - 1) * diffuse(dots)) / model.gain)
    pilot = analyse(synthesise(coarse, details * (np.abs(details) >= 3 * sigmas)))[1]
    return synthesise(coarse, details * pilot**2 / (pilot**2 + sigmas**2))[48:-48, 48:-48]


@pytest.mark.parametrize("matrix", winhd.MODELS)
def test_wavelet_equals_its_reference_across_the_seams_of_tiles(matrix, monkeypatch):
    monkeypatch.setattr(winhd, "TILE", 96)
    dots = PLANES["diffused"]
    assert_rounds_to(wavelet(dots, matrix=matrix), plain_wavelet(dots, winhd.MODELS[matrix]), 0.1)


@pytest.mark.parametrize("method", METHODS)
def test_any_size_comes_back_and_the_input_is_untouched(method, plane):
    given = plane.copy()
    assert method(given).shape == plane.shape
    np.testing.assert_array_equal(given, plane)


@pytest.mark.parametrize("method", [method for method in METHODS if method is not freitas])
@pytest.mark.parametrize("grey", [0, 77, 255])
def test_a_flat_picture_stays_flat(method, grey):
    assert (method(np.full((9, 40), grey, np.uint8)) == grey).all()


def test_the_methods_for_error_diffusion_rank_as_published():
    scores = [
        psnr(PHOTO, method(diffused(PHOTO))) for method in (stenger, gaussian, fast_blind, wavelet)
    ]
    assert scores == sorted(scores)
    assert scores[0] > 23
