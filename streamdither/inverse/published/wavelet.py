"""After Neelamani, Nowak and Baraniuk, "WInHD: Wavelet-based Inverse Halftoning via Deconvolution".

Kite and others model the quantiser of error diffusion as a gain K plus white noise n. With H the
diffusion matrix, the dots y of a picture x are then

    y = (K x + (1 - H) n) / (1 + (K - 1) H).

Undoing that filter leaves x in noise of known colour, (1 - H) n / K, which is shrunk away in an
undecimated wavelet transform: a hard threshold makes a pilot, and the pilot steers a Wiener filter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Picture = NDArray[np.float32]
Spectrum = NDArray[np.complex64]

# Daubechies' four taps, of unit sum.
LOW_PASS = np.array([1 + 3**0.5, 3 + 3**0.5, 3 - 3**0.5, 1 - 3**0.5]) / 8
HIGH_PASS = LOW_PASS[::-1] * (1, -1, 1, -1)
SCALES = 3
NOISE = 70.0  # the standard deviation of n, in grey levels
TILE = 320  # the side that is transformed at once, which bounds the memory
MARGIN = 32  # the part of each side that only gives context


class Model(NamedTuple):
    """A diffusion matrix, whose pixel is mid-way along the top row, and its gain K."""

    weights: tuple[tuple[int, ...], ...]
    gain: float


MODELS = {
    "floyd-steinberg": Model(((0, 0, 7), (3, 5, 1)), 2.03),
    "jarvis-judice-ninke": Model(((0, 0, 0, 7, 5), (3, 5, 7, 5, 3), (1, 3, 5, 3, 1)), 4.45),
}


class Subband(NamedTuple):
    """A wavelet's frequency response, and the standard deviation of the noise that passes it."""

    response: Spectrum
    noise: float


def wavelet(
    plane: NDArray[np.uint8], *, matrix: str = "floyd-steinberg", shrinkage: float = 3.0
) -> NDArray[np.uint8]:
    """Undither `matrix`'s dots. The pilot drops coefficients under `shrinkage` times the noise."""
    model = MODELS[matrix]
    height, width = plane.shape
    rows, columns = (min(TILE, -(-side // MARGIN) * MARGIN + 2 * MARGIN) for side in plane.shape)
    diffusion = _diffusion_response(model, (rows, columns))
    deblur = (1 + (model.gain - 1) * diffusion) / model.gain
    subbands = _subbands(NOISE * (1 - diffusion) / model.gain, (rows, columns))

    padded = np.pad(plane, ((MARGIN, rows), (MARGIN, columns)), "reflect")
    out = np.empty(plane.shape, np.uint8)
    for top in range(0, height, rows - 2 * MARGIN):
        for left in range(0, width, columns - 2 * MARGIN):
            dots = padded[top : top + rows, left : left + columns].astype(np.float32)
            tile = _shrink(_forward(dots) * deblur, subbands, shrinkage)[
                MARGIN:-MARGIN, MARGIN:-MARGIN
            ]
            tile = tile[: height - top, : width - left]
            out[top : top + tile.shape[0], left : left + tile.shape[1]] = np.clip(
                np.rint(tile), 0, 255
            )
    return out


def _shrink(noisy: Spectrum, subbands: list[Subband], shrinkage: float) -> Picture:
    """In a tight frame, synthesis is analysis reversed: take away each subband's unwanted share."""
    details = [_backward(noisy * band.response) for band in subbands]
    pilot, estimate = noisy.copy(), noisy.copy()
    for band, detail in zip(subbands, details, strict=True):
        pilot -= _forward(detail * (np.abs(detail) < shrinkage * band.noise)) * band.response.conj()
    for band, detail in zip(subbands, details, strict=True):
        noise_share = band.noise**2 / (_backward(pilot * band.response) ** 2 + band.noise**2)
        estimate -= _forward(detail * noise_share) * band.response.conj()
    return _backward(estimate)


def _diffusion_response(model: Model, shape: tuple[int, int]) -> Spectrum:
    weights = np.array(model.weights, np.float32)
    impulse = np.zeros(shape, np.float32)
    impulse[: weights.shape[0], : weights.shape[1]] = weights / weights.sum()
    return _forward(np.roll(impulse, -(weights.shape[1] // 2), axis=1))


def _subbands(noise: Spectrum, shape: tuple[int, int]) -> list[Subband]:
    """The three orientations of each scale, given the filter that colours unit white noise."""
    down, across = np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])[None, :]
    coarse = np.ones(noise.shape, np.complex64)
    subbands = []
    for scale in range(SCALES):
        low_down, high_down = (_response(taps, down * 2**scale) for taps in (LOW_PASS, HIGH_PASS))
        low_across, high_across = (
            _response(taps, across * 2**scale) for taps in (LOW_PASS, HIGH_PASS)
        )
        for orientation in (
            low_down * high_across,
            high_down * low_across,
            high_down * high_across,
        ):
            response = coarse * orientation
            subbands.append(
                Subband(response, float(np.sqrt(np.sum(_backward(response * noise) ** 2))))
            )
        coarse = coarse * low_down * low_across
    return subbands


def _response(taps: NDArray[np.float64], frequencies: NDArray[np.floating]) -> Spectrum:
    return np.asarray(np.polyval(taps[::-1], np.exp(-2j * np.pi * frequencies)), np.complex64)


def _forward(picture: Picture) -> Spectrum:
    return np.asarray(np.fft.rfft2(picture), np.complex64)


def _backward(spectrum: Spectrum) -> Picture:
    return np.asarray(np.fft.irfft2(spectrum), np.float32)
