"""Decides how much parity each frame carries, so that the stream is even and holds its rate."""

from fractions import Fraction

from streamdither.carriers.stream.budget import BitBudget

SETTLING = 20  # frames over which parity takes up what the video left, or gives up what it took
PARITY_RANGE = (0.7, 2)  # how far it may stray from its share to do so
LONGEST_QUEUE = 3  # frames' budgets, on a link of just the bit rate; beyond it, parity waits
LEAST_FILL = 0.5  # of a further message; less parity than that waits too, to spare a packet


class ParitySchedule:
    """Parity flows evenly and makes way for large frames. Its window reaches back over them."""

    def __init__(self, budget: BitBudget) -> None:
        self._budget = budget
        self._unspent = 0.0  # bytes of the bit rate so far
        self._queue = 0.0  # bytes that a link of just that rate has yet to send
        self._owed = 0.0  # bytes of parity

    def parity_due(self, video_bytes: int, record_bytes: int, capacity: int) -> int:
        """Symbols to send beside this video and these records, in messages of `capacity` bytes."""
        budget = self._budget
        if not budget.parity:
            return 0
        self._owed = min(self._owed, LONGEST_QUEUE * budget.frame_bytes) + self._steered_share()
        capacity -= budget.symbol_size // 2  # symbols are not split
        room = (LONGEST_QUEUE + 1) * budget.frame_bytes - self._queue - video_bytes
        messages = min(
            (record_bytes + self._owed) / capacity,
            room / (budget.message_size + budget.packet_cost),
        )
        if messages > 1 and messages % 1 < LEAST_FILL:
            messages //= 1
        due = max(int((messages * capacity - record_bytes) // budget.symbol_size), 0)
        self._owed -= due * budget.symbol_size
        return due

    def sent(self, size: int, duration: Fraction) -> None:
        """Account for all of a frame's bytes."""
        excess = size - float(self._budget.bitrate * duration / 8)
        self._unspent -= excess
        self._queue = max(self._queue + excess, 0)

    def _steered_share(self) -> float:
        share = self._budget.parity * self._budget.frame_bytes
        least, most = PARITY_RANGE
        self._unspent = min(self._unspent, (most - 1) * SETTLING * share)
        return max(share + self._unspent / SETTLING, least * share)
