"""Simple concealments to compare with. Each gives whole planes, of which only lost blocks count."""

import numpy as np

from streamdither.concealment.raw.guided import SQUARE, Guide
from streamdither.concealment.spatial import interpolate
from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame, Mask, Plane
from streamdither.picture.convert import resize
from streamdither.picture.planes import cells

INPAINTING_RADIUS = 3


def interpolated(plane: Plane, lost: Mask, side: int) -> Plane:
    filled = plane.copy()
    interpolate(filled, lost, side)
    return filled


def inpainted(plane: Plane, holes: Mask, method: str) -> Plane:
    """By OpenCV: Telea's fast marching, or the Navier-Stokes method of Bertalmio and others."""
    try:
        import cv2
    except ImportError as error:
        raise StreamditherError(
            f"{method} needs OpenCV, which does not load ({error}); choose another method"
        ) from None
    algorithm = cv2.INPAINT_TELEA if method == "telea" else cv2.INPAINT_NS
    # It reads some pixels inside the holes, so what they held would change the result.
    blanked = np.where(holes, np.uint8(plane[~holes].mean()), plane)
    return np.asarray(cv2.inpaint(blanked, holes.view(np.uint8), INPAINTING_RADIUS, algorithm))


def enlarged_copy(guide: Guide, index: int, shape: tuple[int, ...], subsampling: int) -> Plane:
    """One plane of the copy at full size, interpolated where it is missing."""
    small = guide.planes[index]
    height, width = (length * guide.shrink for length in small.shape)
    large = resize(Frame((small,), Format.GREY), width, height).planes[0][: shape[0], : shape[1]]
    if guide.missing is None:
        return large
    side = SQUARE // subsampling
    rows, columns = cells(shape, side)
    return interpolated(large, guide.missing[:rows, :columns], side)
