"""The arithmetic of YUV's matrices and ranges, from ITU-R BT.601, BT.709 and BT.2020."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Colour

NEUTRAL = 128  # the chroma of grey
LIMITED_BLACK, LIMITED_WHITE = 16, 235  # luma in the limited range
FULL_RANGE = Colour("bt601", full_range=True)  # as in JPEG

LUMA_WEIGHTS = {
    "bt601": (0.299, 0.587, 0.114),
    "bt709": (0.2126, 0.7152, 0.0722),
    "bt2020": (0.2627, 0.6780, 0.0593),
    "mean": (1 / 3, 1 / 3, 1 / 3),
}
LUMINANCES = ("bt601", "bt709", "mean", "hsl")  # the ways to grey that users can choose


def usual_colour(width: int, height: int) -> Colour:
    """What players assume of video that has no tags: BT.709 above standard definition."""
    return Colour("bt709" if width >= 1280 or height > 576 else "bt601")


def luma_range(colour: Colour) -> tuple[int, int]:
    """The sample that is black, and the number of steps from there to white."""
    return (0, 255) if colour.full_range else (LIMITED_BLACK, LIMITED_WHITE - LIMITED_BLACK)


def greys(levels: int) -> NDArray[np.int64]:
    """The values of a halftone's levels: 255 * level / (levels - 1), with halves rounded up."""
    return (510 * np.arange(levels) + levels - 1) // (2 * (levels - 1))


def colour_cube(values: NDArray[Any]) -> NDArray[Any]:
    """Every colour whose channels have these values: (3, N), with blue changing fastest."""
    return np.stack(np.meshgrid(values, values, values, indexing="ij", copy=False)).reshape(3, -1)


@cache
def cube_palette(levels: int) -> NDArray[np.uint8]:
    return np.ascontiguousarray(colour_cube(greys(levels)).T, np.uint8)


def chroma_span(colour: Colour) -> int:
    return 255 if colour.full_range else 224


@cache
def yuv_from_rgb(colour: Colour) -> NDArray[np.float32]:
    """The 3x4 matrix that takes (R, G, B, 1) to (Y, U, V)."""
    return _forward(colour)[:3].astype(np.float32)


@cache
def rgb_from_yuv(colour: Colour) -> NDArray[np.float32]:
    """The 3x4 matrix that takes (Y, U, V, 1) to (R, G, B)."""
    return np.linalg.inv(_forward(colour))[:3].astype(np.float32)


@cache
def yuv_from_yuv(wanted: Colour, given: Colour) -> NDArray[np.float32]:
    """The 3x4 matrix that takes one colour's (Y, U, V, 1) to another's. Y bears on Y alone."""
    return (_forward(wanted) @ np.linalg.inv(_forward(given)))[:3].astype(np.float32)


def _forward(colour: Colour) -> NDArray[np.float64]:
    red, _, blue = LUMA_WEIGHTS[colour.matrix]
    luma = np.array([red, 1 - red - blue, blue])
    u = ((0, 0, 1) - luma) / (2 - 2 * blue)
    v = ((1, 0, 0) - luma) / (2 - 2 * red)
    black, span = luma_range(colour)
    matrix = np.eye(4)
    matrix[:3, :3] = np.array([luma * span, u * chroma_span(colour), v * chroma_span(colour)]) / 255
    matrix[:3, 3] = black, NEUTRAL, NEUTRAL
    return matrix
