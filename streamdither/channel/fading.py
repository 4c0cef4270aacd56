"""Losses measured in time. Every stream meets the same ones, however it is cut into units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Mask

Times = NDArray[np.float64]  # seconds since the first frame

FADES_AT_ONCE = 1024


class Fades:
    """A link that is up and down by turns, for exponentially distributed times.

    It is Gilbert's channel in continuous time.
    """

    def __init__(self, share: float, mean_length: float, random: np.random.Generator) -> None:
        self._share, self._random = share, random
        self._starts_down = bool(random.random() < share)
        stays = (mean_length, mean_length * (1 - share) / share if share else 0)
        self._mean_stays = stays if self._starts_down else stays[::-1]
        # The times of an even number of changes, after the one at which they start.
        self._changes = np.zeros(1)

    def down_at(self, times: Times) -> Mask:
        """The times ascend, here and from call to call."""
        if self._share in (0, 1) or not len(times):
            return np.full(len(times), self._share == 1)
        while self._changes[-1] <= times[-1]:
            passed = max(int(np.searchsorted(self._changes, times[0], "right")) - 1, 0)
            stays = self._random.exponential(self._mean_stays, (FADES_AT_ONCE, 2))
            later = self._changes[-1] + stays.cumsum()
            self._changes = np.append(self._changes[passed - passed % 2 :], later)
        in_first_state = np.searchsorted(self._changes, times, "right") % 2 == 1
        return np.asarray(in_first_state == self._starts_down)


@dataclass(frozen=True)
class Outage:
    """A link that is down from `start` for `length`, and again after each `period`."""

    start: float
    length: float
    period: float | None = None

    def down_at(self, times: Times) -> Mask:
        since = times - self.start
        return (since >= 0) & ((since % self.period if self.period else since) < self.length)


def sending_times(sizes: NDArray[np.int64], start: float, duration: float) -> Times:
    """A frame's units share its time by their sizes. Each is judged at its middle."""
    middles: Times = sizes.cumsum() - sizes / 2
    return start + duration * middles / max(int(sizes.sum()), 1)
