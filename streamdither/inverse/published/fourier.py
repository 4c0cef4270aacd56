"""Bart ter Haar Romeny, "Dither Removal", The Mathematica Journal 10(2): for scans of print.

His mask is an elliptic Gaussian about the spectrum's origin, cubed to make it steeper. He reads its
widths off a plot; here they follow from the screen's peaks, which can also be notched out alone.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamdither.inverse.published.screen_peaks import Peak, screen_peaks

Picture = NDArray[np.float32]

STEEPNESS = 3  # the power that the Gaussian is raised to
RESIDUE = 0.25  # the amplitude in grey levels that a peak may keep under the mask
LEAST_ATTENUATION = 10.0
ASPECTS = np.geomspace(1 / 2, 2, 17)  # the shapes of ellipse to choose from
ROUNDNESS = 0.4  # a tax on long ellipses, so that one wins only by a clear margin
WIDTH_WITHOUT_PEAKS = 0.23  # cubed, this is a blur of 1.2 pixels, which suits error diffusion
NOTCH_WIDTH = 0.15  # the standard deviation of a notch, as a share of the screen's frequency


def fourier(
    plane: NDArray[np.uint8],
    *,
    sigma_x: float = 0.0,
    sigma_y: float = 0.0,
    notch: bool = False,
    peaks: Sequence[Peak] | None = None,
) -> NDArray[np.uint8]:
    """Mask the spectrum. The Gaussian's widths are in cycles a pixel; 0 finds one from the screen.

    `notch` takes out the peaks alone and keeps the detail between them. `peaks` saves finding them.
    """
    if peaks is None:
        peaks = screen_peaks(plane) if notch or not (sigma_x and sigma_y) else []
    if notch:
        if not peaks:
            return plane.copy()
        result = plane - _screen(plane, peaks)
    else:
        found_x, found_y = mask_widths(peaks)
        result = _low_pass(plane, sigma_x or found_x, sigma_y or found_y)
    return np.asarray(np.clip(np.rint(result), 0, 255), np.uint8)


def mask_widths(peaks: Sequence[Peak]) -> tuple[float, float]:
    """The widths across and down of the largest mask that brings every peak down to `RESIDUE`."""
    if not peaks:
        return WIDTH_WITHOUT_PEAKS, WIDTH_WITHOUT_PEAKS
    across, down, amplitude = np.array(peaks).T[:, :, None]
    attenuation = np.log(np.maximum(amplitude / RESIDUE, LEAST_ATTENUATION))
    # With widths s√aspect and s/√aspect, the mask at a peak is exp(-STEEPNESS * distance² / 2s²).
    distance = np.hypot(across / np.sqrt(ASPECTS), down * np.sqrt(ASPECTS))
    sizes = (distance * np.sqrt(STEEPNESS / (2 * attenuation))).min(axis=0)
    best = np.argmax(np.log(sizes) - ROUNDNESS * np.abs(np.log(ASPECTS)))
    return float(sizes[best] * ASPECTS[best] ** 0.5), float(sizes[best] / ASPECTS[best] ** 0.5)


def _low_pass(plane: NDArray[np.uint8], sigma_x: float, sigma_y: float) -> Picture:
    margin = _reach(min(sigma_x, sigma_y) / STEEPNESS**0.5, plane)
    # Without a margin the far edge would bleed in.
    padded = np.pad(plane, _padding(plane, margin), "reflect").astype(np.float32)
    down, across = _frequencies(padded)
    mask = np.outer(_bell(down, sigma_y), _bell(across, sigma_x)) ** STEEPNESS
    return _filter(padded, mask)[margin : margin + plane.shape[0], margin : margin + plane.shape[1]]


def _screen(plane: NDArray[np.uint8], peaks: Sequence[Peak]) -> Picture:
    """The part of the picture that lies under the notches.

    Mirroring would turn the screen's angle, so the picture's fine part is padded with zeros
    instead, and the screen found near an edge is scaled up by the share of it that was missing.
    """
    width = NOTCH_WIDTH * peaks[0].frequency
    margin = _reach(width, plane)
    coarse_width = STEEPNESS**0.5 * min(peak.frequency for peak in peaks) / 4
    padded = np.pad(plane - _low_pass(plane, coarse_width, coarse_width), _padding(plane, margin))
    down, across = _frequencies(padded)
    kept = np.ones((len(down), len(across)), np.float32)
    for peak in peaks:
        own_width = min(width, NOTCH_WIDTH * peak.frequency)
        upper, lower = (
            np.outer(
                _bell(down - sign * peak.down, own_width),
                _bell(across - sign * peak.across, own_width),
            )
            for sign in (1, -1)
        )
        kept *= 1 - np.maximum(upper, lower)
    present = np.pad(np.ones(plane.shape, np.float32), _padding(plane, margin))
    share = _filter(present, np.outer(_bell(down, width), _bell(across, width)))
    picture = np.s_[margin : margin + plane.shape[0], margin : margin + plane.shape[1]]
    return _filter(padded, 1 - kept)[picture] / share[picture]


def _reach(sigma: float, plane: NDArray[np.uint8]) -> int:
    """How far, in pixels, a Gaussian of this width in the spectrum spreads: four deviations."""
    return min(math.ceil(4 / (2 * math.pi * sigma)), max(plane.shape))


def _padding(plane: NDArray[np.uint8], margin: int) -> list[tuple[int, int]]:
    """At least `margin` all round, up to sides that the FFT is quick on."""
    return [(margin, margin + -(side + 2 * margin) % 64) for side in plane.shape]


def _frequencies(picture: Picture) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    return np.fft.fftfreq(picture.shape[0]), np.fft.rfftfreq(picture.shape[1])


def _bell(frequencies: NDArray[np.floating], sigma: float) -> Picture:
    """A Gaussian on a frequency axis, which wraps round."""
    return np.asarray(np.exp(-0.5 * (((frequencies + 0.5) % 1 - 0.5) / sigma) ** 2), np.float32)


def _filter(picture: Picture, mask: NDArray[np.floating]) -> Picture:
    return np.asarray(np.fft.irfft2(np.fft.rfft2(picture) * mask), np.float32)
