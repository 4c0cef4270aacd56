from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from streamdither.carriers.stream.message import DELAY, TICKS
from streamdither.h264.units import PARAMETER_SETS, SEI, kind
from tests.carriers.stream.link import (
    RATE,
    as_packets,
    is_slice,
    lossy,
    pan,
    plain_decode,
    quality,
    receive,
    receive_flat,
    receiver,
    samples,
    send,
    without,
)


def equal_frames(received, decoded):
    return [np.array_equal(samples(a.frame), b) for a, b in zip(received, decoded, strict=True)]


@pytest.mark.parametrize("settings", [{}, {"keyint": 1}, {"parity": 0}, {"copy": 0, "parity": 0}])
def test_with_no_loss_the_output_is_a_plain_decode(settings):
    pictures = send(pan(), **settings)
    assert all(equal_frames(receive(pictures), plain_decode(pictures)))


def test_a_whole_frame_comes_out_at_once():
    taker = receiver()
    assert [len(list(taker.receive(each))) for each in as_packets(send(pan()))] == [1] * 40


def test_parity_rebuilds_a_lost_slice_in_time():
    pictures = send(pan())
    damaged = without(pictures, lambda n, unit: n % 5 == 1 and unit == pictures[n][-1])
    assert all(equal_frames(receive_flat(damaged), plain_decode(pictures)))


def test_late_parity_ends_the_drift_without_a_keyframe():
    pictures = send(pan())
    received = receive_flat(without(pictures, lambda n, _: 8 <= n < 13))
    equal = equal_frames(received, plain_decode(pictures))
    assert not any(equal[8:13])
    assert all(equal[:8]) and all(equal[30:])
    assert [each.exact for each in received] == equal


@pytest.mark.parametrize("keyint", [1, 2, 5, 150])
@pytest.mark.parametrize("loss", [0.1, 0.35, 0.6])
def test_one_frame_comes_out_for_each_sent_and_exact_ones_are_exact(keyint, loss):
    pictures = send(pan(), keyint=keyint)
    received = receive_flat(lossy(pictures, loss, seed=keyint))
    assert [each.frame.time for each in received] == [frame.time for frame in pan()]
    equal = equal_frames(received, plain_decode(pictures))
    assert all(same for same, each in zip(equal, received, strict=True) if each.exact)


@pytest.mark.parametrize("seed", range(3))
def test_no_frame_is_more_than_two_frames_late(seed):
    damaged = lossy(send(pan()), 0.5, seed)
    damaged[20:26] = [[]] * 6
    taker, shown = receiver(), 0
    for packets in as_packets(damaged):
        shown += len(list(taker.receive(packets)))
        assert shown >= packets.number - DELAY


@pytest.mark.parametrize("cut", [9, 18, 27])
def test_a_frame_does_not_depend_on_what_comes_over_two_frames_later(cut):
    damaged = lossy(send(pan()), 0.4, seed=cut)
    whole, early = receive_flat(damaged)[:cut], receive_flat(damaged[: cut + DELAY])[:cut]
    assert all(equal_frames(whole, [samples(each.frame) for each in early]))


def test_the_copy_and_the_motion_around_each_improve_a_lost_frame():
    def score(copy, **manner):
        pictures = send(pan(), parity=0, copy=copy)
        damaged = without(pictures, lambda n, unit: n in (9, 10) and is_slice(unit))
        return quality(receive(damaged, **manner), pan())[9:].mean()

    by_ffmpeg, by_motion, by_copy = score(0.15, concealer=None), score(1e-4), score(0.15)
    assert by_copy > by_ffmpeg + 6
    assert by_copy > by_motion + 1
    assert by_motion > by_ffmpeg + 1


def test_damage_is_marked_where_a_slice_was_lost():
    pictures = send(pan(), parity=0, packet_size=600)
    received = receive(without(pictures, lambda n, unit: n == 5 and unit == pictures[5][-1]))
    lost = received[5].frame.damage.blocks.ravel()
    assert not lost[0] and lost[-1]
    assert lost.tolist() == sorted(lost)
    assert received[4].frame.damage is None


@pytest.mark.parametrize("keyframe", [0, 15])
def test_a_lost_keyframe_is_survived(keyframe):
    pictures = send(pan(), keyint=15)
    received = receive_flat(without(pictures, lambda n, _: n == keyframe))
    scores = quality(received, pan())
    assert scores[keyframe] > (20 if keyframe else 10)
    assert all(each.exact for each in received[keyframe + 15 :])


def test_joining_mid_stream_shows_the_copy_until_a_keyframe():
    frames = pan(70)
    received = receive_flat(send(frames, keyint=60, parity=0, copy=0.15)[21:])
    assert [each.frame.time * RATE for each in received] == list(range(49))
    assert quality(received, frames[21:])[5:].min() > 19  # grey would score 15
    assert all(each.exact for each in received[60 - 21 :])


@pytest.mark.parametrize("speed", [0, 3.0])
@pytest.mark.parametrize("joined", [10, 13])
def test_a_late_joiner_has_a_true_picture_within_a_third_of_a_second(joined, speed):
    frames, heard = pan(speed=speed), slice(joined, joined + 10)
    taker = receiver()
    arriving = as_packets(send(frames, keyint=150)[heard])
    shown = [each for packets in arriving for each in taker.receive(packets)]
    assert len(shown) == 10 - DELAY
    error = shown[-1].frame.planes[0] - frames[heard][-1 - DELAY].planes[0].astype(float)
    assert error[:112].reshape(7, 16, 11, 16).mean(axis=(1, 3)).std() < 10  # grey would give 35


