import numpy as np
import pytest
from PIL import Image
from skimage import data

from streamdither.inverse.gaussian import gaussian
from streamdither.inverse.published.fourier import RESIDUE, fourier, mask_widths
from streamdither.inverse.published.screen_peaks import Peak, is_screen, screen_peaks
from streamdither.metrics.psnr import psnr

PHOTO = (data.camera()[40:240, 130:390] // 2 + 64).astype(np.uint8)


def wave(across, down, amplitude):
    y, x = np.indices(PHOTO.shape)
    return amplitude * np.cos(2 * np.pi * (across * x + down * y) + 1)


def scanned(frequency, degrees):
    """The photograph under a square screen, and the screen's two frequencies."""
    across, down = frequency * np.cos(np.radians(degrees)), frequency * np.sin(np.radians(degrees))
    scan = PHOTO + wave(across, down, 25) + wave(-down, across, 20)
    return np.rint(scan).astype(np.uint8), [(across, down), (-down, across)]


SCREENS = pytest.mark.parametrize(
    ("frequency", "degrees"), [(0.12, 45), (0.25, 15), (0.4, 0), (0.6, 45)]
)


@SCREENS
def test_a_screens_two_peaks_are_found(frequency, degrees):
    scan, waves = scanned(frequency, degrees)
    peaks = screen_peaks(scan)
    assert is_screen(peaks)
    for peak, wanted, amplitude in zip(peaks, np.array(waves), (25, 20), strict=True):
        assert min(np.abs(sign * wanted - peak[:2]).max() for sign in (1, -1)) < 0.001
        assert peak.amplitude == pytest.approx(amplitude, rel=0.3)


def test_a_checkerboard_is_one_peak():
    (peak,) = screen_peaks((np.indices((41, 51)).sum(0) % 2 * 255).astype(np.uint8))
    assert (abs(peak.across), abs(peak.down)) == pytest.approx((0.5, 0.5))


def test_photographs_stripes_noise_and_error_diffusion_are_not_screens():
    stripes = np.rint(PHOTO + wave(0.2, 0.05, 30)).astype(np.uint8)
    noise = np.random.default_rng(0).integers(0, 256, (150, 150), np.uint8)
    dots = np.array(Image.fromarray(data.camera()).convert("1").convert("L"))
    assert len(screen_peaks(stripes)) == 1
    assert screen_peaks(noise) == screen_peaks(np.zeros((64, 64), np.uint8)) == []
    for plane in (PHOTO, data.brick(), data.text(), stripes, dots):
        assert not is_screen(screen_peaks(plane))


def test_the_mask_is_the_cubed_elliptic_gaussian():
    padded = np.pad(PHOTO, 50, "reflect")
    down, across = np.meshgrid(*map(np.fft.fftfreq, padded.shape), indexing="ij")
    mask = np.exp(-(across**2) / (2 * 0.1**2) - down**2 / (2 * 0.2**2)) ** 3
    plain = np.fft.ifft2(np.fft.fft2(padded) * mask).real[50:-50, 50:-50]
    np.testing.assert_allclose(fourier(PHOTO, sigma_x=0.1, sigma_y=0.2), plain, atol=0.52, rtol=0)


def test_the_widths_follow_an_oblong_screen_and_just_hold_it_down():
    peaks = [Peak(0.2, 0, 30), Peak(0, 0.3, 30)]
    sigma_x, sigma_y = mask_widths(peaks)
    assert sigma_y / sigma_x == pytest.approx(1.5, rel=0.1)
    left = [
        30 * np.exp(-1.5 * ((peak.across / sigma_x) ** 2 + (peak.down / sigma_y) ** 2))
        for peak in peaks
    ]
    assert max(left) == pytest.approx(RESIDUE)


@SCREENS
def test_the_found_mask_removes_the_screen(frequency, degrees):
    scan, _ = scanned(frequency, degrees)
    without_screen = fourier(PHOTO, peaks=screen_peaks(scan))
    assert np.abs(fourier(scan).astype(int) - without_screen)[12:-12, 12:-12].max() <= 1


@SCREENS
def test_notches_keep_more_than_the_mask_right_to_the_edges(frequency, degrees):
    scan, _ = scanned(frequency, degrees)
    notched = fourier(scan, notch=True)
    assert psnr(PHOTO, notched) > psnr(PHOTO, fourier(scan)) + 5
    assert psnr(PHOTO[[0, -1]], notched[[0, -1]]) > psnr(PHOTO[[0, -1]], scan[[0, -1]]) + 12


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (5, 3), (33, 47)])
def test_without_peaks_the_mask_is_a_mild_blur_and_notching_changes_nothing(shape):
    plane = np.random.default_rng(3).integers(0, 256, shape, np.uint8)
    np.testing.assert_allclose(fourier(plane), gaussian(plane).astype(int), atol=1)
    np.testing.assert_array_equal(fourier(plane, notch=True), plane)


@pytest.mark.parametrize("sigma", [1e-30, 1e-3, 2])
def test_extreme_widths_keep_a_flat_picture(sigma):
    assert (fourier(np.full((40, 30), 90, np.uint8), sigma_x=sigma, sigma_y=sigma) == 90).all()
