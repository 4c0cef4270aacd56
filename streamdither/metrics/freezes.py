"""Finds the frames in which a picture stands still while its reference moves on."""

import numpy as np

from streamdither.frame import Plane
from streamdither.metrics.psnr import squared_error

LEAST_MOVEMENT = 0.5  # mean squared change of the reference; rounding alone makes less


class FreezeDetector:
    def __init__(self) -> None:
        self._at_last_change: tuple[Plane, Plane] | None = None

    def is_frozen(self, reference: Plane, picture: Plane) -> bool:
        """Whether the picture is an exact repeat, though the reference has moved since it came."""
        if self._at_last_change is None or not np.array_equal(self._at_last_change[1], picture):
            self._at_last_change = reference, picture
            return False
        return squared_error(self._at_last_change[0], reference).mean >= LEAST_MOVEMENT
