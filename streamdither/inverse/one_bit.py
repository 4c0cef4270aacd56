"""Hands the regions that provably are 1-bit dither to the methods that were made for it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdither.frame import Mask, Plane, Region
from streamdither.inverse.detection.detector import Detector, Finding
from streamdither.inverse.detection.tones import TwoColours, two_colours
from streamdither.inverse.holes import patched
from streamdither.inverse.methods import function_of
from streamdither.inverse.regions import BLOCK, apart, block_means, grown, mixed
from streamdither.inverse.steadier import Steadier
from streamdither.picture.samples import look_up

SMALLEST_REGION = 16  # blocks; in fewer, the kind of dither cannot be told
LIKELY = 128
BORDER = 3  # pixels beside text or line art, which only the blind network knows to keep apart
MOST_DISAGREEMENT = 0.07  # with the blind network, in a block, as a share of the two colours' gap
NEARLY_ALL = 0.97

Corner = tuple[int, int]


class OneBitRegion(NamedTuple):
    place: tuple[slice, slice]
    inside: Mask
    colours: TwoColours
    finding: Finding

    @property
    def corner(self) -> Corner:
        return self.place[0].start, self.place[1].start

    def is_all_of(self, picture: Plane) -> bool:
        """Whether the picture has nothing else, but for bars of its two colours."""
        dots = self.colours.dots
        if self.colours.others.any():
            return False
        changes = np.count_nonzero(np.diff(picture[::BLOCK, :, 1] >> 7))
        own = np.count_nonzero(np.diff(dots[::BLOCK]) * self.inside[::BLOCK, 1:])
        return bool(own >= NEARLY_ALL * changes > 0)


class OneBitRestorer:
    """For the frames of one clip."""

    def __init__(self, method: str, steady: bool) -> None:
        self.method, self._steady = method, steady
        self._detectors: dict[Corner, Detector] = defaultdict(Detector)
        self._steadiers: dict[Corner, Steadier] = defaultdict(Steadier)

    def regions(self, picture: Plane, chances: Plane, labels: np.ndarray) -> list[OneBitRegion]:
        """Those with two colours and nothing between, in a pattern that is known."""
        examined = (self.examine(picture, *each) for each in _candidates(chances, labels))
        regions = [region for region in examined if region]
        for memory in self._detectors, self._steadiers:
            for corner in memory.keys() - {region.corner for region in regions}:
                del memory[corner]
        return regions

    def examine(
        self, picture: Plane, place: tuple[slice, slice], inside: Mask
    ) -> OneBitRegion | None:
        if not (colours := two_colours(picture[place], inside)):
            return None
        detector = self._detectors[place[0].start, place[1].start]
        finding = detector.examine_dots(colours.dots * grown(inside, BORDER))
        if finding is None:
            return None
        interior = ~(grown(~(inside | colours.others), BORDER) | colours.others)
        return OneBitRegion(place, interior, colours, finding)

    def tones(self, region: OneBitRegion) -> Plane:
        """As RGB, for the whole of its place."""
        dots, others, dark, light = region.colours
        halftone = replace(region.finding.halftones[0], dots=dots)
        shares = function_of(self.method)(patched(halftone, others) if others.any() else halftone)
        if self._steady:
            shares = self._steadiers[region.corner].steadied(shares, 255)
        ramps = np.rint(np.linspace(dark, light, 256)).astype(np.uint8)
        return np.dstack([look_up(shares, ramp.copy()) for ramp in ramps.T])

    def improved(self, blind: Plane, region: OneBitRegion) -> Plane:
        """The blind tones of its place, with exact ones wherever the two roughly agree.

        Where they do not, the region holds some other dither too.
        """
        exact, gaps = self.tones(region), np.abs(region.colours.light - region.colours.dark)
        one, other = (tones[..., gaps.argmax()] for tones in (exact, blind))
        disagreement = block_means(apart(one, other) * region.inside)
        agrees = Region(disagreement < MOST_DISAGREEMENT * gaps.max(), BLOCK).pixels(one.shape)
        return mixed(blind, exact, (region.inside & agrees) * np.uint8(255))


def _candidates(chances: Plane, labels: np.ndarray) -> Iterator[tuple[tuple[slice, slice], Mask]]:
    """The box around each large region, and which of its pixels are dithered."""
    sizes = np.bincount(labels.ravel())
    for label in np.flatnonzero(sizes[1:] >= min(SMALLEST_REGION, labels.size)) + 1:
        blocks = grown(labels == label)
        rows, columns = (np.flatnonzero(blocks.any(axis=axis)) for axis in (1, 0))
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        place = _in_pixels(box[0]), _in_pixels(box[1])
        likely = chances[place] >= LIKELY
        yield place, likely & Region(blocks[box], BLOCK).pixels(likely.shape)


def _in_pixels(blocks: slice) -> slice:
    return slice(BLOCK * blocks.start, BLOCK * blocks.stop)
