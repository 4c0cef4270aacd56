"""One vector for each block: finding them where no codec sent any, and predicting along them."""

import numpy as np

from streamdither.concealment.method import DamagedPicture
from streamdither.concealment.raw.motion import STEPS, estimate_motion, still_field
from streamdither.concealment.raw.padded import Blocks, PaddedPlane, listed, squares_of, status_map
from streamdither.concealment.raw.prediction import ACROSS, BEFORE, PHASES, TAPS, UNITY
from streamdither.frame import BLOCK, Mask, Motion, Plane
from streamdither.scanline.jit import kernel

LONGEST_VECTOR = 1 << 15  # pixels; beyond any picture


def searched_motion(picture: Plane, before: Plane, lost: Mask) -> Motion:
    """Block matching, as an encoder would do it, for the blocks of a luma that are not lost."""
    padded = [PaddedPlane(lost.shape, BLOCK) for _ in range(2)]
    for each, plane in zip(padded, (picture, before), strict=True):
        each.load(plane)
        each.extend()
    field, squares = still_field(lost.shape), squares_of(lost)
    status = status_map(squares, squares)
    estimate_motion(padded[0].samples, padded[1].samples, status, listed(~lost), field)
    return np.where(lost[..., None], np.nan, field[:, :, 0] / STEPS).astype(np.float32)


def predicted(damaged: DamagedPicture, motion: Motion, blocks: Mask) -> list[Plane]:
    """The damaged planes, with these blocks fetched from the previous picture."""
    known = np.nan_to_num(motion).clip(-LONGEST_VECTOR, LONGEST_VECTOR).astype(np.float32)
    planes = [plane.copy() for plane in damaged.planes]
    for plane, before, step in zip(planes, damaged.earlier[0], damaged.subsamplings, strict=True):
        scaled = known / np.float32(step)
        _move(plane, np.ascontiguousarray(before), listed(blocks), scaled, BLOCK // step)
    return planes


@kernel
def _move(plane: Plane, before: Plane, blocks: Blocks, motion: Motion, side: int) -> None:
    for block in range(len(blocks)):
        row, column = blocks[block, 0], blocks[block, 1]
        top, left = row * side, column * side
        square = plane[top : top + side, left : left + side]
        fetch_block(before, top + motion[row, column, 0], left + motion[row, column, 1], square)


@kernel(inner=True)
def fetch_block(plane: Plane, top: float, left: float, block: Plane) -> None:
    """Fill `block` from a place between pixels. Beyond its edges the plane repeats them."""
    y, down = divmod(round(top * PHASES), PHASES)
    x, right = divmod(round(left * PHASES), PHASES)
    rows, columns = block.shape
    across = np.zeros((rows + TAPS - 1, columns), np.int64)
    for row in range(len(across)):
        line = plane[min(max(y + row - BEFORE, 0), len(plane) - 1)]
        for column in range(columns):
            for tap in range(TAPS):
                sample = line[min(max(x + column + tap - BEFORE, 0), len(line) - 1)]
                across[row, column] += ACROSS[right, tap] * sample
    for row in range(rows):
        for column in range(columns):
            total = UNITY**2 // 2
            for tap in range(TAPS):
                total += ACROSS[down, tap] * across[row + tap, column]
            block[row, column] = min(max(total // UNITY**2, 0), 255)
