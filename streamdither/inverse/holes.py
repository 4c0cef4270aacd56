"""Stands in for lost dots, so that the methods see no edge around a hole."""

from dataclasses import replace

import numpy as np

from streamdither.frame import Frame, Mask, Plane
from streamdither.halftoning.api import halftone as dither
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned.network_inputs import Floats, binomial_blur

ENOUGH_KNOWN = 0.7  # the share of a blur's weight that must fall on known dots to trust it alone


def lost_dots(frame: Frame, number: int) -> Mask | None:
    """Where a plane's dots are unknown: damaged, or hidden by full transparency."""
    shape, subsampling = frame.planes[number].shape, frame.subsampling(number)
    masks = []
    if frame.damage is not None and is_damaged(frame):
        masks.append(frame.damage.pixels(shape, subsampling))
    if frame.alpha is not None and not frame.alpha.all():
        masks.append(frame.alpha[::subsampling, ::subsampling] == 0)
    return np.logical_or.reduce(masks) if masks else None


def is_damaged(frame: Frame) -> bool:
    return frame.damage is not None and bool(frame.damage.blocks.any())


def blanked(samples: Plane, lost: Mask) -> Plane:
    """With one known value in place of the lost ones, whose own values must sway nothing."""
    known = samples[np.unravel_index(lost.argmin(), lost.shape)]
    return np.where(lost if samples.ndim == 2 else lost[..., None], known, samples)


def filled(picture: Plane, lost: Mask) -> Plane:
    """An RGB picture with the tones around each hole carried smoothly across it."""
    out = picture.copy()
    known = (~lost).astype(np.float32)
    for channel in np.moveaxis(out, 2, 0):  # one at a time, since a page's floats are large
        channel[lost] = np.rint(_spread(channel * known, known)[lost]).clip(0, 255)
    return out


def patched(halftone: KnownDither, lost: Mask) -> KnownDither:
    """With the tones around each hole carried across it, and dithered like the rest."""
    known = (~lost).astype(np.float32)
    tones = _spread(halftone.dots * known, known)
    if halftone.mask is not None:
        steps_up = np.floor(tones / halftone.step + 1 - halftone.thresholds())
        tones = steps_up * np.float32(halftone.step)
    patch = np.rint(tones).clip(0, 255).astype(np.uint8)
    if halftone.mask is None and halftone.step == 255:
        patch = dither(patch)
    return replace(halftone, dots=np.where(lost, patch, halftone.dots))


def _spread(weighted: Floats, weights: Floats) -> Floats:
    """The local mean of what is known, from further and further away where little is."""
    weighted, weights = binomial_blur(weighted), binomial_blur(weights)
    if weights.min() >= ENOUGH_KNOWN or weights.size == 1:
        return np.asarray(weighted / np.maximum(weights, 1e-20), np.float32)
    height, width = weights.shape
    coarse = _spread(2 * weighted[::2, ::2], 2 * weights[::2, ::2])
    coarse = binomial_blur(coarse.repeat(2, axis=0).repeat(2, axis=1)[:height, :width])
    coarse *= np.maximum(ENOUGH_KNOWN - weights, 0)
    coarse += weighted
    coarse /= np.maximum(weights, ENOUGH_KNOWN)
    return coarse
