"""Brightness, contrast, gamma and sharpness. In YUV they work on luma."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Format, Frame
from streamdither.picture.colour import NEUTRAL, luma_range
from streamdither.picture.convert import convert
from streamdither.picture.samples import look_up, rescale

CLIPPED_SHARE = 0.005  # of the pixels at each end, so that a speck does not set the range
NARROWEST_RANGE = 0.25  # stretching less than this to the whole would show only noise
MEMORY = 0.98  # of the histogram, from frame to frame, where the clip cannot be seen ahead


@dataclass(frozen=True)
class ToneCurve:
    """From black 0 to white 1:

    stretched = (in - black_point) / (white_point - black_point)
    out = ((stretched - 1/2) * contrast + 1/2 + brightness) ** (1 / gamma)
    """

    brightness: float = 0
    contrast: float = 1
    gamma: float = 1
    black_point: float = 0
    white_point: float = 1

    def apply(self, frame: Frame) -> Frame:
        """Chroma follows the contrast, as it does in RGB."""
        black, span = luma_range(frame.colour) if frame.format is Format.YUV420 else (0, 255)
        stretch = 1 / (self.white_point - self.black_point)
        tones = ((np.arange(256) - black) / span - self.black_point) * stretch
        tones = (tones - 0.5) * self.contrast + 0.5 + self.brightness
        curve = np.rint(black + span * tones.clip(0, 1) ** (1 / self.gamma)).astype(np.uint8)
        if frame.palette is not None:
            return replace(frame, palette=curve[frame.palette])
        gain = self.contrast * stretch
        chroma = (rescale(plane, gain, NEUTRAL * (1 - gain)) for plane in frame.planes[1:])
        return replace(frame, planes=(look_up(frame.planes[0], curve), *chroma), halftoning=None)


class ToneRange:
    """Finds the black and white points of the frames that it is shown."""

    def __init__(self, frames: Iterable[Frame] = ()) -> None:
        self._counts = sum(map(_histogram, frames), np.zeros(256))

    def follow(self, frame: Frame) -> None:
        """Take one more frame in, and slowly forget the old ones."""
        self._counts = MEMORY * self._counts + _histogram(frame)

    def points(self) -> tuple[float, float]:
        darker = np.cumsum(self._counts)
        if not darker[-1]:
            return 0, 1
        shares = np.array([CLIPPED_SHARE, 1 - CLIPPED_SHARE])
        black, white = (np.searchsorted(darker, shares * darker[-1]) / 255).tolist()
        if white - black < NARROWEST_RANGE:
            # Each end gives way in proportion to its room, so a flat picture keeps its tone.
            black *= (1 - NARROWEST_RANGE) / (1 - (white - black))
            white = min(black + NARROWEST_RANGE, 1)
        return black, white


def sharpen(frame: Frame, amount: float) -> Frame:
    """An unsharp mask, out = in + amount * (in - blurred), for any frame but an indexed one."""
    samples = np.atleast_3d(frame.planes[0]).astype(np.float32)
    if frame.alpha is None:
        blurred = _blurred(samples)
    else:  # what cannot be seen must not draw a line around what can
        weights = frame.alpha[..., None] + np.float32(1e-3)
        blurred = _blurred(samples * weights) / _blurred(weights)
    samples += np.float32(amount) * (samples - blurred)
    sharp = np.rint(samples).clip(0, 255).astype(np.uint8).reshape(frame.planes[0].shape)
    return replace(frame, planes=(sharp, *frame.planes[1:]), halftoning=None)


def _blurred(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """By the binomial filter 1 4 6 4 1, each way: a Gaussian with a sigma of one pixel."""
    samples = np.pad(samples, ((2, 2), (2, 2), (0, 0)), "edge")
    for _ in range(4):
        samples = samples[1:] + samples[:-1]
        samples = samples[:, 1:] + samples[:, :-1]
    return samples / np.float32(256)


def _histogram(frame: Frame) -> NDArray[np.float64]:
    grey = convert(frame, Format.GREY).planes[0].ravel()
    weights = None if frame.alpha is None else frame.alpha.ravel()
    return np.bincount(grey, weights, 256).astype(np.float64)
