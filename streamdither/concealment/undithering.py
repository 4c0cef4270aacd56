"""Takes the copy that came with an H.264 picture through inverse halftoning."""

from dataclasses import replace

import numpy as np

from streamdither.concealment.coded.copy import BAYER, CODED, MISSING, Copy, Means
from streamdither.concealment.coded.guided import CodedPicture
from streamdither.concealment.method import SQUARE, Guide
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.methods import LEARNED, function_of
from streamdither.picture.planes import cells

REACH = 0.3  # steps from an interval's middle; smoothing hurts a picture so full of edges


def undithered(picture: CodedPicture, inverse: str = "adaptive") -> Guide | None:
    """A tile that the sender called unchanged has no dots, and is taken from the picture before."""
    copy = picture.copy
    if copy is None:
        return None
    absent = copy.tiles != CODED if picture.is_first else copy.tiles == MISSING
    if absent.all():
        return None
    unchanged = copy.measure(picture.previous)
    # The inverse reads across the edges of tiles, so those without dots are given likely ones.
    whole = replace(copy, levels=copy.levels.copy())
    whole.dither(unchanged)
    planes = []
    for index, plane in enumerate(picture.planes):
        across = 1 if index else 2
        rows, columns = cells(plane.shape, copy.cell)
        coded = (copy.tiles == CODED).repeat(across, 0).repeat(across, 1)[:rows, :columns]
        used = np.s_[index, :rows, :columns]
        np.copyto(whole.levels[used], copy.levels[used], where=coded)
        tones = np.where(coded, _tones(whole, index, rows, columns, inverse), unchanged[used])
        planes.append(np.rint(_realigned(tones, copy)).clip(0, 255).astype(np.uint8))
    rows, columns = (
        np.arange(2 * count) * SQUARE // (2 * copy.cell) for count in picture.lost.shape
    )
    return Guide(planes, copy.cell, absent[rows[:, None], columns] if absent.any() else None)


def _realigned(tones: Means, copy: Copy) -> Means:
    """A guide's cells begin at the picture's corner, where a copy's may begin half a cell in."""
    for axis in np.flatnonzero(copy.origin):
        places = np.arange(tones.shape[axis])
        a, b, c, d = (tones.take(places + shift, axis, mode="clip") for shift in (-2, -1, 0, 1))
        tones = (9 * (b + c) - (a + d)) / 16  # the cubic through them, halfway from b to c
    return tones


def _tones(copy: Copy, index: int, rows: int, columns: int, inverse: str) -> Means:
    """Whatever the method makes of them, the dots say between which tones the truth lies."""
    used, step = np.s_[index, :rows, :columns], int(copy.steps[index, 0, 0])
    dots = np.minimum(copy.levels[used] * step, 255).astype(np.uint8)
    mask = (1 - copy.thresholds()[index, : len(BAYER), : len(BAYER)] / step).astype(np.float32)
    known = KnownDither(dots, "bayer", step, mask)
    tones = function_of(inverse)(known if inverse in LEARNED else dots)
    middles = copy.means()[used]
    return np.clip(tones, middles - REACH * step, middles + REACH * step)
