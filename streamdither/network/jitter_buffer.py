"""The jitter buffer: turns datagrams, as they arrive, into one sender's packets in order."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from streamdither.network.rtp import SEQUENCE_BITS, RtpPacket, steps_between

# Packets ahead, and overdue; past either the sender counts as restarted (RFC 3550, A.1).
LARGEST_JUMP, MOST_OVERDUE = 3000, 100
MOST_WAITING = 2048  # packets of one sender
MOST_NEWCOMERS = 8
HANDOVER = 0.3  # seconds that a sender must be silent before another takes its place


class Delivery(NamedTuple):
    packet: RtpPacket
    arrival: float
    lost_before: int
    is_first: bool  # of a new sender, whose timestamps have another origin


class _SenderQueue:
    """The packets of one run of one sender, under sequence numbers that do not wrap."""

    def __init__(self, first: RtpPacket, now: float) -> None:
        self._identifier = first.sender
        self._highest = first.sequence
        self.waiting: dict[int, tuple[RtpPacket, float]] = {}  # in the order of arrival
        self.last_heard = now
        self.due: int | None = None  # the next number to deliver, once it is being followed

    def number(self, packet: RtpPacket) -> int | None:
        """None if the packet is another sender's."""
        ahead = steps_between(self._highest, packet.sequence, SEQUENCE_BITS)
        if packet.sender != self._identifier or abs(ahead) > LARGEST_JUMP:
            return None
        number = self._highest + ahead
        return None if self.due is not None and number < self.due - MOST_OVERDUE else number

    def keep(self, number: int, packet: RtpPacket, now: float) -> bool:
        """False for a duplicate, and for a packet that was given up as lost."""
        if number in self.waiting or (self.due is not None and number < self.due):
            return False
        self.waiting[number] = (packet, now)
        self._highest, self.last_heard = max(self._highest, number), now
        return True

    def starting_point(self, arrived_by: float, *, anywhere: bool) -> int | None:
        """Where decoding can begin: the first frame that comes with parameter sets."""
        for number, (packet, arrival) in sorted(self.waiting.items()):
            if arrival <= arrived_by and (anywhere or packet.describes_stream):
                frame = [
                    other
                    for other, (sibling, _) in self.waiting.items()
                    if sibling.timestamp == packet.timestamp
                ]
                return min(frame) if max(self.waiting) > number else None
        return None


class JitterBuffer:
    """Follows one sender, and waits `reorder_wait` seconds for a packet that others have overtaken.

    Another sender is taken for a restart only when the first has fallen silent, so a stray
    stream cannot break in. The caller gives the time, in seconds on any clock.
    """

    def __init__(
        self, reorder_wait: float, *, payload_type: int | None = None, is_described: bool = False
    ) -> None:
        """`is_described` says that the parameter sets are known, and need not be waited for."""
        self._payload_type, self._is_described = payload_type, is_described
        self.counts: Counter[str] = Counter()
        self._reorder_wait = reorder_wait
        self._followed: _SenderQueue | None = None
        self._newcomers: list[_SenderQueue] = []

    def add(self, datagram: bytes, now: float) -> None:
        packet = RtpPacket.parse(datagram)
        if packet is None or self._payload_type not in (None, packet.payload_type):
            self.counts["strays"] += 1
        elif self._followed and (number := self._followed.number(packet)) is not None:
            if self._followed.keep(number, packet, now):
                self._forget_newcomers(keeping=0)
            else:
                self.counts["late_or_repeated"] += 1
        else:
            self._add_from_newcomer(packet, now)

    def deliveries(self, now: float) -> Iterator[Delivery]:
        """The packets that need wait no longer."""
        if self._followed:
            yield from self._release(self._followed, now, is_first=False)
            if self._followed.waiting or now - self._followed.last_heard < HANDOVER:
                return
        for sender in self._newcomers:
            start = sender.starting_point(now - self._reorder_wait, anywhere=self._is_described)
            if start is not None:
                self.counts["senders"] += 1
                self._newcomers.remove(sender)
                self._followed, sender.due = sender, start
                sender.waiting = {n: entry for n, entry in sender.waiting.items() if n >= start}
                yield from self._release(sender, now, is_first=True)
                return

    def _release(self, sender: _SenderQueue, now: float, *, is_first: bool) -> Iterator[Delivery]:
        assert sender.due is not None
        while sender.waiting:
            number = sender.due
            if number not in sender.waiting:
                _, oldest_arrival = next(iter(sender.waiting.values()))
                if now - oldest_arrival < self._reorder_wait and len(sender.waiting) < MOST_WAITING:
                    return
                number = min(sender.waiting)
            lost, sender.due = number - sender.due, number + 1
            self.counts.update(packets=1, lost=lost)
            yield Delivery(*sender.waiting.pop(number), lost, is_first)
            is_first = False

    def _add_from_newcomer(self, packet: RtpPacket, now: float) -> None:
        for sender in self._newcomers:
            if (number := sender.number(packet)) is not None:
                break
        else:
            self._forget_newcomers(keeping=MOST_NEWCOMERS - 1)
            sender, number = _SenderQueue(packet, now), packet.sequence
            self._newcomers.append(sender)
        if not sender.keep(number, packet, now):
            self.counts["late_or_repeated"] += 1
        if len(sender.waiting) > MOST_WAITING:
            del sender.waiting[next(iter(sender.waiting))]

    def _forget_newcomers(self, keeping: int) -> None:
        """Those that have sent the least go first."""
        self._newcomers.sort(key=lambda sender: len(sender.waiting), reverse=True)
        self.counts["strays"] += sum(len(each.waiting) for each in self._newcomers[keeping:])
        del self._newcomers[keeping:]
