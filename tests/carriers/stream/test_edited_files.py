"""`repair` shows what a player shows, at the player's times, however a file was edited."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from streamdither.h264.bits import BitWriter
from streamdither.h264.headers import read_sequence
from streamdither.h264.units import escape, join_annex_b
from tests.carriers.stream.test_pipelines import decoded, ffmpeg, make, run, same_pixels

FAST_AND_SLOW = "settb=1/1000,setpts='(min(N,8)*100+max(N-8,0)*10+max(N-22,0)*90)'"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edited")
    run("protect", make(folder / "original.mp4"), folder / "sent.mp4", keyint=5)
    return folder / "sent.mp4"


def edit(line):
    ffmpeg(*line.split())


def times(path):
    found = [frame.time for frame in decoded(path)]
    return pytest.approx([time - found[0] for time in found], abs=1.1e-3)


def assert_plays_alike(path):
    report = run("repair", path, "out.mkv", **{"sink.force": True})["decode"]
    assert same_pixels(path, "out.mkv")
    assert times("out.mkv").expected == times(path)
    return report


@pytest.mark.parametrize("start", [0.2, 0.32, 0.68])
def test_an_edit_list_hides_frames_and_the_sound_stays_in_step(sent, start):
    edit(f"-ss {start} -i {sent} -t 0.4 -c copy cut.mp4")
    assert assert_plays_alike("cut.mp4")["protected"]
    with av.open("out.mkv") as out:
        assert [stream.start_time / 1000 for stream in out.streams] == pytest.approx(
            [0, 0], abs=0.03
        )


@pytest.mark.parametrize(
    "pieces",
    [(0, 0.8), (0.8, 0), (0.2, 0.4), (0.4, 0.2, 0.2)],
    ids=["ahead", "back", "overlap", "again"],
)
def test_a_lossless_cut_is_no_outage(sent, pieces):
    for number, start in enumerate(pieces):
        edit(f"-ss {start} -i {sent} -frames:v 10 -an -c copy {number}.mp4")
    Path("list").write_text("".join(f"file {number}.mp4\n" for number in range(len(pieces))))
    edit("-f concat -i list -c copy cut.mp4")
    assert assert_plays_alike("cut.mp4")["exact"] == 10 * len(pieces)


def test_a_change_of_speed_is_followed(sent):
    edit(f"-itsscale 0.5 -i {sent} -an -c copy fast.mp4")
    assert_plays_alike("fast.mp4")


def test_joined_transport_streams_play_on(sent):
    edit(f"-i {sent} -an -c copy one.ts")
    Path("two.ts").write_bytes(2 * Path("one.ts").read_bytes())
    run("repair", "two.ts", "out.mkv")
    assert [0.04 * number for number in range(60)] == times("out.mkv")


@pytest.mark.parametrize("suffix", [".mp4", ".h264"])
def test_a_guessed_time_moves_no_intact_frame(suffix):
    uneven = "-vf", FAST_AND_SLOW, "-fps_mode", "passthrough", "-enc_time_base:v", "1/1000"
    run("protect", make("uneven.mkv", *uneven, "-an", "-c:v", "ffv1"), f"sent{suffix}")
    Path("trace").write_text("0" * 9 + "1" * 8 + "0" * 99)
    run("damage", f"sent{suffix}", f"hurt{suffix}", trace="trace", unit="frame", spare=0)
    run("repair", f"hurt{suffix}", "out.mkv")
    assert times("out.mkv").expected == times("uneven.mkv")


@pytest.mark.parametrize("size", ["161x97", "161x96", "160x97"])
@pytest.mark.parametrize("settings", [{}, {"copy": 0, "parity": 0}])
def test_an_odd_size_is_kept(size, settings):
    run("protect", make("odd.mkv", "-t", "0.2", "-c:v", "ffv1", size=size), "sent.h264", **settings)
    run("repair", "sent.h264", "out.mkv")
    assert {f"{frame.width}x{frame.height}" for frame in decoded("out.mkv")} == {size}


def test_a_protected_file_is_turned_as_a_player_turns_it(sent):
    with av.open(sent) as source, av.open("turned.mp4", "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        stream.set_display_rotation(90)
        for packet in filter(lambda packet: packet.size, source.demux(video=0)):
            packet.stream = stream
            target.mux(packet)
    edit("-i turned.mp4 -c:v ffv1 played.mkv")
    run("repair", "turned.mp4", "out.mkv")
    assert same_pixels("played.mkv", "out.mkv")


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
@pytest.mark.parametrize("name", ["sent.mp4", "original.mp4"])
def test_a_cut_off_file_is_named_and_held_to_its_end(sent, name, suffix, caplog):
    edit(f"-i {sent.with_name(name)} -an -c copy -movflags faststart whole{suffix}")
    data = Path(f"whole{suffix}").read_bytes()
    Path(f"cut{suffix}").write_bytes(data[: len(data) * 3 // 4])
    report = run("repair", f"cut{suffix}", "out.mkv")["decode"]
    assert "cut off after" in caplog.text and "of 1.20 s" in caplog.text
    assert times("out.mkv").expected[-1] == pytest.approx(29 * 0.04)
    assert report["exact"] < 25
    assert np.array_equal(*(frame.to_ndarray() for frame in decoded("out.mkv")[-2:]))


@pytest.mark.parametrize("suffix", [".ts", ".m2ts"])
def test_a_transport_stream_cut_at_a_disk_block_is_named(sent, suffix, caplog):
    edit(f"-i {sent} -an -c copy whole{suffix}")
    run("repair", f"whole{suffix}", "whole.y4m")
    assert "cut off" not in caplog.text
    blocks = 3 if suffix == ".ts" else 4
    Path(f"cut{suffix}").write_bytes(Path(f"whole{suffix}").read_bytes()[: blocks * 4096])
    run("repair", f"cut{suffix}", "cut.y4m")
    assert "cut off" in caplog.text


def test_protect_scales_and_thins_only_when_asked():
    make("wide.mp4", "-vf", "setsar=2", "-t", "0.4")
    run("protect", "wide.mp4", "small.mp4", width=80, fps=10)
    assert [(frame.width, frame.height) for frame in decoded("small.mp4")] == 4 * [(80, 24)]
    run("protect", "wide.mp4", "same.h264")
    run("repair", "same.h264", "out.y4m")
    assert Path("out.y4m").read_bytes().startswith(b"YUV4MPEG2 W160 H96 F25:1 Ip A2:1")


def parameter_sets(*, fields):
    """For pictures of one column and two rows of macroblocks. x264 makes no fields or MMCO 5."""
    sps = BitWriter().bits(77, 8).bits(30, 16).unsigned(0)
    sps.unsigned(0).unsigned(2).unsigned(1).bits(0, 1)  # 4 bits of frame_num; one reference
    sps.unsigned(0).unsigned(0).bits(0, 2) if fields else sps.unsigned(0).unsigned(1).bits(1, 1)
    sps.bits(0b100, 3)  # direct inference; no cropping; no VUI
    pps = BitWriter().unsigned(0).unsigned(0).bits(0, 2).unsigned(0).unsigned(0).unsigned(0)
    pps.bits(0, 3).signed(0).signed(0).signed(0).bits(0, 3)
    return [b"\x67" + escape(sps.finished()), b"\x68" + escape(pps.finished())]


def flat_picture(level, frame_num, *, is_key=False, bottom=None, resets=False):
    """A P slice of uncompressed macroblocks, or an I slice for a keyframe."""
    fields = BitWriter().unsigned(0).unsigned(7 if is_key else 5).unsigned(0).bits(frame_num, 4)
    if bottom is not None:
        fields.bits(1, 1).bits(bottom, 1)
    if is_key:
        fields.unsigned(0).bits(0, 2)
    else:
        fields.bits(0, 2).bits(resets, 1)
        if resets:
            fields.unsigned(5).unsigned(0)
    fields.signed(0)
    data = b""
    for _ in range(2 if bottom is None else 1):
        fields.unsigned(25) if is_key else fields.unsigned(0).unsigned(30)
        data, fields = data + fields.aligned() + bytes([level]) * 384, BitWriter()
    return (b"\x65" if is_key else b"\x61") + escape(data + b"\x80")


def test_frames_are_counted_anew_after_mmco_5():
    numbers = [0, 1, 2, 3, 4, 5, 1, 2, 3, 1, 2]
    pictures = [
        flat_picture(20 + 10 * n, number, is_key=n == 0, resets=n in (5, 8))
        for n, number in enumerate(numbers)
    ]
    Path("reset.h264").write_bytes(join_annex_b(parameter_sets(fields=False) + pictures))
    run("repair", "reset.h264", "out.mkv")
    assert [frame.to_ndarray()[0, 0] for frame in decoded("out.mkv")] == list(range(20, 130, 10))


def test_fields_in_packets_of_their_own_make_one_frame():
    sets = parameter_sets(fields=True)
    assert not read_sequence(sets[0]).progressive
    with av.open("fields.ts", "w") as container:
        stream = container.add_mux_stream("h264", 50, width=16, height=32)
        for n in range(20):
            field = flat_picture(20 + 10 * n, n // 2, is_key=n == 0, bottom=n % 2)
            packet = av.Packet(join_annex_b([*sets[: 2 * (n == 0)], field]))
            packet.stream, packet.pts, packet.dts, packet.time_base = stream, n, n, Fraction(1, 50)
            container.mux(packet)
    run("repair", "fields.ts", "out.mkv")
    shown = [list(frame.to_ndarray()[:2, 0]) for frame in decoded("out.mkv")]
    assert shown == [[20 + 20 * n, 30 + 20 * n] for n in range(10)]
    assert [0.04 * number for number in range(10)] == times("out.mkv")


@pytest.mark.parametrize("suffix", ["ts", "h264"])
def test_ordinary_video_may_be_joined_on(sent, suffix):
    ffmpeg("-i", sent, "-an", "-c", "copy", first := Path(f"first.{suffix}"))
    size = "{0.width}x{0.height}".format(decoded(first)[0])
    second = make(Path(f"second.{suffix}"), "-an", "-c:v", "libx264", "-vf", "negate", size=size)
    Path(joined := f"joined.{suffix}").write_bytes(first.read_bytes() + second.read_bytes())
    run("repair", joined, "out.y4m", conceal="ffmpeg")
    pairs = zip(decoded("out.y4m"), decoded(first) + decoded(second), strict=True)
    assert all(np.array_equal(a.to_ndarray(), b.to_ndarray()) for a, b in pairs)
