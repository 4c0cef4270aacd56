"""The wire format, and the order that the receiver makes of what arrives."""

import random
from dataclasses import replace
from fractions import Fraction

import pytest

from streamdither.network.jitter_buffer import HANDOVER, MOST_NEWCOMERS, MOST_WAITING, JitterBuffer
from streamdither.network.link import FrameGrouper
from streamdither.network.pacing import LinkClock
from streamdither.network.rtp import LARGEST_PAYLOAD, Depacketiser, RtpPacket, payloads

PATIENCE = 0.05
SPS = b"\x67\x42\x00\x1e"


def datagrams(frames, sender=7, sequence=65_500, timestamp=2**32 - 9000):
    """Three packets a frame, with both counters about to wrap."""
    for index in range(3 * frames):
        payload = SPS if index % 30 == 0 else b"\x41" + index.to_bytes(2)
        time = timestamp + 3000 * (index // 3)
        yield RtpPacket(sender, sequence + index, time, index % 3 == 2, payload).pack()


def received(timed):
    buffer, grouper, frames = JitterBuffer(PATIENCE), FrameGrouper(), []
    for now, datagram in [*timed, (timed[-1][0] + 1, None)]:
        if datagram is not None:
            buffer.add(datagram, now)
        for delivery in buffer.deliveries(now):
            frames += grouper.add(delivery)
    return frames, buffer.counts


def on_time(sent, start=0.0):
    return [(start + index / 90, datagram) for index, datagram in enumerate(sent)]


def contents(frames):
    return [(frame.time, frame.units) for frame in frames]


CLEAN = contents(received(on_time(datagrams(40)))[0])


def test_the_header_is_that_of_rfc_3550():
    packet = RtpPacket(0x01020304, 0x1234, 0xA0B0C0D0, True, b"\x65abc")
    assert packet.pack() == bytes.fromhex("80e0 1234 a0b0c0d0 01020304") + b"\x65abc"
    assert RtpPacket.parse(packet.pack()) == packet


def test_contributors_extension_and_padding_are_passed_over():
    header = bytes.fromhex("b161 0001 00000002 00000003 11111111 bede0001 22222222")
    assert RtpPacket.parse(header + b"\x41xy\0\0\3") == RtpPacket(3, 1, 2, False, b"\x41xy")


@pytest.mark.parametrize("size", [1, LARGEST_PAYLOAD, LARGEST_PAYLOAD + 1, 2797, 2798, 50_000])
def test_only_a_unit_too_large_for_a_packet_is_cut_up(size):
    unit = b"\x65" + random.Random(size).randbytes(size - 1)
    parts, reader = list(payloads(unit)), Depacketiser()
    assert (parts == [unit]) == (size <= LARGEST_PAYLOAD)
    assert max(map(len, parts)) <= LARGEST_PAYLOAD
    assert [whole for part in parts for whole in reader.read(part)] == [unit]


def test_a_unit_that_lost_a_fragment_is_dropped():
    first, _, last = payloads(b"\x65" + bytes(3000))
    reader = Depacketiser()
    assert reader.read(first) + reader.read(last, after_loss=True) == []


def test_aggregated_units_are_taken_apart():
    assert Depacketiser().read(b"\x78\0\4" + SPS + b"\0\2\x68a") == [SPS, b"\x68a"]


def test_frames_are_timed_across_the_wrap_of_both_counters():
    assert [time for time, _ in CLEAN] == [Fraction(number, 30) for number in range(40)]
    assert all(len(units) == 3 for _, units in CLEAN)


@pytest.mark.parametrize("seed", range(20))
def test_reordering_duplicates_and_strays_change_nothing(seed):
    chance, sent = random.Random(seed), on_time(datagrams(40))
    timed = [(now + chance.uniform(0, 0.9 * PATIENCE), datagram) for now, datagram in sent]
    timed += [(now + chance.uniform(0, 0.5), datagram) for now, datagram in chance.sample(sent, 30)]
    timed += [(chance.random(), b"\x80\x60" + chance.randbytes(size)) for size in range(60)]
    timed += [(chance.random(), chance.randbytes(size)) for size in range(60)]
    timed += on_time(datagrams(20, sender=8), start=0.3)
    frames, counts = received(sorted(timed))
    assert contents(frames) == CLEAN
    assert (counts["lost"], counts["late_or_repeated"], counts["senders"]) == (0, 30, 1)


def test_a_packet_later_than_the_bound_is_lost():
    timed = on_time(datagrams(40))
    timed[50] = (timed[50][0] + 3 * PATIENCE, timed[50][1])  # the last of frame 16
    frames, counts = received(sorted(timed))
    assert contents(frames) == [*CLEAN[:16], (CLEAN[16][0], CLEAN[16][1][:2]), *CLEAN[17:]]
    assert (counts["lost"], counts["late_or_repeated"]) == (1, 1)


def test_a_late_receiver_starts_at_the_next_parameter_set():
    frames, _ = received(on_time(datagrams(40))[4:])
    assert [frame.units for frame in frames] == [units for _, units in CLEAN[10:]]


@pytest.mark.parametrize("marked", [range(0), range(120), [0, 1], [*range(2, 120, 3), 61]])
def test_a_wrong_marker_bit_loses_nothing(marked):
    packets = map(RtpPacket.parse, datagrams(40))
    sent = [replace(each, ends_frame=n in marked).pack() for n, each in enumerate(packets)]
    frames, _ = received(on_time(sent))
    got = [(frame.time, unit) for frame in frames for unit in frame.units]
    assert got == [(time, unit) for time, units in CLEAN[:39] for unit in units]


@pytest.mark.parametrize(("resumes", "leap"), [("on time", 0), ("in a flood", 0), ("late", 2)])
def test_only_a_sender_that_stalled_moves_the_clock(resumes, leap):
    clock = LinkClock(1, follows_stalls=True)
    for number in range(200):
        stamp, is_after = Fraction(number, 25), number >= 25
        late = {"in a flood": max(3 - stamp, 0), "late": 2}.get(resumes, 0) * is_after
        if resumes != "on time" or number not in range(25, 75):
            clock.hear(stamp, float(stamp + late))
    assert clock.shift == pytest.approx(leap)


@pytest.mark.parametrize("pause", [0.02, 2 * HANDOVER])
@pytest.mark.parametrize("sender", [7, 8])
def test_a_restarted_sender_is_followed_from_its_first_packet(sender, pause):
    before = on_time(datagrams(40))
    after = on_time(datagrams(40, sender, sequence=30_000, timestamp=5), before[-1][0] + pause)
    frames, counts = received(before + after)
    assert [frame.units for frame in frames] == 2 * [units for _, units in CLEAN]
    assert frames[40].time - frames[39].time == pytest.approx(pause + 2 / 90, abs=1e-4)
    assert counts["senders"] == 2


def test_a_sender_that_restarts_with_the_same_numbers_is_followed():
    before = on_time(datagrams(80))
    frames, counts = received(before + on_time(datagrams(80), before[-1][0] + 2 * HANDOVER))
    assert [frame.units for frame in frames[80:]] == [frame.units for frame in frames[:80]]
    assert (counts["senders"], counts["late_or_repeated"]) == (2, 0)


def test_endless_strays_take_bounded_memory():
    buffer = JitterBuffer(PATIENCE)
    for index in range(3 * MOST_WAITING):
        buffer.add(RtpPacket(1, index, 0, False, b"\x41").pack(), 0)
        buffer.add(RtpPacket(2 + index, 0, 0, False, b"\x41").pack(), 0)
    assert list(buffer.deliveries(1)) == []
    assert sum(len(each.waiting) for each in buffer._newcomers) < MOST_WAITING + MOST_NEWCOMERS
