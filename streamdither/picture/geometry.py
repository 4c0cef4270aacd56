"""Takes a box out of a frame, puts one back, and resamples without mixing pixels."""

from dataclasses import replace

import numpy as np

from streamdither.frame import Box, Frame, Plane


def crop(frame: Frame, box: Box) -> Frame:
    """In 4:2:0 the box must start on even pixels."""
    planes = (plane[box.slices(frame.subsampling(n))] for n, plane in enumerate(frame.planes))
    alpha = None if frame.alpha is None else frame.alpha[box.slices()].copy()
    return replace(frame, planes=tuple(planes), alpha=alpha, damage=None, wanted=None)


def paste(part: Frame, onto: Frame, box: Box) -> Frame:
    """`onto`, with a frame of its format in the box."""

    def pasted(plane: Plane, ground: Plane, subsampling: int = 1) -> Plane:
        whole = ground.copy()
        whole[box.slices(subsampling)] = plane
        return whole

    pairs = enumerate(zip(part.planes, onto.planes, strict=True))
    planes = tuple(pasted(*pair, part.subsampling(index)) for index, pair in pairs)
    alpha = None if part.alpha is None or onto.alpha is None else pasted(part.alpha, onto.alpha)
    return replace(part, planes=planes, alpha=alpha, damage=None, wanted=None)


def resize_by_nearest(frame: Frame, width: int, height: int) -> Frame:
    """Each new pixel is the old one under its centre, so no colour is made up."""

    def picked(plane: Plane, subsampling: int = 1) -> Plane:
        for axis, side in ((1, width), (0, height)):
            count = -(-side // subsampling)
            plane = plane.take((2 * np.arange(count) + 1) * plane.shape[axis] // (2 * count), axis)
        return plane

    planes = tuple(picked(plane, frame.subsampling(n)) for n, plane in enumerate(frame.planes))
    alpha = None if frame.alpha is None else picked(frame.alpha)
    return replace(frame, planes=planes, alpha=alpha, damage=None, wanted=None)
