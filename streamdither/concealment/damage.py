"""What the receiving half of a carrier and the concealment agree on."""

import math
from dataclasses import dataclass, field

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Frame, Mask, Region

SHRINKS = (1, 2, 4, 8)  # those whose cells tile a block in every plane
ROUGHEST_PICTURE = 60  # mean step between neighbouring pixels; uniform noise has 85
PROBES = 100  # intact blocks, or a few more, on which the copy's noise is measured


@dataclass(frozen=True, eq=False)
class Damage(Region):
    """Damaged blocks, some of which may be known to have met only bit errors."""

    bit_errors: Mask = field(kw_only=True)


def probe_blocks(grid: tuple[int, ...]) -> Mask:
    """A sparse lattice of blocks where the copy is read even if they are intact."""
    step = max(1, math.isqrt(grid[0] * grid[1] // PROBES))
    probes = np.zeros(grid, np.bool_)
    probes[step // 2 :: step, step // 2 :: step] = True
    return probes


def shrink_between(picture: Clip | Frame, copy: Clip | Frame) -> int:
    """How many of the picture's pixels, each way, one pixel of its copy stands for."""
    for shrink in SHRINKS:
        if (-(-picture.width // shrink), -(-picture.height // shrink)) == (copy.width, copy.height):
            return shrink
    raise StreamditherError(
        f"a {copy.width}x{copy.height} copy does not suit a {picture.width}x{picture.height}"
        " picture; shrink it by 1, 2, 4 or 8"
    )
