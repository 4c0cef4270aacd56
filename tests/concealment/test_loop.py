"""Every method, ours or a user's, inside the loop of an H.264 decoder."""

from dataclasses import replace
from functools import cache, partial

import av
import numpy as np
import pytest

from streamdither import Concealment
from streamdither.concealment.loop import LoopConcealer
from streamdither.concealment.methods import BUILT_IN
from streamdither.h264.alone import decode_alone
from streamdither.h264.parameter_sets import ParameterSets
from streamdither.h264.pictures import HeaderReader
from streamdither.h264.units import split_annex_b
from tests.carriers.stream.link import (
    RATE,
    as_packets,
    is_slice,
    pan,
    plain_decode,
    quality,
    receive,
    receiver,
    samples,
    send,
)

FRAMES, HIT = pan(12), 5
CHAIN = "bframes=0:ref=1"


def using(method, *inverse):
    return {"concealer": partial(LoopConcealer, method, *inverse)}


@cache
def by_x264(settings, frames=FRAMES):
    """As another program would send it: in slices of one row of macroblocks."""
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = frames[0].width, frames[0].height, "yuv420p"
    encoder.thread_count, encoder.time_base = 1, 1 / RATE
    encoder.options = {"x264-params": f"qp=22:scenecut=0:slice-max-mbs=11:{settings}"}
    arrays = (samples(frame).reshape(-1, frame.width) for frame in frames)
    pictures = [av.VideoFrame.from_ndarray(array, "yuv420p") for array in arrays]
    packets = (packet for picture in (*pictures, None) for packet in encoder.encode(picture))
    return [split_annex_b(bytes(packet)) for packet in packets]


def with_copy():
    return send(FRAMES, copy=0.3, parity=0)


def lacking(pictures, slices, hit=HIT):
    gone = [unit for unit in pictures[hit] if is_slice(unit)][slices]
    return [[unit for unit in units if unit not in gone] for units in pictures]


def painter(tone, seen=None):
    class Painter(Concealment):
        name = "painter"

        def conceal(self, damaged):
            (seen if seen is not None else []).append(damaged)
            return [np.full(plane.shape, tone) for plane in damaged.planes]

    return Painter


@pytest.mark.parametrize("stream", [with_copy, partial(by_x264, CHAIN)])
def test_a_users_repair_changes_the_frames_after_it(stream):
    damaged, seen = lacking(stream(), np.s_[1:2]), []
    dark, light = (receive(damaged, **using(painter(tone, seen))) for tone in (40, 200))
    assert {each.number for each in seen} == {HIT}, "no later frame is concealed"
    lighter = [
        (one.frame.planes[0].astype(int) - other.frame.planes[0] > 100).sum()
        for one, other in zip(light, dark, strict=True)
    ]
    painted = seen[0].holes(0)[: FRAMES[0].height].sum()
    assert lighter[: HIT + 1] == [0] * HIT + [painted]
    assert min(lighter[HIT:]) > painted / 2


@pytest.mark.parametrize("settings", [CHAIN, f"{CHAIN}:cabac=0:weightp=2"])
def test_a_perfect_repair_makes_the_rest_of_a_chain_exact(settings):
    frames = pan(12, height=128)
    pictures = by_x264(f"{settings}:no-deblock=1:constrained-intra=1", frames)
    truth = plain_decode(pictures)

    class Oracle(Concealment):
        name = "oracle"

        def conceal(self, damaged):
            parts = np.split(truth[damaged.number], np.cumsum([p.size for p in damaged.planes]))
            return [part.reshape(p.shape) for part, p in zip(parts, damaged.planes, strict=False)]

    for hit, slices in [(0, np.s_[3:]), (HIT, np.s_[::2]), (HIT, np.s_[:])]:
        received = receive(lacking(pictures, slices, hit), **using(Oracle))
        assert np.array_equal([samples(each.frame) for each in received], truth)


@pytest.mark.parametrize("settings", [CHAIN, "bframes=0:ref=3", "bframes=2:b-adapt=0"])
def test_the_lost_macroblocks_of_any_picture_are_found(settings):
    pictures = by_x264(settings)
    for hit in range(len(pictures)):
        seen = []
        receive(lacking(pictures, np.s_[1::3], hit), **using(painter(0, seen)))
        (damaged,) = seen
        assert damaged.lost.tolist() == [[row in (1, 4, 7)] * 11 for row in range(8)]


@pytest.mark.parametrize("settings", [CHAIN, "bframes=2", "interlaced=1"])
def test_other_programs_streams_are_exact_without_loss(settings, caplog):
    pictures = by_x264(settings)
    received = receive(pictures, **using(painter(0)))
    assert np.array_equal([samples(each.frame) for each in received], plain_decode(pictures))
    assert ("after decoding" in caplog.text) == (settings == "bframes=2")
    assert ("FFmpeg conceals" in caplog.text) == (settings == "interlaced=1")


