"""Takes a clip's frames through one method of concealment."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamdither.concealment.damage import Damage, shrink_between
from streamdither.concealment.method import (
    SQUARE,
    Concealment,
    DamagedPicture,
    Guide,
    apply,
    unknown_vectors,
)
from streamdither.concealment.vectors import searched_motion
from streamdither.frame import BLOCK, Colour, Format, Frame, Mask, Motion, Region
from streamdither.picture.convert import convert
from streamdither.picture.planes import cells, merge, split, subsamplings


class Concealer:
    """Conceals decoded frames in their order."""

    def __init__(self, method: Callable[[], Concealment]) -> None:
        self._methods: dict[Format, Concealment] = defaultdict(method)  # each sees one format
        self._history: list[Frame] = []  # the latest result first
        self._motion: Motion | None = None  # that the method gave the last frame

    def conceal(self, picture: Frame, copy: Frame | None = None) -> Frame:
        method = self._methods[picture.format]
        if picture.damage and picture.damage.blocks.any():
            lost = _touched(picture.damage, picture, BLOCK)
            if not method.uses_copy or (copy and copy.damage and copy.damage.blocks.all()):
                copy = None
            if copy and copy.format is Format.GREY and picture.format is Format.RGB:
                picture = self._repair_by_luma(picture, lost, copy)
            else:
                picture = self._repair(picture, lost, copy)
        else:
            self._motion = None
        kept = max(method.history, 2) if method.uses_motion else method.history
        self._history = [picture, *self._history][:kept]
        return picture

    def _repair_by_luma(self, picture: Frame, lost: Mask, copy: Frame) -> Frame:
        """A grey copy says nothing of red, green or blue alone."""
        given = convert(picture, Format.YUV420, Colour(full_range=True))
        repaired, shape = self._repair(given, lost, copy), picture.planes[0].shape
        # Pixels that the method left alone must not pass through 4:2:0. They are found before
        # the way back to RGB, which smears the chroma of a hole over its neighbours.
        taken = Region(lost).pixels(shape)
        for index, (old, new) in enumerate(zip(given.planes, repaired.planes, strict=True)):
            taken |= Region(old != new, given.subsampling(index)).pixels(shape)
        rgb = np.where(taken[..., None], convert(repaired, Format.RGB).planes[0], picture.planes[0])
        return replace(picture, planes=(rgb,))

    def _repair(self, picture: Frame, lost: Mask, copy: Frame | None) -> Frame:
        method, planes = self._methods[picture.format], split(picture)
        earlier = [split(convert(frame, picture.format, picture.colour)) for frame in self._history]
        before, now, after = unknown_vectors(lost.shape)
        if method.uses_motion and earlier:
            now = searched_motion(planes[0], earlier[0][0], lost)
            if self._motion is not None:
                before = self._motion
            elif len(earlier) > 1:
                before = searched_motion(earlier[0][0], earlier[1][0], np.zeros_like(lost))
        damaged = DamagedPicture(
            planes,
            subsamplings(picture.format),
            lost,
            picture.number,
            earlier[: method.history],
            previous_motion=before,
            motion=now,
            next_motion=after,
            bit_errors=picture.damage.bit_errors if isinstance(picture.damage, Damage) else None,
            undither=lambda: _guide(picture, copy) if copy else None,
        )
        repaired, self._motion = apply(method, damaged), now
        return replace(picture, planes=merge(list(repaired), picture.format))


def _guide(picture: Frame, copy: Frame) -> Guide:
    shrink = shrink_between(picture, copy)
    planes = split(convert(copy, picture.format, picture.colour))
    missing = None
    if copy.damage and copy.damage.blocks.any():
        enlarged = Region(copy.damage.blocks, copy.damage.side * shrink)
        missing = _touched(enlarged, picture, SQUARE)
    return Guide(planes[:1] if copy.format is Format.GREY else planes, shrink, missing)


def _touched(region: Region, picture: Frame, side: int) -> Mask:
    """The squares of `side` that hold any of the region, on a grid that covers whole blocks."""
    grid = cells((picture.height, picture.width), BLOCK)
    if region.side == side == BLOCK and region.blocks.shape == grid:
        return region.blocks.copy()
    mask, fine = region.blocks, np.gcd(region.side, side)
    for axis, blocks in enumerate(grid):
        mask = mask.take(np.arange(0, blocks * BLOCK, fine) // region.side, axis, mode="clip")
        if fine < side:
            mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], side // fine), axis)
    return mask
