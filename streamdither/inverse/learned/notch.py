"""Takes out whatever repeats, window by window, and keeps the detail that lies between the peaks.

A screen's angle and pitch need not be known, and may differ from place to place.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdither.inverse.learned.network_inputs import Floats

WINDOW, HOP = 64, 32
PEAK_WIDTH, FLOOR_WIDTH = 0.6, 4.0  # deviations of the two smoothings of a spectrum, in bins
PROMINENCE = 1.5  # over the floor, up to which a bin is left whole
LOWEST_FREQUENCY = 0.08  # cycles a pixel; slower waves belong to the picture

_SINE = np.sin(np.pi * (np.arange(WINDOW) + 0.5) / WINDOW)
TAPER = np.outer(_SINE, _SINE).astype(np.float32)  # its squares add up to 1 where windows overlap
_FREQUENCIES = np.fft.fftfreq(WINDOW)
IS_FAST = np.hypot(_FREQUENCIES[:, None], _FREQUENCIES) >= LOWEST_FREQUENCY


def notched(plane: Floats) -> Floats:
    if np.ptp(plane) < 1:  # as a grey picture's chroma is
        return plane
    height, width = plane.shape
    margins = [(HOP, HOP + -side % HOP) for side in plane.shape]
    windows = sliding_window_view(np.pad(plane, margins, "symmetric"), TAPER.shape)[::HOP, ::HOP]
    spectra = np.fft.fft2((windows - windows.mean((2, 3), keepdims=True)) * TAPER)
    power = (
        _smoothed(_with_neighbours(np.square(np.abs(spectra), dtype=np.float32)), PEAK_WIDTH) + 1
    )
    floor = np.exp(_smoothed(np.log(power), FLOOR_WIDTH))
    spectra *= np.maximum(1 - PROMINENCE * floor / power, 0) * IS_FAST
    patterns = np.fft.irfft2(spectra[..., : WINDOW // 2 + 1]) * TAPER
    bands = patterns[1:, :, :HOP] + patterns[:-1, :, HOP:]
    cells = bands[:, 1:, :, :HOP] + bands[:, :-1, :, HOP:]
    pattern = cells.swapaxes(1, 2).reshape(len(cells) * HOP, -1)
    return np.asarray(plane - pattern[:height, :width], np.float32)


def _with_neighbours(power: Floats) -> Floats:
    """One window's spectrum is too noisy to tell a peak from chance."""
    padded = np.pad(power, ((1, 1), (1, 1), (0, 0), (0, 0)), "edge")
    tall = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return np.asarray(tall[:, :-2] + 2 * tall[:, 1:-1] + tall[:, 2:], np.float32)


def _smoothed(spectra: Floats, deviation: float) -> Floats:
    """By a Gaussian that wraps round, as frequencies do."""
    bell = np.exp(-0.5 * (WINDOW * _FREQUENCIES / deviation) ** 2)
    bins = np.arange(WINDOW)
    matrix = (bell / bell.sum())[bins[:, None] - bins].astype(np.float32)
    return np.asarray(matrix @ spectra @ matrix, np.float32)