def test_a_reference_goes_back_into_a_stream_that_counts_its_pictures_order():
    """JM's and most hardware's chains do; x264 does so only along with B-frames."""
    pictures = by_x264("bframes=2:b-adapt=0:b-pyramid=0:ref=1", pan(12, height=128))
    sets, reader, truth = ParameterSets(), HeaderReader(), plain_decode(pictures)
    sets.note(pictures[0])
    reader.read(sets.units[0])
    slices = list(filter(is_slice, pictures[4]))  # frame 6, which predicts from frame 3
    luma, chroma = np.split(truth[3], [128 * 176])
    reference = luma.reshape(128, 176), *chroma.reshape(2, 64, 88)
    header = reader.read(slices[0])
    decoded, lost = decode_alone(slices, header, reader.sequence, sets.units, reference)
    assert reader.sequence.order_type == 0 and not lost.any()
    assert np.array_equal(np.concatenate(decoded.planes, axis=None), truth[6])


def test_a_whole_keyframe_ends_the_drift():
    pictures = by_x264(f"{CHAIN}:keyint=8:min-keyint=8")
    received = receive(lacking(pictures, np.s_[2:4]), **using(painter(0)))
    same = map(np.array_equal, (samples(each.frame) for each in received), plain_decode(pictures))
    assert [number for number, equal in enumerate(same) if not equal] == [5, 6, 7]


def test_a_picture_that_comes_in_two_parts_delays_no_later_one():
    """As over RTP, when a marker bit that had been right comes early."""
    pictures = by_x264(f"{CHAIN}:keyint=8:min-keyint=8")
    packets = [replace(each, stamped=True) for each in as_packets(pictures)]
    whole = packets[HIT]
    parts = whole.units[:4], whole.units[4:]
    packets[HIT : HIT + 1] = [replace(whole, units=units) for units in parts]
    shown = [samples(each.frame) for each in receiver(**using(painter(0))).follow(packets)]
    assert np.array_equal(shown[8:], plain_decode(pictures)[8:])


def test_a_silence_in_which_nothing_was_lost_leaves_no_drift():
    pictures = by_x264(CHAIN)
    received = receive([*pictures[:HIT], [], *pictures[HIT:]], **using(painter(0)))
    assert np.array_equal(samples(received[-1].frame), plain_decode(pictures)[-1])


def test_a_picture_missing_from_a_file_is_concealed_too():
    packets, seen = as_packets(by_x264(CHAIN)), []
    del packets[HIT]
    received = list(receiver(**using(painter(50, seen))).follow(packets))
    assert len(received) == len(FRAMES) and seen[0].lost.all()
    assert (samples(received[HIT].frame) == 50).all()


def test_every_method_runs_in_the_loop_with_a_result_of_its_own():
    damaged = lacking(with_copy(), np.s_[1:3])
    scores = {
        name: quality(receive(damaged, **using(method)), FRAMES)[HIT:].mean()
        for name, method in BUILT_IN.items()
    }
    assert len(set(scores.values())) == len(scores), scores
    assert scores["guided"] > scores["copy"] > scores["spatial"] + 1
    assert scores["boundary-matching"] > scores["previous"] + 1


def test_the_copy_goes_through_the_chosen_inverse():
    def error(inverse):
        seen = []
        receive(lacking(with_copy(), np.s_[1:3], hit=4), **using(painter(0, seen), inverse))
        assert seen[0].coded.copy.origin == (0, 0)
        copy, luma = seen[0].copy, FRAMES[4].planes[0][:112]
        means = luma.reshape(112 // copy.shrink, copy.shrink, -1, copy.shrink).mean(axis=(1, 3))
        return np.abs(copy.planes[0][: len(means)] - means).mean() / seen[0].coded.copy.step

    # A bare dot is a third of a step from the truth, on average.
    assert error("adaptive") < min(error("gaussian"), 1 / 3)


def test_a_method_is_given_the_vectors_and_the_earlier_pictures():
    seen = []
    received = receive(lacking(by_x264(CHAIN), np.s_[2:3]), **using(painter(0, seen)))
    (damaged,) = seen
    for age, planes in enumerate(damaged.earlier, 1):
        assert np.array_equal(planes[0][:120], received[HIT - age].frame.planes[0])
    assert len(damaged.earlier) == 2 and damaged.copy is None
    assert np.isnan(damaged.motion[damaged.lost]).all()
    moved = damaged.predicted(np.nanmedian(damaged.motion, axis=(0, 1)))[0]
    assert np.abs(moved[32:48].astype(int) - FRAMES[HIT].planes[0][32:48]).mean() < 3
