"""Loss models. Each says which of a frame's units are lost, whatever those units are."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Mask


class LossModel(Protocol):
    def draw(self, count: int, random: np.random.Generator) -> Mask:
        """The fate of the next `count` units: True where one is lost."""


@dataclass
class GilbertElliott:
    """A channel with a good and a bad state (Gilbert, 1960; Elliott, 1963).

    The four chances are netem's p, r, 1-h and 1-k, in that order.
    """

    to_bad: float
    to_good: float
    loss_when_bad: float = 1
    loss_when_good: float = 0
    _bad: bool | None = None  # the state of the last unit, so that bursts cross frames

    @classmethod
    def with_mean(cls, loss: float, burst: float | None = None) -> Self:
        """By mean loss and mean run of lost units. With no `burst`, losses are independent."""
        if burst is None or loss == 1:
            return cls(loss, 1 - loss)
        if loss > burst / (burst + 1):
            raise StreamditherError(
                f"a loss of {100 * loss:g}% cannot come in bursts as short as {burst:g};"
                f" give a burst of {np.ceil(100 * loss / (1 - loss)) / 100:g} or more"
            )
        return cls(min(1, loss / (1 - loss) / burst), 1 / burst)

    def draw(self, count: int, random: np.random.Generator) -> Mask:
        if count == 0:
            return np.zeros(0, bool)
        bad = self._states(count, random)
        if (self.loss_when_bad, self.loss_when_good) == (1, 0):
            return bad
        chance = random.random(count, np.float32)
        return np.where(bad, chance < self.loss_when_bad, chance < self.loss_when_good)

    def _states(self, count: int, random: np.random.Generator) -> Mask:
        """Draws the length of each stay in a state, so that rare losses cost little."""
        share_bad = self.to_bad / (self.to_bad + self.to_good) if self.to_bad else 0
        chance_bad = {None: share_bad, False: self.to_bad, True: 1 - self.to_good}[self._bad]
        first = bool(random.random() < chance_bad)
        leaving = [self.to_good, self.to_bad] if first else [self.to_bad, self.to_good]
        ends = np.zeros(1, np.int64)
        while ends[-1] < count:
            pairs = int(count * min(leaving)) + 1
            stays = random.geometric(np.maximum(leaving, np.finfo(float).tiny), (pairs, 2))
            ends = np.append(ends, ends[-1] + np.minimum(stays, count).cumsum())
        states = np.tile([first, not first], len(ends) // 2).repeat(np.diff(ends.clip(max=count)))
        self._bad = bool(states[-1])
        return states


@dataclass
class Replay:
    """A recorded trace, which starts again when it runs out."""

    trace: Mask
    _position: int = 0

    def draw(self, count: int, random: np.random.Generator) -> Mask:
        start, self._position = self._position, (self._position + count) % len(self.trace)
        if start + count <= len(self.trace):
            return self.trace[start : start + count]
        return np.resize(np.roll(self.trace, -start), count)
