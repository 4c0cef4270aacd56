from dataclasses import replace

import numpy as np
import pytest

from streamdither import Clip, Format, Frame
from streamdither.channel.nodes import Channel, PacketLoss
from streamdither.frame import Halftoning, Packets

WIDTH, HEIGHT = 71, 53


def yuv_frames(count):
    random = np.random.default_rng(0)
    shapes = [(HEIGHT, WIDTH), (27, 36), (27, 36)]
    return [
        Frame(tuple(random.integers(130, 250, s, np.uint8) for s in shapes), Format.YUV420, number)
        for number in range(count)
    ]


def send(node, items):
    node.open(Clip(WIDTH, HEIGHT, Format.YUV420))
    arrived = list(node.run(iter(items)))
    node.commit()
    node.close()
    return arrived


def lost_blocks(**settings):
    return np.array([frame.damage.blocks for frame in send(Channel(**settings), yuv_frames(12))])


@pytest.mark.parametrize("fill", ["black", "previous", "noise"])
def test_lost_blocks_hold_the_fill_to_the_last_pixel_and_the_rest_is_untouched(fill):
    sent = yuv_frames(4)
    arrived = send(Channel(loss="50%", fill=fill, spare=1), sent)
    assert arrived[0] is sent[0]
    for before, frame, original in zip(arrived, arrived[1:], yuv_frames(4)[1:], strict=False):
        for index, plane in enumerate(frame.planes):
            lost = frame.damage.pixels(plane.shape, frame.subsampling(index))
            np.testing.assert_array_equal(plane[~lost], original.planes[index][~lost])
            if fill == "noise":
                assert plane[lost].std() == pytest.approx(256 / 12**0.5, rel=0.15)
            else:
                expected = (
                    before.planes[index][lost] if fill == "previous" else [16, 128, 128][index]
                )
                assert (plane[lost] == expected).all()


def test_the_mask_after_two_links_has_the_losses_of_both():
    first = send(Channel(loss="30%", seed=1), yuv_frames(3))
    for frame in send(Channel(loss="30%", seed=2), first):
        luma = frame.planes[0]
        np.testing.assert_array_equal(frame.damage.pixels(luma.shape), luma == 16)


@pytest.mark.parametrize(("fill", "colour"), [("black", [0, 0, 0]), ("previous", [200, 0, 0])])
def test_the_fill_keeps_its_colour_when_the_palette_changes(fill, colour):
    palette = np.array([[200, 0, 0], [0, 0, 0], [0, 250, 0]], np.uint8)
    frames = [
        Frame((np.zeros((HEIGHT, WIDTH), np.uint8),), Format.INDEXED, n, palette=turned)
        for n, turned in enumerate(np.roll(palette, turn, 0) for turn in range(3))
    ]
    for frame in send(Channel(loss="100%", fill=fill, spare=1), frames)[1:]:
        assert (frame.palette[frame.planes[0]] == colour).all()


def test_units_group_the_blocks():
    rows, frames, slices = (
        lost_blocks(loss="50%", unit=u) for u in ("row", "frame", "checkerboard")
    )
    assert (rows == rows[:, :, :1]).all() and (rows != rows[:, :1]).any()
    assert (frames == frames[:, :1, :1]).all() and 0 < frames.mean() < 1
    assert (slices[:, 0, :-1] == slices[:, 1, 1:]).all() and (slices[:, 0] != slices[:, 1]).any()


def test_the_seed_alone_picks_the_losses():
    assert (lost_blocks(seed=1) == lost_blocks(seed=1, fill="noise")).all()
    assert (lost_blocks(seed=1) != lost_blocks(seed=2)).any()


def test_a_saved_trace_replays_and_the_report_counts_what_was_drawn(tmp_path):
    channel = Channel(netem="10% 40%", save_trace=tmp_path / "trace")
    first = np.array([frame.damage.blocks for frame in send(channel, yuv_frames(12))])
    assert channel.report()["loss"] == first.mean() > 0
    assert (lost_blocks(trace=tmp_path / "trace", seed=9) == first).all()


def test_bit_errors_flip_as_many_bits_as_were_drawn():
    channel, sent = Channel(unit="bit", loss="1%"), yuv_frames(1)
    planes = zip(sent[0].planes, send(channel, sent)[0].planes, strict=True)
    flipped = sum(int(np.bitwise_count(a ^ b).sum()) for a, b in planes)
    assert flipped == channel.report()["units_lost"] > 0


def test_a_bit_error_in_a_halftone_flips_a_whole_dot():
    dots = (yuv_frames(1)[0].planes[0] & 1) * 255
    sent = Frame((dots,), Format.GREY, halftoning=Halftoning("floyd-steinberg"))
    arrived = send(Channel(unit="bit", loss="100%"), [sent])[0]
    np.testing.assert_array_equal(arrived.planes[0], 255 - dots)


@pytest.mark.parametrize("unit", ["packet", "frame"])
def test_packet_loss_spares_the_first_frame_and_the_parameter_sets(unit):
    sent = Packets((b"\x67a", b"\x68b", b"\x06c", b"\x65d"))
    items = [sent, replace(sent, number=1), Packets((), 2)]
    arrived = send(PacketLoss(loss="100%", unit=unit), items)
    assert [item.units for item in arrived] == [sent.units, sent.units[:2], ()]


def test_bit_errors_in_packets_spare_parameter_sets_and_each_units_kind():
    sent = Packets((b"\x67a", b"\x06\x0f\xff", b"", b"\x65\x01"), 1)
    link = PacketLoss(loss="100%", unit="bit", per_frame=True)
    arrived = send(link, [replace(sent, number=0), sent, Packets((), 2)])
    flipped = (b"\x67a", b"\x06\xf0\x00", b"", b"\x65\xfe")
    assert [item.units for item in arrived] == [sent.units, flipped, ()]
    assert link.report()["units_lost"] == 24
    assert link.report()["per_frame"] == {"loss": [0, 1, 0]}
