"""One dithered plane, with what is known of how it was made."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats


@dataclass(frozen=True, eq=False)
class KnownDither:
    dots: Plane
    family: str  # one of network_inputs.FAMILIES
    step: float = 255  # between neighbouring levels; for a palette, the mean
    mask: Floats | None = None  # an ordered dither's thresholds from 0 to 1, tiled from the corner
    steps: Plane | None = None  # for a palette, each dot's own step

    def thresholds(self) -> Floats:
        """The threshold under every dot: one half, unless the dither is ordered."""
        if self.mask is None:
            return np.full(self.dots.shape, 0.5, np.float32)
        sides = zip(self.dots.shape, self.mask.shape, strict=True)
        rows, columns = (np.arange(length) % period for length, period in sides)
        return np.asarray(self.mask.take(columns, axis=1).take(rows, axis=0), np.float32)

    def bands(self, height: int, reach: int) -> Iterator[tuple[Self, slice, slice]]:
        """Yield (band, its own rows, their place in the plane). Bands overlap by `reach` rows."""
        for top in range(0, len(self.dots), height):
            start, bottom = max(top - reach, 0), min(top + height, len(self.dots))
            rows = slice(start, bottom + reach)
            band = replace(
                self,
                dots=self.dots[rows],
                mask=None if self.mask is None else np.roll(self.mask, -start, axis=0),
                steps=None if self.steps is None else self.steps[rows],
            )
            yield band, slice(top - start, bottom - start), slice(top, bottom)
