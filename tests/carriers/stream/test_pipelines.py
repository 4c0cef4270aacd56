"""The four pipelines, on real files."""

import logging
import subprocess
from fractions import Fraction

import av
import numpy as np
import pytest

from streamdither.errors import StreamditherError
from streamdither.graph.graph import Graph
from streamdither.io.read.packets import PacketReader, holds_lossy_h264

FRAMES = 30


def run(pipeline, source, sink, **flags):
    graph = Graph.load(f"{pipeline}-stream")
    for flag, value in {"source.path": source, "sink.path": sink, **flags}.items():
        graph.set(flag, value)
    return graph.run().reports


def ffmpeg(*arguments):
    line = ["ffmpeg", "-nostdin", "-v", "warning", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, check=True)


def make(path, *options, size="160x96"):
    picture = ["-f", "lavfi", "-i", f"testsrc=s={size}:r=25:d={FRAMES / 25}"]
    ffmpeg(*picture, "-f", "lavfi", "-i", "sine=d=1.2", "-pix_fmt", "yuv420p", *options, path)
    return path


def decoded(path):
    with av.open(str(path)) as container:
        return list(container.decode(video=0))


def same_pixels(first, second):
    pairs = zip(decoded(first), decoded(second), strict=True)
    return all(np.array_equal(a.to_ndarray(), b.to_ndarray()) for a, b in pairs)


def times(path):
    found = [frame.time for frame in decoded(path)]
    return pytest.approx([time - found[0] for time in found], abs=1e-3)


