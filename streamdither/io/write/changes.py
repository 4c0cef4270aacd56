"""What animations store of a frame: the rectangle in which it differs from the one before."""

import numpy as np

from streamdither.frame import Plane

Box = tuple[slice, slice]  # rows, columns


def changed_box(picture: Plane, before: Plane | None) -> Box:
    """The smallest box around every change. If there is none, one pixel: no box may be empty."""
    height, width = picture.shape[:2]
    if before is None:
        return slice(0, height), slice(0, width)
    changed = (picture != before).reshape(height, -1)
    rows = np.flatnonzero(changed.any(axis=1))
    if not rows.size:
        return slice(0, 1), slice(0, 1)
    columns = np.flatnonzero(changed.any(axis=0)) // (changed.shape[1] // width)
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
