"""Takes a clip's frames through one method of concealment."""

from dataclasses import replace

import numpy as np

from streamdither.concealment import baselines
from streamdither.concealment.damage import Damage, shrink_between
from streamdither.concealment.raw.bit_errors import keep_received
from streamdither.concealment.raw.guided import SQUARE, Guide, GuidedRepair
from streamdither.concealment.raw.padded import listed
from streamdither.frame import BLOCK, Colour, Format, Frame, Mask, Plane, Region
from streamdither.picture.convert import convert
from streamdither.picture.planes import cells, merge, split, subsamplings

USING_THE_COPY = ("guided", "copy")


class Concealer:
    """Conceals frames in their order, and changes nothing outside their damaged blocks."""

    def __init__(self, method: str) -> None:
        self._method = method
        self._history: list[Frame] = []  # the last two results
        self._repairs: dict[Format, GuidedRepair] = {}

    def conceal(self, picture: Frame, copy: Frame) -> Frame:
        if self._method != "none" and picture.damage and picture.damage.blocks.any():
            lost = _touched(picture.damage, picture, BLOCK)
            has_copy = not (copy.damage and copy.damage.blocks.all())
            usable = copy if has_copy and self._method in USING_THE_COPY else None
            if usable and usable.format is Format.GREY and picture.format is Format.RGB:
                picture = self._repair_by_luma(picture, lost, usable)
            else:
                picture = self._repair(picture, lost, usable)
        self._history = [*self._history[-1:], picture]
        return picture

    def _repair_by_luma(self, picture: Frame, lost: Mask, copy: Frame) -> Frame:
        """A grey copy says nothing of red, green or blue alone."""
        repaired = self._repair(
            convert(picture, Format.YUV420, Colour(full_range=True)), lost, copy
        )
        holes = Region(lost).pixels(picture.planes[0].shape)[..., None]
        rgb = np.where(holes, convert(repaired, Format.RGB).planes[0], picture.planes[0])
        return replace(picture, planes=(rgb,))

    def _repair(self, picture: Frame, lost: Mask, copy: Frame | None) -> Frame:
        planes, steps = split(picture), subsamplings(picture.format)
        earlier = [convert(frame, picture.format, picture.colour) for frame in self._history]
        previous = split(earlier[-1]) if earlier else None
        guide = _guide(picture, copy) if copy else None
        if self._method not in ("guided", "motion"):
            repaired = [
                np.where(
                    Region(lost).pixels(plane.shape, steps[index]),
                    self._baseline(plane, index, steps[index], lost, previous, guide),
                    plane,
                )
                for index, plane in enumerate(planes)
            ]
            return replace(picture, planes=merge(repaired, picture.format))

        if picture.format not in self._repairs:
            fusing = self._method == "guided"
            self._repairs[picture.format] = GuidedRepair(lost.shape, steps, fusing=fusing)
        repair = self._repairs[picture.format]
        if previous and guide is None and lost.all():
            repaired = repair.extrapolate(previous, split(earlier[0]))
        else:
            repaired = repair.repair(planes, lost, previous, guide)
        if guide and isinstance(picture.damage, Damage) and picture.damage.bit_errors.any():
            for received, plane, step in zip(planes, repaired, steps, strict=True):
                keep_received(received, plane, listed(picture.damage.bit_errors), BLOCK // step)
            repair.forget()
        return replace(picture, planes=merge(repaired, picture.format))

    def _baseline(
        self,
        plane: Plane,
        index: int,
        subsampling: int,
        lost: Mask,
        previous: list[Plane] | None,
        guide: Guide | None,
    ) -> Plane:
        """Each falls back on spatial interpolation where it has nothing to work from."""
        if self._method == "copy" and guide and index < len(guide.planes):
            return baselines.enlarged_copy(guide, index, plane.shape, subsampling)
        if previous and (self._method == "previous" or lost.all()):
            return previous[index]
        if self._method in ("telea", "navier-stokes") and not lost.all():
            holes = Region(lost).pixels(plane.shape, subsampling)
            return baselines.inpainted(plane, holes, self._method)
        return baselines.interpolated(plane, lost, BLOCK // subsampling)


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
    mask, fine = region.blocks, np.gcd(region.side, side)
    for axis, blocks in enumerate(cells((picture.height, picture.width), BLOCK)):
        mask = mask.take(np.arange(0, blocks * BLOCK, fine) // region.side, axis, mode="clip")
        if fine < side:
            mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], side // fine), axis)
    return mask
