"""How coded sRGB values relate to light, and to what the eye sees."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdither.picture.colour import LUMA_WEIGHTS

Floats = NDArray[np.float32]

# Ottosson's Oklab (2020): from linear sRGB to cone responses, and from their cube roots to L, a, b.
CONES = np.array(
    [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ],
    np.float32,
)
OPPONENTS = np.array(
    [
        [0.2104542553, 0.7936177850, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717662, -0.8086757660],
    ],
    np.float32,
)
# Without stray light the cube root is upright at black, and the darkest grey is far from it.
FLARE = 0.1


def to_light(coded: ArrayLike, precision: type = np.float32) -> NDArray[Any]:
    """sRGB's curve; both sides run from 0 to 1."""
    value: Floats = np.asarray(coded, precision)
    light: Floats = np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)
    return light


def oklab(light: Floats) -> Floats:
    """Of linear RGB, with the channels on the first axis, as seen with some flare."""
    cones = np.einsum("ij,j...->i...", CONES, light)
    roots = np.cbrt(cones + FLARE)
    return np.asarray(np.einsum("ij,j...->i...", OPPONENTS, roots), np.float32)


def darkest_first(palette: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """The palette's indices in order of luma."""
    return np.argsort(palette @ LUMA_WEIGHTS["bt601"], kind="stable").astype(np.uint8)