def test_after_an_outage_the_old_scene_leaves_no_ghost_and_the_copies_add_up():
    old = pan(12, speed=0)
    new = [replace(f, planes=tuple(p[::-1, ::-1] for p in f.planes)) for f in pan(48, speed=0)[12:]]
    frames = (*old, *new)
    pictures = send(frames, keyint=150, parity=0)
    received = receive_flat(without(pictures, lambda n, _: 8 <= n < 24))
    scores = quality(received, frames)
    assert scores[45] > scores[29] + 0.5

    def detail(frame):
        return np.diff(frame.planes[0].astype(float), 2).ravel()

    ghost = detail(old[0])
    assert detail(received[29].frame) @ ghost < 0.2 * ghost @ ghost


def test_the_messages_stand_in_for_lost_parameter_sets():
    pictures = send(pan())
    bare = without(pictures, lambda _, unit: kind(unit) in PARAMETER_SETS)
    assert all(equal_frames(receive_flat(bare), plain_decode(pictures)))


def test_slices_alone_keep_the_clock():
    pictures = send(pan(), keyint=25)
    damaged = without(pictures, lambda n, unit: n in (20, 21, 22, 25) or (n and kind(unit) == SEI))
    received = receive_flat(damaged)
    assert len(received) == 40
    assert all(equal_frames(received[:20], plain_decode(pictures)[:20]))


def test_an_outage_longer_than_frame_num_can_count_is_filled():
    received = receive_flat(without(send(pan(), keyint=30), lambda n, _: 5 <= n < 27))
    assert [each.exact for each in received] == [not 5 <= n < 30 for n in range(40)]


def test_duplicates_and_small_reorderings_change_nothing():
    pictures = send(pan(), parity=0)
    units = [unit for each in pictures for unit in each]
    random = np.random.default_rng(1)
    order = np.argsort(np.arange(len(units)) + random.uniform(0, 3, len(units)))
    shuffled = [units[i] for i in order for _ in range(random.integers(1, 3))]
    assert all(equal_frames(receive([shuffled]), plain_decode(pictures)))


def test_a_corrupt_slice_is_rebuilt_like_a_lost_one():
    pictures = [list(units) for units in send(pan())]
    pictures[7][-1] = pictures[7][-1][:-9] + b"corrupted"
    assert all(equal_frames(receive_flat(pictures), plain_decode(send(pan()))))


@pytest.mark.parametrize("size", [(176, 120), (96, 64)])
def test_a_sender_that_starts_again_is_followed(size):
    first, second = send(pan()), send(pan(20, *size, speed=1))
    received = receive_flat(first + second)
    assert all(equal_frames(received, plain_decode(first) + plain_decode(second)))
    assert [each.frame.time * RATE for each in received] == list(range(60))


@pytest.mark.parametrize(("count", "resumes"), [(2, False), (12, False), (12, True)])
def test_plain_video_after_protected_is_decoded_as_plain(count, resumes, caplog):
    ours = send(pan(12), keyint=10, copy=0)
    parts = [ours, send(pan(count, 96, 64), copy=0, parity=0), *[ours] * resumes]
    received = receive([units for part in parts for units in part], concealer=None)
    expected = [picture.tobytes() for part in parts for picture in plain_decode(part)]
    assert [samples(each.frame).tobytes() for each in received] == expected
    assert [each.frame.time * 30 for each in received] == list(range(len(expected)))
    assert "from 0.40 s on is not protected" in caplog.text


def test_a_corrupt_sps_does_not_end_the_protection():
    pictures = list(send(pan(24), keyint=10, copy=0))
    pictures[10] = [pictures[10][0] + b"\1", *filter(is_slice, pictures[10])]
    received = receive(pictures, concealer=None)
    assert [each.exact for each in received] == [True] * 24


def test_uneven_times_come_through_in_the_stream_itself():
    times = [Fraction(n * n + 20 * n, 1000) for n in range(20)]
    frames = tuple(replace(frame, time=time) for frame, time in zip(pan(20), times, strict=True))
    damaged = without(send(frames), lambda n, _: n == 11)
    got = [each.frame.time for each in receive_flat(damaged)]
    assert got == pytest.approx(times, abs=1 / TICKS)


def test_a_late_start_is_kept():
    frames = tuple(replace(frame, time=frame.time + 7) for frame in pan(6))
    arriving = [replace(each, time=each.time + 7) for each in as_packets(send(frames))]
    assert [each.frame.time for each in receiver().follow(arriving)] == [f.time for f in frames]


@pytest.mark.parametrize("settings", [{}, {"copy": 0, "parity": 0}])
@pytest.mark.parametrize("silent", [range(2), range(12), range(33, 40), range(40)])
def test_every_item_gives_a_frame_even_if_it_is_empty(settings, silent):
    pictures = send(pan(), keyint=10, **settings)
    damaged = without(pictures, lambda n, unit: n in silent and kind(unit) not in PARAMETER_SETS)
    assert [each.frame.time for each in receive(damaged)] == [frame.time for frame in pan()]
