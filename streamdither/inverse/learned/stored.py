"""Reads the arrays that scripts/training wrote."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamdither.errors import StreamditherError
from streamdither.scanline.memory import aligned_zeros

FOLDER = Path(__file__).parent / "weights"
VERSION = 1


@cache
def learned(name: str) -> dict[str, NDArray[Any]]:
    with np.load(FOLDER / f"{name}.npz") as stored:
        arrays = dict(stored)
    if arrays.pop("version") != VERSION:
        raise StreamditherError(
            f"the {name} weights are of another version; reinstall streamdither"
        )
    return arrays


def aligned(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """A copy that starts on a cache line, so that no vector straddles two."""
    copy = aligned_zeros(values.shape, dtype)
    copy[...] = values
    return copy
