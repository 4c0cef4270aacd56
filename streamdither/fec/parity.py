"""What the sliding-window code sends. It stands apart so that `--help` need not load numba."""

from dataclasses import dataclass

MOST_SYMBOLS = 4096  # under one parity symbol


@dataclass(frozen=True)
class Parity:
    """Consecutively numbered parity symbols, each a combination of the same source symbols."""

    first_symbol: int
    symbols: int
    first_index: int
    data: bytes
