"""The built-in methods. Kernels are imported late, since `--help` reads this module."""

from typing import TYPE_CHECKING

import numpy as np

from streamdither.concealment.method import Concealment, DamagedPicture, Planes
from streamdither.frame import BLOCK
from streamdither.graph import options
from streamdither.picture.planes import MID_GREY

if TYPE_CHECKING:
    from streamdither.concealment.raw.guided import GuidedRepair

MOST_BLOCKS_TO_REFINE = 45 * 36  # in larger pictures the network would not keep up with the video


class SearchedMotion(Concealment):
    """Search the previous picture for the intact pixels around each hole."""

    name = "motion"
    uses_copy = uses_motion = False
    whole_picture = True  # it keeps to the lost blocks by itself

    _repair: "GuidedRepair | None" = None

    def conceal(self, damaged: DamagedPicture) -> Planes:
        from streamdither.concealment.raw.bit_errors import keep_received
        from streamdither.concealment.raw.padded import listed

        lost, steps = damaged.lost, damaged.subsamplings
        if not lost.any():
            return damaged.planes
        self._repair = self._repair or self._new_repair(damaged)
        guide, previous = damaged.copy if self.uses_copy else None, damaged.previous
        if previous and guide is None and lost.all():
            return self._repair.extrapolate(previous, damaged.earlier[:2][-1])
        repaired = self._repair.repair(damaged.planes, lost, damaged.earlier, guide)
        if guide and damaged.bit_errors is not None and damaged.bit_errors.any():
            for received, plane, step in zip(damaged.planes, repaired, steps, strict=True):
                keep_received(received, plane, listed(damaged.bit_errors), BLOCK // step)
            self._repair.forget()
        return repaired

    def _new_repair(self, damaged: DamagedPicture) -> "GuidedRepair":
        from streamdither.concealment.raw.guided import GuidedRepair

        return GuidedRepair(damaged.lost.shape, damaged.subsamplings, fusing=False)


class Guided(SearchedMotion):
    """The copy helps to choose the motion, and then corrects the result."""

    name = "guided"
    uses_copy = True
    history = 6  # on a fixed camera, their mean has less noise than the last alone

    refine = options.choice(
        "auto",
        "let a network improve the repair from a copy in the pixels; auto does up to 720x576",
        among=("auto", "always", "never"),
    )

    def _new_repair(self, damaged: DamagedPicture) -> "GuidedRepair":
        from streamdither.concealment.raw.guided import GuidedRepair
        from streamdither.concealment.raw.refinement import refine

        is_small = damaged.lost.size <= MOST_BLOCKS_TO_REFINE
        refines = self.refine == "always" or (self.refine == "auto" and is_small)
        return GuidedRepair(
            damaged.lost.shape, damaged.subsamplings, refiner=refine if refines else None
        )

    def conceal(self, damaged: DamagedPicture) -> Planes:
        if damaged.coded:
            from streamdither.concealment.coded.guided import repair_coded

            return repair_coded(damaged.coded)
        return super().conceal(damaged)


class Unconcealed(Concealment):
    """Leave the damage to be seen. In H.264 it is grey."""

    name = "none"
    uses_copy = uses_motion = False

    def conceal(self, damaged: DamagedPicture) -> Planes:
        if damaged.coded:
            return [np.full_like(plane, MID_GREY) for plane in damaged.planes]
        return damaged.planes


class EnlargedCopy(Concealment):
    """Fill the holes with the undithered copy."""

    name = "copy"
    uses_motion = False

    def conceal(self, damaged: DamagedPicture) -> Planes:
        from streamdither.concealment.baselines import interpolated

        return damaged.enlarged_copy() if damaged.copy else interpolated(damaged)


class Previous(Concealment):
    """Fill the holes from the same place in the previous picture."""

    name = "previous"
    uses_copy = uses_motion = False

    def conceal(self, damaged: DamagedPicture) -> Planes:
        from streamdither.concealment.baselines import interpolated

        return damaged.previous or interpolated(damaged)


class MotionCopy(Concealment):
    """Move each lost block as the block in its place last moved."""

    name = "motion-copy"
    uses_copy = False

    def conceal(self, damaged: DamagedPicture) -> Planes:
        from streamdither.concealment.baselines import interpolated
        from streamdither.concealment.vectors import predicted

        if damaged.previous is None:
            return interpolated(damaged)
        damaged.motion[damaged.lost] = damaged.previous_motion[damaged.lost]
        return predicted(damaged, damaged.motion, damaged.lost)


class BoundaryMatching(Concealment):
    """JM's: of the neighbours' vectors, the one that leaves the least step at the borders."""

    name = "boundary-matching"
    uses_copy = False

    def conceal(self, damaged: DamagedPicture) -> Planes:
        from streamdither.concealment.baselines import interpolated
        from streamdither.concealment.boundary_matching import boundary_matched

        # An intra picture has no vectors. One that is lost whole is held.
        if damaged.previous is None or np.isnan(damaged.motion).all():
            return interpolated(damaged)
        return boundary_matched(damaged)


class Spatial(Concealment):
    """Interpolate between the nearest intact pixels."""

    name = "spatial"
    uses_copy = uses_motion = False

    def conceal(self, damaged: DamagedPicture) -> Planes:
        from streamdither.concealment.baselines import interpolated

        return interpolated(damaged)


class Telea(Concealment):
    """Telea's inpainting by fast marching."""

    name = "telea"
    uses_copy = uses_motion = False

    def conceal(self, damaged: DamagedPicture) -> Planes:
        from streamdither.concealment.baselines import inpainted

        return inpainted(damaged, self.name)


class NavierStokes(Telea):
    """The inpainting of Bertalmio, Bertozzi and Sapiro."""

    name = "navier-stokes"


BUILT_IN: dict[str, type[Concealment]] = {
    method.name: method
    for method in (
        Guided,
        Unconcealed,
        EnlargedCopy,
        Previous,
        SearchedMotion,
        Spatial,
        Telea,
        NavierStokes,
        MotionCopy,
        BoundaryMatching,
    )
}
