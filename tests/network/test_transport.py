"""Whose MPEG-TS datagrams reach the demuxer."""

from collections import Counter

from streamdither.network.jitter_buffer import HANDOVER
from streamdither.network.transport import SenderFilter


def datagram(number):
    return b"\x47" + bytes([number]) * 187


def passed(timed):
    counts, data = Counter(), b""
    senders = SenderFilter(counts)
    for now, sender, each in timed:
        senders.add(each, sender, now)
        data += senders.take(now)
    return data + senders.take(timed[-1][0] + 2 * HANDOVER), counts


def test_a_second_sender_does_not_break_in():
    data, counts = passed([(n / 50, "ab"[n % 2], datagram(n)) for n in range(99)])
    assert data == b"".join(map(datagram, range(0, 99, 2)))
    assert counts == {"senders": 1, "packets": 50, "strays": 49}


def test_a_restarted_sender_is_followed_from_its_first_datagram():
    timed = [(n / 50, "ab"[n >= 30], datagram(n)) for n in range(60)]
    timed.insert(33, (timed[33][0], "c", b"telemetry"))
    data, counts = passed(timed)
    assert data == b"".join(map(datagram, range(60)))
    assert counts == {"senders": 2, "packets": 60, "strays": 1}
