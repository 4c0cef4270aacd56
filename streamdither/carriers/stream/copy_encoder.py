"""Makes each frame's copy, as fine as its share of the bit rate allows."""

import numpy as np

from streamdither.carriers.stream.budget import BitBudget
from streamdither.carriers.stream.message import CELLS, LEAST_STEP, PHASES, Piece
from streamdither.carriers.stream.tiles import write_pieces
from streamdither.concealment.coded.copy import CODED, STILL, Copy, tile_grid
from streamdither.frame import Plane
from streamdither.h264.headers import Sequence

STILLNESS = 1 / 6  # of a step: a cell's mean that moved less than this counts as unchanged
FINEST_STEP, FIRST_STEP, COARSEST_STEP = 8, 24, 40
CHROMA_STEP = 0.5  # of luma's: colour varies less, and an error in it shows as a stain
PHASE_STRIDE = 7  # near the golden section of 16, so that any run of frames has even thresholds
STEP_PER_CELL = 4  # halving the cells' side costs as much as dividing the step by this
BITS_PER_TILE = 6  # a first guess, for choosing the cells' size
RATE_GAIN = 0.25  # the step follows the ratio of spent to allowed bytes, to this power


class CopyEncoder:
    """Spends about the copy's share of each frame, in pieces of up to a third of a packet."""

    def __init__(self, sequence: Sequence, budget: BitBudget) -> None:
        self._sequence, self._refresh = sequence, budget.refresh
        self._allowance, self._room = budget.copy * budget.frame_bytes, budget.packet_size // 3
        affordable = (
            cell
            for cell in CELLS
            if np.prod(tile_grid(sequence, cell)) * BITS_PER_TILE <= 8 * self._allowance
        )
        self._cell = next(affordable, CELLS[-1])
        # A still scene could afford finer cells yet, but its next cut would then flood the link.
        self._finest_cell = max(self._cell // 2, CELLS[0])
        self._step = float(FIRST_STEP)
        self._previous: tuple[Plane, ...] | None = None

    def pieces(self, planes: tuple[Plane, ...], frame: int) -> list[Piece]:
        step = round(self._step)
        chroma_step = max(round(step * CHROMA_STEP), LEAST_STEP)
        phase = frame * PHASE_STRIDE % PHASES
        copy = Copy.empty(self._sequence, self._cell, step, chroma_step, phase)
        rows, columns = copy.tiles.shape
        means = copy.measure(planes)
        copy.dither(means)
        copy.tiles[:] = CODED
        anything_moved = False
        if self._previous is not None:
            before = copy.measure(self._previous)
            moved = np.abs(means - before) > STILLNESS * copy.steps
            changed = moved[0].reshape(rows, 2, columns, 2).any(axis=(1, 3))
            changed |= moved[1:, :rows, :columns].any(axis=0)
            turn = np.arange(changed.size).reshape(rows, columns) * self._refresh // changed.size
            copy.tiles[~changed & (turn != frame % self._refresh)] = STILL
            anything_moved = bool(changed.any())
        pieces = write_pieces(copy, frame, self._room)
        if anything_moved:  # else the cost says nothing of what motion will cost
            self._adapt(sum(len(piece.coded) for piece in pieces))
        self._previous = planes
        return pieces

    def _adapt(self, spent: int) -> None:
        self._step *= min(max(spent / self._allowance, 0.5), 2) ** RATE_GAIN
        if self._step > COARSEST_STEP and self._cell < CELLS[-1]:
            self._cell, self._step = self._cell * 2, self._step / STEP_PER_CELL
        elif self._step < FINEST_STEP and self._cell > self._finest_cell:
            self._cell, self._step = self._cell // 2, self._step * STEP_PER_CELL
        self._step = min(max(self._step, FINEST_STEP), 2 * COARSEST_STEP)
