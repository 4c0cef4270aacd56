"""Finds the frames in which a picture stands still while its reference moves on."""

import numpy as np

from streamdither.frame import Plane
from streamdither.metrics.psnr import squared_error

LEAST_MOVEMENT = 0.5  # mean squared change of the reference; rounding alone makes less
GLANCE = 64  # rows apart; those alone show most changes


class FreezeDetector:
    def __init__(self) -> None:
        self._at_last_change: tuple[Plane, Plane] | None = None

    def is_frozen(self, reference: Plane, picture: Plane) -> bool:
        """Whether the picture is an exact repeat, though the reference has moved since it came."""
        if self._at_last_change is None or not _is_same(self._at_last_change[1], picture):
            self._at_last_change = reference, picture
            return False
        return squared_error(self._at_last_change[0], reference).mean >= LEAST_MOVEMENT


def _is_same(one: Plane, other: Plane) -> bool:
    return np.array_equal(one[::GLANCE], other[::GLANCE]) and np.array_equal(one, other)
