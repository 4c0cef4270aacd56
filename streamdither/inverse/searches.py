"""Says when to search a clip again for what is slow to find and seldom changes."""

import numpy as np

from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.regions import block_means

FRAMES_PER_SEARCH = 25
LEAST_CUT = 6  # mean change of the blocks' means, in grey levels; other dots alone make about 1
SUDDEN = 2  # times the change of the frame before


class SearchSchedule:
    """At a cut, and now and then. Change that lasts is motion."""

    def __init__(self) -> None:
        self._means: Floats | None = None
        self._change, self._frames_left = 0.0, 0

    def is_due(self, picture: Plane) -> bool:
        """For each frame in turn."""
        earlier, self._means = self._means, block_means(picture)
        least = max(LEAST_CUT, SUDDEN * self._change)
        if earlier is not None and earlier.shape == self._means.shape:
            self._change = float(np.abs(self._means - earlier).mean())
            self._frames_left -= 1
            if self._frames_left and self._change < least:
                return False
        self._frames_left = FRAMES_PER_SEARCH
        return True
