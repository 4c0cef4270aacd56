"""Squared error and the peak signal-to-noise ratio."""

import math
from typing import NamedTuple

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Mask, Plane, Region
from streamdither.scanline import vector
from streamdither.scanline.jit import kernel

PEAK = 255
CEILING = 100.0  # dB. Identical pictures score this, so that a mean stays finite.
LONGEST_RUN = 2**15  # samples whose squared errors still fit in 32 bits


class SquaredError(NamedTuple):
    """A sum of squared differences, and the number of samples in it."""

    squared: int
    samples: int

    @property
    def mean(self) -> float:
        return self.squared / self.samples

    @property
    def psnr(self) -> float:
        return min(10 * math.log10(PEAK**2 / self.mean), CEILING) if self.squared else CEILING


def psnr(reference: Plane, picture: Plane) -> float:
    """In dB, over every sample of two arrays of one shape."""
    return squared_error(reference, picture).psnr


def squared_error(reference: Plane, picture: Plane) -> SquaredError:
    """Over every sample of two arrays of one shape."""
    reference, picture = comparable(reference, picture)
    return SquaredError(_sum_all(reference.ravel(), picture.ravel()), reference.size)


def squared_error_within(reference: Plane, picture: Plane, region: Region) -> SquaredError:
    """Over the part of two planes that `region` covers. It may have no samples."""
    blocks = np.require(region.blocks, np.bool_, ["C", "W"])
    return SquaredError(*_sum_blocks(*comparable(reference, picture), blocks, region.side))


def comparable(reference: Plane, picture: Plane) -> tuple[Plane, Plane]:
    """The two arrays as kernels need them, which do not check their bounds."""
    if reference.shape != picture.shape or not reference.size:
        raise StreamditherError(
            f"cannot compare shapes {reference.shape} and {picture.shape}; give one size"
        )
    if reference.dtype != np.uint8 or picture.dtype != np.uint8:
        raise StreamditherError(
            f"cannot compare {reference.dtype} with {picture.dtype}; give uint8"
        )
    return _plain(reference), _plain(picture)


def _plain(plane: Plane) -> Plane:
    return np.asarray(plane) if plane.flags.carray else np.array(plane, order="C")


@kernel(inline=True)
def _sum_run(reference: Plane, picture: Plane) -> int:
    total = np.int32(0)
    for x in range(len(reference)):
        difference = np.int32(reference[x]) - np.int32(picture[x])
        total = np.int32(total + difference * difference)
    return int(total)


@kernel
def _sum_all(reference: Plane, picture: Plane) -> int:
    total = 0
    for start in range(0, len(reference), LONGEST_RUN):
        total += _sum_run(
            reference[start : start + LONGEST_RUN], picture[start : start + LONGEST_RUN]
        )
    return total


@kernel
def _sum_blocks(reference: Plane, picture: Plane, blocks: Mask, side: int) -> tuple[int, int]:
    height, width = reference.shape
    total = samples = 0
    for row in range(blocks.shape[0]):
        for column in range(blocks.shape[1]):
            if blocks[row, column]:
                left, right = column * side, min((column + 1) * side, width)
                for y in range(row * side, min((row + 1) * side, height)):
                    if right - left == BLOCK:
                        total += _sum_block_row(reference, picture, y * width + left)
                    else:
                        total += _sum_run(reference[y, left:right], picture[y, left:right])
                    samples += max(right - left, 0)
    return total, samples


@kernel(inline=True)
def _sum_block_row(reference: Plane, picture: Plane, start: int) -> int:
    difference = vector.convert(vector.load(reference, start, BLOCK), np.int32)
    difference -= vector.convert(vector.load(picture, start, BLOCK), np.int32)
    return int(vector.total(difference * difference))
