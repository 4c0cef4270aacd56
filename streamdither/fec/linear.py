"""Linear equations over GF(256), solved as they come."""

import numpy as np
from numpy.typing import NDArray

from streamdither.fec.galois import matrix_product, row_reduce

Symbols = NDArray[np.uint8]  # one to a row
Numbers = NDArray[np.int64]


class LinearSystem:
    """Equations in numbered unknowns, each a symbol. They are kept in reduced echelon form."""

    def __init__(self, symbol_size: int) -> None:
        self.unknowns: Numbers = np.empty(0, np.int64)  # ascending
        self._leading: Numbers = np.empty(0, np.int64)  # each row's first unknown
        # A row is the weights of the unknowns, then their weighted sum.
        self._rows: Symbols = np.empty((0, symbol_size), np.uint8)

    def add(self, unknowns: Numbers, weights: Symbols, sums: Symbols) -> tuple[Numbers, Symbols]:
        """Add equations, and take out the unknowns that are now settled, with their values."""
        all_unknowns = np.union1d(self.unknowns, unknowns)
        count = len(all_unknowns)
        old = _widened(self._rows, self.unknowns, all_unknowns)
        new = _widened(np.hstack([weights, sums]), unknowns, all_unknowns)
        new ^= matrix_product(new[:, np.searchsorted(all_unknowns, self._leading)], old)
        pivots = row_reduce(new, count)
        new = new[: len(pivots)]
        old ^= matrix_product(old[:, pivots], new)

        self.unknowns, self._rows = all_unknowns, np.vstack([old, new])
        self._leading = np.concatenate([self._leading, all_unknowns[pivots]])
        settled = np.count_nonzero(self._rows[:, :count], axis=1) == 1
        found = self._leading[settled], self._rows[settled, count:]
        self._keep(~settled)
        return found

    def keep_newest(self, most: int, oldest: int) -> None:
        """Give up all unknowns but the last `most`, and any numbered below `oldest`."""
        kept = self.unknowns[self.unknowns >= oldest][-most:]
        if len(kept) < len(self.unknowns):
            # In echelon form, only a row that leads with an old unknown involves old unknowns.
            self._keep(np.isin(self._leading, kept))

    def _keep(self, rows: NDArray[np.bool_]) -> None:
        weights, sums = np.hsplit(self._rows[rows], [len(self.unknowns)])
        involved = weights.any(axis=0)
        self.unknowns, self._leading = self.unknowns[involved], self._leading[rows]
        self._rows = np.hstack([weights.compress(involved, axis=1), sums])


def _widened(rows: Symbols, unknowns: Numbers, all_unknowns: Numbers) -> Symbols:
    """The same equations, with a column for each of `all_unknowns`."""
    weights, sums = np.hsplit(rows, [len(unknowns)])
    wide = np.zeros((len(rows), len(all_unknowns) + sums.shape[1]), np.uint8)
    wide[:, np.searchsorted(all_unknowns, unknowns)] = weights
    wide[:, len(all_unknowns) :] = sums
    return wide
