"""Range coding of the copy's tiles, in pieces that each decode alone."""

import numpy as np
from numpy.typing import NDArray

from streamdither.carriers.stream import range_coder
from streamdither.carriers.stream.message import Piece
from streamdither.carriers.stream.range_coder import LOW, POSITION, Bytes, State, code_bit
from streamdither.concealment.coded.copy import CODED, STILL, Copy, Dots
from streamdither.picture.planes import MID_GREY
from streamdither.scanline.jit import kernel

UNSET = -1000

# The coder's contexts. Those from MISS on come twice, for luma and for chroma.
NEARNESSES, ACTIVITIES, DISTANCES = 3, 4, 3
CHANGED = 0  # by how many of the tiles to the left and above changed
MISS = CHANGED + 3
SIDE = MISS + NEARNESSES * ACTIVITIES
FURTHER = SIDE + NEARNESSES
CHROMA = FURTHER + DISTANCES * ACTIVITIES - MISS
CONTEXTS = MISS + 2 * CHROMA


def write_pieces(copy: Copy, frame: int, room: int) -> list[Piece]:
    """Code every tile, in pieces of at most `room` bytes."""
    pieces, first = [], 0
    while first < copy.tiles.size:
        state, buffer = range_coder.start_writing(CONTEXTS), np.empty(room - 1, np.uint8)
        count = _code(copy, state, buffer, first, copy.tiles.size - first)
        coded = range_coder.finish_writing(state, buffer)
        if count:  # else one tile overflows a piece, and is left out
            pieces.append(Piece(frame, *_dither_of(copy), first, count, coded))
        first += max(count, 1)
    return pieces


def read_piece(copy: Copy, piece: Piece) -> None:
    """Take in a piece, unless it repeats one or belongs to some other copy."""
    covered = copy.tiles.reshape(-1)[piece.first_tile :][: piece.tiles]
    if piece.dither == _dither_of(copy) and len(covered) == piece.tiles and not covered.any():
        state = range_coder.start_reading(CONTEXTS, piece.coded)
        buffer = np.frombuffer(bytearray(piece.coded), np.uint8)
        _code(copy, state, buffer, piece.first_tile, piece.tiles)


def _dither_of(copy: Copy) -> tuple[int, int, int, int]:
    return copy.cell, copy.step, copy.chroma_step, copy.phase


def _code(copy: Copy, state: State, buffer: Bytes, first: int, count: int) -> int:
    estimates = np.full(copy.levels.shape, UNSET, np.int32)
    mask = copy.thresholds(), copy.steps.ravel()
    return _code_tiles(state, buffer, copy.tiles, copy.levels, estimates, *mask, first, count)


@kernel
def _code_tiles(
    state: State,
    buffer: Bytes,
    tiles: NDArray[np.uint8],
    levels: Dots,
    estimates: Dots,
    thresholds: Dots,
    steps: NDArray[np.int32],
    first: int,
    count: int,
) -> int:
    """Write or read up to `count` tiles, and return how many. Writing stops at a full buffer."""
    columns = tiles.shape[1]
    latest = np.full(3, MID_GREY, np.int32)  # each plane's last estimate
    for tile in range(first, first + count):
        row, column = tile // columns, tile % columns
        low, position = state[LOW], state[POSITION]
        left = column > 0 and tile > first and tiles[row, column - 1] == CODED
        above = tile - columns >= first and tiles[row - 1, column] == CODED
        changed = code_bit(state, buffer, CHANGED + left + above, tiles[row, column] == CODED)
        tiles[row, column] = CODED if changed else STILL
        for dot in range(6 if changed else 0):
            plane = max(dot - 3, 0)
            y, x = (row, column) if plane else (2 * row + dot // 2, 2 * column + dot % 2)
            guess, spread = _predict(estimates[plane], y, x, latest[plane])
            step, threshold = steps[plane], thresholds[plane, y, x]
            contexts = CHROMA if plane else 0
            level = _code_level(
                state, buffer, contexts, levels[plane, y, x], guess + threshold, spread, step
            )
            levels[plane, y, x] = level
            # The guess, pulled into the middle half of the interval that the dot stands for.
            floor = level * step - threshold
            estimate = min(max(guess, floor + step // 4), floor + step - step // 4)
            latest[plane] = estimates[plane, y, x] = min(max(estimate, 0), 255)
        if state[POSITION] > len(buffer) and not state[range_coder.READING]:
            state[LOW], state[POSITION] = low, position
            return tile - first
    return count


@kernel(inner=True)
def _predict(estimates: Dots, y: int, x: int, latest: int) -> tuple[int, int]:
    """A cell's likely mean, from the cells coded before it, and how much those disagree."""
    left = estimates[y, x - 1] if x else UNSET
    above = estimates[y - 1, x] if y else UNSET
    if left == UNSET or above == UNSET:
        return (latest if left == above else max(left, above)), UNSET
    corner = estimates[y - 1, x - 1]
    if corner == UNSET:
        corner = (left + above) // 2
    guess = (3 * (left + above) - 2 * corner + 2) // 4
    return min(max(guess, 0), 255), abs(left - corner) + abs(above - corner)


@kernel(inner=True)
def _code_level(
    state: State, buffer: Bytes, contexts: int, level: int, guess: int, spread: int, step: int
) -> int:
    """Code whether the level is that of the guess; if not, on which side it is and how far."""
    expected, within = guess // step, guess % step
    nearer = 1 if 2 * within >= step else -1  # the side of the nearer neighbouring level
    nearness = min(within, step - 1 - within) * 2 * NEARNESSES // step
    activity = 2 if spread == UNSET else (4 * spread > step) + (spread > step) + (spread > 3 * step)
    miss = (level - expected) * nearer
    if not code_bit(state, buffer, contexts + MISS + nearness * ACTIVITIES + activity, miss != 0):
        return expected
    side = nearer if code_bit(state, buffer, contexts + SIDE + nearness, miss > 0) else -nearer
    distance = 1
    while distance <= 255 // step:
        context = contexts + FURTHER + (min(distance, DISTANCES) - 1) * ACTIVITIES + activity
        if not code_bit(state, buffer, context, abs(miss) > distance):
            break
        distance += 1
    return expected + side * distance
