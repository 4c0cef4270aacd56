"""Simple concealments to compare with. Each gives whole planes, of which only lost blocks count."""

import numpy as np

from streamdither.concealment.method import SQUARE, DamagedPicture, Planes
from streamdither.concealment.spatial import interpolate
from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Format, Frame, Mask, Plane
from streamdither.picture.convert import resize
from streamdither.picture.planes import cells

INPAINTING_RADIUS = 3


def interpolated(damaged: DamagedPicture) -> Planes:
    return [_interpolated_plane(damaged, index) for index in range(len(damaged.planes))]


def inpainted(damaged: DamagedPicture, method: str) -> Planes:
    """By OpenCV: Telea's fast marching, or the Navier-Stokes method of Bertalmio and others."""
    if damaged.lost.all():
        return interpolated(damaged)
    try:
        import cv2
    except ImportError as error:
        raise StreamditherError(
            f"{method} needs OpenCV, which does not load ({error}); choose another method"
        ) from None
    algorithm = cv2.INPAINT_TELEA if method == "telea" else cv2.INPAINT_NS
    planes = []
    for index, plane in enumerate(damaged.planes):
        holes = damaged.holes(index)
        # It reads some pixels inside the holes, so what they held would change the result.
        blanked = np.where(holes, np.uint8(plane[~holes].mean()), plane)
        painted = cv2.inpaint(blanked, holes.view(np.uint8), INPAINTING_RADIUS, algorithm)
        planes.append(np.asarray(painted))
    return planes


def enlarged_copy(damaged: DamagedPicture, index: int) -> Plane:
    """One plane of the copy at full size, interpolated where it is missing."""
    guide, shape = damaged.copy, damaged.planes[index].shape
    if guide is None or index >= len(guide.planes):
        return _interpolated_plane(damaged, index)
    small = guide.planes[index]
    height, width = (length * guide.shrink for length in small.shape)
    large = resize(Frame((small,), Format.GREY), width, height).planes[0][: shape[0], : shape[1]]
    if guide.missing is None:
        return large
    side = SQUARE // damaged.subsamplings[index]
    rows, columns = cells(shape, side)
    return _filled(large, guide.missing[:rows, :columns], side)


def _interpolated_plane(damaged: DamagedPicture, index: int) -> Plane:
    """With nothing to interpolate from, the previous picture is held."""
    if damaged.previous and damaged.lost.all():
        return damaged.previous[index]
    return _filled(damaged.planes[index], damaged.lost, BLOCK // damaged.subsamplings[index])


def _filled(plane: Plane, lost: Mask, side: int) -> Plane:
    filled = plane.copy()
    interpolate(filled, lost, side)
    return filled
