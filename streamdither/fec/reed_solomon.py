"""A systematic Reed-Solomon code against erasures, interleaved to take any number of pieces.

The pieces of a group are the values of one polynomial over GF(256) at 0, 1, 2 and so on: first
the data, then the parity. Encoding and decoding are then one job, which is to find the
polynomial's values at some points from its values at others.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamdither.fec.galois import (
    LOGARITHM,
    ORDER,
    POWER,
    Bytes,
    Words,
    add_product,
    whole_vectors,
)
from streamdither.frame import Mask
from streamdither.scanline.jit import kernel

Points = NDArray[np.int64]

# Work grows with a group's length. Short groups also fail one by one as loss nears the limit,
# which makes a slope of what would be a cliff.
LONGEST_GROUP = 32


@dataclass(frozen=True)
class ReedSolomon:
    """Makes `total` pieces from `data` pieces. Piece i is point i // groups of group i % groups.

    A group survives if as many of its pieces arrive as it has data pieces.
    """

    data: int
    total: int

    def __post_init__(self) -> None:
        if not 0 < self.data <= self.total:
            raise ValueError(f"no code makes {self.total} pieces from {self.data}")

    @property
    def groups(self) -> int:
        return -(-self.total // LONGEST_GROUP)

    def encode(self, data: Words) -> Words:
        """The data pieces, which are rows of words, followed by the parity pieces."""
        words = data.shape[1]
        known, length = (-(-count // self.groups) for count in (self.data, self.total))
        # All groups share their coefficients, so they are coded side by side as one wide piece.
        pieces = np.zeros((length * self.groups, words), np.uint64)
        pieces[: self.data] = data
        side_by_side = pieces.reshape(length, -1)
        width = side_by_side.shape[1]
        wide = np.zeros((length, whole_vectors(width)), np.uint64)
        wide[:known, :width] = side_by_side[:known]
        weights = _lagrange_weights(np.arange(known), np.arange(known, length))
        add_product(weights, wide[:known], wide[known:])
        side_by_side[known:] = wide[known:, :width]
        return pieces[: self.total]

    def decode(self, pieces: Words, arrived: Mask) -> tuple[Words, Mask]:
        """The data pieces, and which of them are right: all that arrived or could be rebuilt."""
        if not len(pieces) == len(arrived) == self.total:
            raise ValueError(f"expected {self.total} pieces, not {len(pieces)}")
        padded = -(-self.data // self.groups) * self.groups
        count = max(padded, self.total)
        data, known = np.zeros((count, pieces.shape[1]), np.uint64), np.zeros(count, np.bool_)
        data[: self.total], known[: self.total] = pieces, arrived
        data[self.data : padded], known[self.data : padded] = 0, True  # padding is no secret
        _rebuild(data, known, self.groups, padded // self.groups, whole_vectors(pieces.shape[1]))
        return data[: self.data], known[: self.data]


@kernel
def _lagrange_weights(known: Points, wanted: Points) -> Bytes:
    """w[i, j] such that f(wanted[i]) = sum over j of w[i, j] f(known[j]).

    w[i, j] = product over m != j of (wanted[i] - known[m]) / (known[j] - known[m]).
    """
    denominators = np.zeros(len(known), np.int64)
    for j in range(len(known)):
        denominators[j] = _log_of_distances(known[j], known)
    weights = np.empty((len(wanted), len(known)), np.uint8)
    for i in range(len(wanted)):
        numerator = _log_of_distances(wanted[i], known) + 2 * ORDER
        for j in range(len(known)):
            exponent = numerator - LOGARITHM[np.uint8(wanted[i] ^ known[j])] - denominators[j]
            weights[i, j] = POWER[np.uint32(exponent) % np.uint32(ORDER)]
    return weights


@kernel(inline=True)
def _log_of_distances(point: int, others: Points) -> int:
    """The logarithm of the product of (point - other) over all others but the point itself."""
    total = 0
    for index in range(len(others)):
        total += LOGARITHM[np.uint8(point ^ others[index])]
    return total % ORDER


@kernel
def _rebuild(pieces: Words, known: Mask, groups: int, needed: int, width: int) -> None:
    sources, targets = np.empty(needed, np.int64), np.empty(needed, np.int64)
    symbols = np.zeros((needed, width), np.uint64)
    for group in range(groups):
        found = missing = 0
        for piece in range(group, len(pieces), groups):
            if known[piece]:
                for word in range(pieces.shape[1]):
                    symbols[found, word] = pieces[piece, word]
                sources[found] = found + missing
                found += 1
                if found == needed:
                    break
            else:
                if found + missing < needed:
                    targets[missing] = found + missing
                missing += 1
        if found < needed or missing == 0:
            continue
        lost = 0
        for point in range(needed):
            lost += not known[point * groups + group]
        rebuilt = np.zeros((lost, width), np.uint64)
        add_product(_lagrange_weights(sources, targets[:lost]), symbols, rebuilt)
        for row in range(lost):
            piece = targets[row] * groups + group
            known[piece] = True
            for word in range(pieces.shape[1]):
                pieces[piece, word] = rebuilt[row, word]
