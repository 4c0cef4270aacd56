"""Guided repair: the copy and the intact neighbours choose the motion, then correct the result."""

from collections.abc import Callable, Sequence

import numpy as np

from streamdither.concealment.damage import probe_blocks
from streamdither.concealment.method import Guide, Planes
from streamdither.concealment.raw.fusion import fuse
from streamdither.concealment.raw.hypotheses import CELL
from streamdither.concealment.raw.motion import agreed_motion, estimate_motion, still_field
from streamdither.concealment.raw.padded import (
    Blocks,
    PaddedPlane,
    listed,
    squares_of,
    status_map,
)
from streamdither.concealment.raw.prediction import move_blocks
from streamdither.concealment.raw.refinement import Evidence
from streamdither.concealment.raw.stillness import follow_luma
from streamdither.frame import BLOCK, Mask, Plane
from streamdither.scanline.jit import kernel

USUAL_NOISE = 8.0  # the variance to assume until a probe arrives
MEMORY = 4  # how many cells the last estimate of that variance counts for
CELL_WITHOUT_COPY = 4
# Above 720p a block seldom straddles two motions, so searching its quarters is not worth the time.
MOST_BLOCKS_TO_QUARTER = 3600

Refiner = Callable[[Plane, Blocks, Evidence], None]


class GuidedRepair:
    """Repairs the frames of one clip, in their order. Without `fusing` it only moves blocks."""

    def __init__(
        self,
        grid: tuple[int, ...],
        subsamplings: tuple[int, ...],
        *,
        fusing: bool = True,
        refiner: Refiner | None = None,
    ):
        self._fusing, self._refiner = fusing, refiner
        self._current, self._previous = (
            [PaddedPlane(grid, BLOCK // step) for step in subsamplings] for _ in range(2)
        )
        self._last_luma: Plane | None = None  # of the frame that the previous padded planes hold
        self._field = still_field(grid)
        self._probes = probe_blocks(grid)
        self._noise = [USUAL_NOISE for _ in subsamplings]

    def repair(
        self, planes: Planes, lost: Mask, earlier: Sequence[Planes], guide: Guide | None
    ) -> list[Plane]:
        """New planes, in which only the lost blocks differ."""
        blocks, previous = listed(lost), earlier[0] if earlier else None
        if guide:
            self._measure_noise(planes, lost, guide)
        statuses = self._prefill(planes, lost, blocks, guide)
        shrink = guide.shrink if guide else CELL_WITHOUT_COPY
        # The network knows planes of full size, whose copy is shrunk by its own cell.
        copied = len(guide.planes) if guide and shrink == CELL and earlier else 0
        refiner = self._refiner if copied else None
        if previous is not None:
            self._load_previous(previous)
            luma, old_luma = self._current[0].samples, self._previous[0].samples
            quarters = self._fusing and lost.size <= MOST_BLOCKS_TO_QUARTER
            for searched in (listed(_bordering(lost)), blocks) if refiner else (blocks,):
                estimate_motion(
                    luma, old_luma, statuses[0], searched, self._field, shrink, quarters
                )
        fused = None
        for index, (new, old) in enumerate(zip(self._current, self._previous, strict=True)):
            status, noise = statuses[index], self._noise[index]
            known = new.samples.copy() if refiner and index < copied and new.side == BLOCK else None
            if self._fusing:
                before = None if previous is None else old.samples
                fuse(new.samples, before, status, blocks, new.side, shrink, noise, self._field)
            elif previous is not None:
                move_blocks(new.samples, old.samples, blocks, new.side, self._field)
            if refiner and known is not None:
                new.extend(1)
                history = [each[index] for each in earlier]
                evidence = Evidence(known, old.samples, history, status, self._field, noise)
                fused = new.picture.copy()
                refiner(new.samples, blocks, evidence)
        if fused is not None and (side := self._current[-1].side) < BLOCK:
            follow_luma([each.picture for each in self._current], fused, earlier, blocks, side)
        return self._finish()

    def extrapolate(self, previous: Planes, before_that: Planes) -> list[Plane]:
        """A frame of which nothing arrived: the previous one, moving on as it was."""
        nothing_lost = np.zeros(self._probes.shape, np.bool_)
        blocks, status = listed(~nothing_lost), status_map(squares_of(nothing_lost), None)
        self._load_previous(previous)
        spare = self._current[0]
        spare.load(before_that[0])
        spare.extend()
        luma = self._previous[0].samples
        estimate_motion(luma, spare.samples, status, blocks, self._field)
        field = agreed_motion(self._field)
        for new, old, plane in zip(self._current, self._previous, previous, strict=True):
            new.load(plane)
            move_blocks(new.samples, old.samples, blocks, new.side, field)
        return self._finish()

    def forget(self) -> None:
        """Say that the last result has been written to since."""
        self._last_luma = None

    def _finish(self) -> list[Plane]:
        planes = [padded.picture.copy() for padded in self._current]
        self._current, self._previous, self._last_luma = self._previous, self._current, planes[0]
        return planes

    def _load_previous(self, previous: Planes) -> None:
        for padded, plane in zip(self._previous, previous, strict=True):
            if previous[0] is not self._last_luma:
                padded.load(plane)
            padded.extend()

    def _prefill(
        self, planes: Planes, lost: Mask, blocks: Blocks, guide: Guide | None
    ) -> list[Plane]:
        """Fill the lost blocks with the copy, or else a guess. Returns each plane's status map."""
        copies = guide.planes if guide else []
        squares = squares_of(lost)
        missing = squares & guide.missing if guide and guide.missing is not None else None
        guided = status_map(squares, missing)
        blind = status_map(squares, squares) if len(copies) < len(planes) else guided
        for index, (padded, plane) in enumerate(zip(self._current, planes, strict=True)):
            padded.load(plane)
            holes: Mask | None = squares
            if guide and index < len(copies):
                padded.paint(copies[index], guide.shrink, blocks)
                holes = missing
            if holes is not None:
                padded.guess(holes)
            padded.extend(1)
        return [guided if index < len(copies) else blind for index in range(len(planes))]

    def _measure_noise(self, planes: Planes, lost: Mask, guide: Guide) -> None:
        """Whatever the halftone and its inverse, intact blocks show how wrong the copy is."""
        usable = self._probes & ~lost
        if guide.missing is not None:
            usable &= ~guide.missing.reshape(len(lost), 2, -1, 2).any(axis=(1, 3))
        probes = listed(usable)
        for index, copy in enumerate(guide.planes):
            side = self._current[index].side
            total, count = _squared_error(planes[index], copy, probes, side, guide.shrink)
            self._noise[index] = (total + MEMORY * self._noise[index]) / (count + MEMORY)


def _bordering(lost: Mask) -> Mask:
    """The intact blocks that share a side with a lost one."""
    padded = np.pad(lost, 1)
    return ~lost & (padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:])


@kernel
def _squared_error(
    plane: Plane, copy: Plane, blocks: Blocks, side: int, cell: int
) -> tuple[float, int]:
    """The sum of (cell's mean - copy)^2 over the blocks' whole cells, and their number."""
    total, count, across = 0.0, 0, side // cell
    for block in range(len(blocks)):
        top, left = blocks[block, 0] * across, blocks[block, 1] * across
        for row in range(top, min(top + across, plane.shape[0] // cell)):
            for column in range(left, min(left + across, plane.shape[1] // cell)):
                brightness = 0
                for y in range(row * cell, (row + 1) * cell):
                    for x in range(column * cell, (column + 1) * cell):
                        brightness += plane[y, x]
                total += (brightness / cell**2 - copy[row, column]) ** 2
                count += 1
    return total, count
