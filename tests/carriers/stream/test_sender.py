from dataclasses import replace

import numpy as np
import pytest

from streamdither.carriers.stream.message import DELAY, ParityRecord, Piece
from streamdither.errors import StreamditherError
from streamdither.h264.units import KEY_SLICE, SEI, join_annex_b, kind
from tests.carriers.stream.link import RATE, is_slice, pan, plain_decode, records, send


def flat(pictures):
    return [unit for units in pictures for unit in units]


def bits_a_second(pictures, framing=4):
    return 8 * sum(len(unit) + framing for unit in flat(pictures)) * RATE / len(pictures)


@pytest.mark.parametrize("settings", [{}, {"copy": 0}, {"parity": 0}, {"copy": 0, "parity": 0}])
@pytest.mark.parametrize("bitrate", [120_000, 400_000])
def test_the_total_rate_holds(bitrate, settings):
    assert bits_a_second(send(pan(90), bitrate, **settings)) == pytest.approx(bitrate, rel=0.1)


def test_a_low_rate_starts_with_a_real_picture():
    frames = pan(2)
    first = plain_decode(send(frames, 100_000, header_size=40))[0]
    luma = frames[0].planes[0].ravel()
    assert np.std(first[: len(luma)].astype(int) - luma) < np.std(luma) / 2


def test_the_networks_headers_can_count_in_the_rate():
    pictures = send(pan(90), 300_000, header_size=40)
    assert bits_a_second(pictures, framing=40) == pytest.approx(300_000, rel=0.04)


@pytest.mark.parametrize("packet_size", [600, 1200, 9000])
@pytest.mark.parametrize("noisy", [True, False])
def test_every_unit_fits_a_packet_at_an_absurd_rate(packet_size, noisy):
    random = np.random.default_rng(0)
    frames = tuple(
        replace(
            f, planes=tuple(random.integers(0, 1 + 255 * noisy, p.shape, "u1") for p in f.planes)
        )
        for f in pan(4)
    )
    pictures = send(frames, 20_000_000, packet_size=packet_size, copy=0.2)
    assert max(map(len, flat(pictures))) <= packet_size
    assert len(plain_decode(pictures)) == len(frames)


@pytest.mark.parametrize("keyint", [1, 7])
def test_keyframes_come_as_often_as_asked(keyint):
    pictures = send(pan(), keyint=keyint)
    keyframes = [n for n, units in enumerate(pictures) if KEY_SLICE in map(kind, units)]
    assert keyframes == list(range(0, len(pictures), keyint))


def test_messages_come_before_their_frames_slices_as_the_standard_demands():
    for units in send(pan()):
        slices = list(map(is_slice, units))
        assert slices == sorted(slices)
        assert SEI in map(kind, units)


def test_the_copy_travels_late():
    for number, units in enumerate(send(pan())[DELAY:]):
        assert {piece.frame for piece in records(units, Piece)} == {number}


def test_still_areas_cost_less_in_the_copy():
    def copy_bytes(frames):
        return sum(len(piece.coded) for piece in records(flat(send(frames)[3:]), Piece))

    assert copy_bytes(pan(speed=0)) < copy_bytes(pan()) / 2


def test_keyframes_and_cuts_queue_for_less_than_five_frames():
    still = pan(30, speed=0)
    cut = tuple(replace(f, planes=tuple(255 - plane for plane in f.planes)) for f in still)
    queue, longest = 0, 0
    for units in send(still + cut, 300_000):
        queue = max(queue + bits_a_second([units]) / 300_000 - 1, 0)
        longest = max(longest, queue)
    assert longest < 5


def test_each_protection_can_be_left_out():
    assert not records(flat(send(pan(), copy=0)), Piece)
    assert not records(flat(send(pan(), parity=0)), ParityRecord)
    assert SEI not in map(kind, flat(send(pan(), copy=0, parity=0)))


def test_the_same_frames_give_the_same_bytes():
    assert join_annex_b(flat(send.__wrapped__(pan()))) == join_annex_b(flat(send(pan())))


def test_a_rate_that_leaves_nothing_for_video_is_refused():
    with pytest.raises(StreamditherError, match="raise the bitrate"):
        send(pan(), 20_000)
