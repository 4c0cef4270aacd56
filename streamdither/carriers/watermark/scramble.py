"""Pseudo-random numbers that are part of the formats, and so must not come from numpy."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Scrambled = TypeVar("Scrambled", np.uint64, NDArray[np.uint64])


def scramble(x: Scrambled) -> Scrambled:
    """SplitMix64 (Steele, Lea and Flood): one to one, and each bit moves half of the others."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)


def noise(count: int, seed: int = 0) -> NDArray[np.uint64]:
    """scramble(scramble(seed) + i) for i = 0, 1, 2 and so on."""
    counters = np.arange(count, dtype=np.uint64)
    counters += scramble(np.array([seed], np.uint64))
    return scramble(counters)


def shuffled(count: int, seed: int = 0) -> NDArray[np.intp]:
    """The numbers below `count`, in the order of their `noise`."""
    return np.argsort(noise(count, seed))