def has_sound(path):
    with av.open(str(path)) as container:
        return any(container.streams.audio) and len(list(container.decode(audio=0))) > 40


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Ordinary H.264, with B-frames and sound."""
    return make(tmp_path_factory.mktemp("stream") / "original.mp4", "-x264-params", "slices=3")


@pytest.mark.parametrize("suffix", [".h264", ".ts", ".mp4", ".mkv"])
def test_protect_damage_and_repair_in_each_container(original, tmp_path, suffix):
    sent, damaged = tmp_path / f"sent{suffix}", tmp_path / f"damaged{suffix}"
    run("protect", original, sent, bitrate="300k")
    played = ffmpeg("-i", sent, "-an", "-fps_mode", "passthrough", "-f", "rawvideo", "-")
    assert len(played.stdout) == FRAMES * 160 * 96 * 3 // 2
    assert not played.stderr
    run("repair", sent, tmp_path / "clean.mkv")
    assert same_pixels(sent, tmp_path / "clean.mkv")

    trace = tmp_path / "trace.txt"
    trace.write_text("0" * 20 + "1" * 9 + "0" * 999)
    run("damage", sent, damaged, trace=trace)
    report = run("repair", damaged, tmp_path / "repaired.mkv")["decode"]
    assert report["protected"] and report["rebuilt_slices"] and report["concealed"]
    assert [frame.time for frame in decoded(tmp_path / "repaired.mkv")] == times(original)
    last = [decoded(path)[-1].to_ndarray() for path in (sent, tmp_path / "repaired.mkv")]
    assert np.array_equal(*last)
    assert has_sound(tmp_path / "repaired.mkv") == (suffix != ".h264")


@pytest.mark.parametrize("suffix", [".h264", ".ts", ".mp4", ".mkv"])
def test_damage_without_loss_changes_no_picture_of_any_h264(original, tmp_path, suffix):
    copied = tmp_path / f"copied{suffix}"
    run("damage", original, copied, loss=0)
    assert same_pixels(original, copied)
    run("repair", copied, tmp_path / "decoded.mkv")
    assert same_pixels(original, tmp_path / "decoded.mkv")
    assert [0.04 * number for number in range(FRAMES)] == times(tmp_path / "decoded.mkv")


def test_damage_only_drops_units(original, tmp_path):
    def units(path):
        with PacketReader(path) as reader:
            return [unit for packets in reader for unit in packets.units]

    report = run("damage", original, tmp_path / "damaged.h264", loss="30%")["channel"]
    before, after = units(original), units(tmp_path / "damaged.h264")
    assert len(before) - len(after) == report["units_lost"] > 0
    remaining = iter(before)
    assert all(unit in remaining for unit in after)


@pytest.mark.parametrize(("suffix", "b_frames"), [(".h264", 0), (".mp4", 0), (".mkv", 2)])
def test_plain_h264_is_named_and_its_lost_frames_filled(tmp_path, caplog, suffix, b_frames):
    plain = make(tmp_path / "plain.mp4", "-x264-params", f"bframes={b_frames}:b-adapt=0")
    (trace := tmp_path / "trace.txt").write_text("0001111" + "0" * 99)
    run("damage", plain, tmp_path / f"damaged{suffix}", trace=trace, unit="frame")
    with caplog.at_level(logging.WARNING):
        report = run("repair", tmp_path / f"damaged{suffix}", tmp_path / "repaired.mkv")["decode"]
    assert "carries no copy" in caplog.text
    assert not report["protected"]
    assert [frame.time for frame in decoded(tmp_path / "repaired.mkv")] == times(plain)


def test_rotation_outlives_damage_and_repair(original, tmp_path):
    turned = tmp_path / "turned.mp4"
    with av.open(str(original)) as source, av.open(str(turned), "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        stream.set_display_rotation(90)
        for packet in source.demux(video=0):
            if packet.size:
                packet.stream = stream
                target.mux(packet)
    run("damage", turned, tmp_path / "damaged.mp4")
    run("repair", tmp_path / "damaged.mp4", tmp_path / "repaired.mkv")
    assert decoded(tmp_path / "repaired.mkv")[0].height == 160


def test_a_raw_stream_cut_at_any_byte_is_joined(tmp_path):
    run("protect", make(tmp_path / "long.mp4", "-r", "50"), tmp_path / "sent.h264", bitrate="400k")
    data = (tmp_path / "sent.h264").read_bytes()
    (tmp_path / "cut.h264").write_bytes(data[len(data) // 3 :])
    report = run("repair", tmp_path / "cut.h264", tmp_path / "repaired.y4m")["decode"]
    assert report["protected"]
    assert report["frames"] == pytest.approx(40, abs=4)


@pytest.mark.parametrize("loss", ["20%", "100%"])
def test_simulate_sets_ours_beside_plain_h264_at_the_same_rate(tmp_path, loss):
    odd = make(tmp_path / "odd.mkv", "-vf", "scroll=h=0.02", "-c:v", "ffv1", size="161x97")
    reports = run("simulate", odd, tmp_path / "panels.mp4", loss=loss, bitrate="120k")
    assert len(decoded(tmp_path / "panels.mp4")) == FRAMES
    assert reports["encode"]["bitrate"] == pytest.approx(120_000, rel=0.15)
    assert reports["plain-encode"]["bitrate"] == pytest.approx(120_000, rel=0.15)
    assert reports["plain-encode"]["copy_bits"] == reports["plain-encode"]["parity_bits"] == 0
    assert reports["encode"]["parity_bits"] > reports["encode"]["copy_bits"] > 0
    if loss == "20%":
        assert reports["repaired"]["psnr"] > reports["damaged"]["psnr"] + 1


def test_uneven_frames_are_named_and_can_be_evened(tmp_path, caplog):
    slowing = "-vf", "setpts='(N+max(N-24,0)*9)/25/TB'", "-fps_mode", "passthrough", "-c:v", "ffv1"
    uneven = make(tmp_path / "uneven.mkv", *slowing)
    run("protect", uneven, tmp_path / "even.h264", **{"source.fps": 25})
    assert "bit rate is off" not in caplog.text
    run("protect", uneven, tmp_path / "uneven.h264")
    assert caplog.text.count("--fps 25") == 1


def test_the_rate_of_a_raw_stream_is_its_encoders(tmp_path):
    run("protect", make(tmp_path / "ntsc.mp4", "-r", "30000/1001"), tmp_path / "sent.h264")
    with PacketReader(tmp_path / "sent.h264") as reader:
        assert reader.clip.rate == Fraction(30000, 1001)


def test_mistakes_are_named_and_leave_nothing_behind(original, tmp_path):
    other = make(tmp_path / "other.mkv", "-c:v", "ffv1")
    (noise := tmp_path / "noise.h264").write_bytes(bytes(range(256)))
    before = set(tmp_path.iterdir())
    assert holds_lossy_h264(original)
    assert not any(map(holds_lossy_h264, (other, noise, tmp_path, tmp_path / "missing.mp4")))
    for pipeline, source, sink, cause in [
        ("protect", original, "out.gif", "cannot hold an H.264 stream"),
        ("protect", original, "other.mkv", "exists"),
        ("damage", other, "out.mp4", "holds no H.264 video"),
        ("repair", noise, "out.mp4", "no H.264 parameter sets"),
    ]:
        with pytest.raises(StreamditherError, match=cause):
            run(pipeline, source, tmp_path / sink)
    assert set(tmp_path.iterdir()) == before
