"""From RGB to the planes that are dithered one by one, and from their dots to palette indices."""

import itertools

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.picture.colour import LUMA_WEIGHTS
from streamdither.picture.light import to_light
from streamdither.picture.samples import weigh
from streamdither.scanline.jit import kernel
from streamdither.scanline.vector import load, store

LIGHT_STEPS = 2**15

# Cyan, magenta, yellow and black, from black's angle: at 45 degrees the customary 15, 75, 0, 45.
INK_ANGLES = (-30, 30, -45, 0)
# An index's bits, from the highest, say where there is no cyan, magenta, yellow and black.
INK_PALETTE = np.array(
    [np.multiply(bare[:3], 255 * bare[3]) for bare in itertools.product((0, 1), repeat=4)], np.uint8
)


def luminance(rgb: Plane, formula: str, linear: bool = False) -> Plane:
    """With `linear`, the formula mixes amounts of light, and the result is coded again."""
    if formula == "hsl":
        red, green, blue = np.moveaxis(rgb, 2, 0)
        most = np.maximum(np.maximum(red, green), blue)
        least = np.minimum(np.minimum(red, green), blue)
        rgb, formula = np.dstack((most, least, least)), "ends"
    weights = np.array(LUMA_WEIGHTS.get(formula, (0.5, 0.5, 0)))
    if not linear:
        return weigh(rgb, np.append(weights, 0).astype(np.float32))
    light = to_light(np.arange(256) / 255) * LIGHT_STEPS
    # Three rounded terms can add up to a little more than white.
    coded = ((light[1:] + light[:-1]) / 2).searchsorted(np.arange(LIGHT_STEPS + 3)).astype(np.uint8)
    grey = np.empty(rgb.shape[:2], np.uint8)
    _weigh_light(
        rgb.ravel(), np.rint(np.outer(weights, light)).astype(np.uint32), coded, grey.ravel()
    )
    return grey


@kernel
def _weigh_light(rgb: Plane, light: NDArray[np.uint32], coded: Plane, grey: Plane) -> None:
    for at in range(len(grey)):
        grey[at] = coded[
            light[0, rgb[3 * at]] + light[1, rgb[3 * at + 1]] + light[2, rgb[3 * at + 2]]
        ]


def split(rgb: Plane) -> list[Plane]:
    planes = np.empty((3, *rgb.shape[:2]), np.uint8)
    _split(rgb.ravel(), planes.reshape(3, -1))
    return list(planes)


@kernel
def _split(rgb: Plane, planes: Plane) -> None:
    red, green, blue = planes[0], planes[1], planes[2]
    for at in range(len(red)):
        red[at], green[at], blue[at] = rgb[3 * at], rgb[3 * at + 1], rgb[3 * at + 2]


def separate_inks(rgb: Plane) -> list[Plane]:
    """The paper that C, M, Y and K each leave bare. Black does all that it can: R = C * K."""
    channels = split(rgb)
    black = np.maximum.reduce(channels)
    scale = 255 / np.maximum(black, 1, dtype=np.float32)
    inks = [np.where(black, channel * scale + 0.5, 255).astype(np.uint8) for channel in channels]
    return [*inks, black]


def indices_of(planes: list[Plane], levels: int) -> Plane:
    """Each plane's level is a digit of the index, the first plane's the highest."""
    indices = np.zeros_like(planes[0])
    for dots in planes:
        _append_digits(indices.ravel(), dots.ravel(), np.uint8(levels - 1))
    return indices


@kernel
def _append_digits(indices: Plane, dots: Plane, top_level: np.uint8) -> None:
    for at in range(len(indices)):
        level = np.uint16(dots[at] * top_level + 127) // np.uint16(255)
        indices[at] = indices[at] * (top_level + 1) + level


def paint(indices: Plane, palette: Plane) -> Plane:
    """The RGB picture that indices stand for."""
    padded = np.zeros((256, 4), np.uint8)
    padded[: len(palette), :3] = palette
    rgb = np.empty(3 * indices.size + 1, np.uint8)
    _paint(indices.ravel(), padded, rgb)
    return rgb[:-1].reshape(*indices.shape, 3)


@kernel
def _paint(indices: Plane, padded: Plane, rgb: Plane) -> None:
    """Four bytes are one move, and the next pixel covers the fourth."""
    for at in range(len(indices)):
        store(rgb, 3 * at, load(padded, 4 * indices[at], 4))
