"""What the network is shown. Training and the product share this, so they cannot drift apart."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

#: The kinds of dither that the network holds biases for, in the order of its tables.
FAMILIES = (
    "unknown",
    "floyd-steinberg",
    "serpentine",
    "wide",
    "atkinson",
    "ordered",
    "palette",
    "bayer",
)
INPUT_PLANES = 5
BLUR_REACH = 2
REFINEMENTS = 2  # rounds that take an ordered mask's pattern out of the first blur
REACH = BLUR_REACH * (1 + REFINEMENTS)
DOUBT = 0.125  # in steps: how wrong that blur is taken to be
PUSH = 0.45


def binomial_blur(plane: Floats) -> Floats:
    """Filter by (1 4 6 4 1) / 16 both ways, with mirrored borders."""
    blurred = np.pad(plane, BLUR_REACH, mode="reflect")
    for _ in range(2 * BLUR_REACH):
        blurred = blurred[1:] + blurred[:-1]
        blurred = blurred[:, 1:] + blurred[:, :-1]
    return blurred / np.float32(16**BLUR_REACH)


def network_inputs(
    dots: Floats, steps: Floats, thresholds: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Return (inputs, guess, scale): the picture is guess + scale * network(inputs).

    The arguments are planes from 0 to 1: the dots, each dot's distance to the next level, and any
    ordered mask. Measuring detail in steps lets one network serve any number of levels.
    """
    tone, scale = binomial_blur(dots), binomial_blur(steps)
    surprise = margin = np.zeros_like(dots)
    if thresholds is not None:
        highest = dots + thresholds * scale
        for _ in range(REFINEMENTS):
            push = PUSH * scale * _surprise((highest - tone) / scale)
            tone = binomial_blur(_within_a_step(tone, dots, scale) + push)
        headroom = (highest - tone) / scale
        surprise = _surprise(headroom)
        margin = np.clip(4 * (headroom - (dots > tone)), -1.5, 1.5)  # to the nearer bound
    planes: list[NDArray[np.floating]] = [
        2 * (dots - tone) / scale,
        4 * tone - 2,
        1 - scale,
        4 * surprise,
        margin,
    ]
    return (
        np.stack(planes, axis=-1).astype(np.float32, copy=False),
        _within_a_step(tone, dots, scale),
        scale,
    )


def _within_a_step(tone: Floats, dots: Floats, step: Floats) -> Floats:
    """Detail of more than a step cannot be dither, so it is kept."""
    return np.clip(tone, dots - step, dots + step)


def _surprise(headroom: Floats) -> Floats:
    """From 1, where a dot says the tone is surely higher, to -1. It allows a headroom of 0 to 1."""
    too_low, too_high = (headroom - 1) / (2 * DOUBT) + 0.5, 0.5 - headroom / (2 * DOUBT)
    surprise: Floats = np.clip(too_low, 0, 1) - np.clip(too_high, 0, 1)
    return surprise


def palette_steps(colours: NDArray[np.uint8]) -> Floats:
    """The mean distance from each of (N, channels) colours to its two nearest, from 0 to 1."""
    offsets = colours[:, None].astype(np.float32) - colours[None]
    distances = np.sort(np.sqrt(np.mean(offsets**2, axis=-1)), axis=1)
    nearest = distances[:, 1:3] if len(colours) > 1 else distances
    steps: Floats = np.maximum(nearest.mean(axis=1), 4) / np.float32(255)
    return steps
