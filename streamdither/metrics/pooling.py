"""Pools a figure over the frames of a clip, in memory that does not grow with its length."""

import math
from collections import Counter

import numpy as np

DIGITS = 6  # significant ones, to which a percentile tells values apart


class Pooled:
    """The mean and percentiles. No value counts for more than `cap`, unless every value does."""

    def __init__(self, cap: float = math.inf) -> None:
        self._cap, self._total, self._least = cap, 0.0, math.inf
        self._counts: Counter[float] = Counter()

    def add(self, value: float) -> None:
        self._total += min(value, self._cap)
        self._least = min(self._least, value)
        self._counts[float(f"{min(value, self._cap):.{DIGITS}g}")] += 1

    def mean(self) -> float | None:
        return max(self._total / self._counts.total(), self._least) if self._counts else None

    def percentile(self, percent: float) -> float | None:
        """Between the two nearest values, as numpy has it."""
        if not self._counts:
            return None
        values, counts = zip(*sorted(self._counts.items()), strict=True)
        rank = (sum(counts) - 1) * percent / 100
        places = np.searchsorted(np.cumsum(counts), (math.floor(rank), math.ceil(rank)), "right")
        below, above = (values[place] for place in places)
        return max(float(below + (above - below) * (rank % 1)), self._least)
