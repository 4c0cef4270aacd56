"""What animations store of a frame: the rectangle in which it differs from the one before."""

import numpy as np

from streamdither.frame import Mask, Plane

Slices = tuple[slice, slice]  # rows, columns


def changed_box(picture: Plane, before: Plane | None) -> Slices:
    """The smallest box around every change."""
    height, width = picture.shape[:2]
    return (slice(0, height), slice(0, width)) if before is None else box_around(picture != before)


def box_around(marks: Mask) -> Slices:
    """Of pixels or of their samples. If none is marked, one pixel: no box may be empty."""
    lines = marks.reshape(len(marks), -1)
    rows = np.flatnonzero(lines.any(axis=1))
    if not rows.size:
        return slice(0, 1), slice(0, 1)
    columns = np.flatnonzero(lines.any(axis=0)) // (lines.shape[1] // marks.shape[1])
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
