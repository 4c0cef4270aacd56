"""Timestamps, stretches and rates."""

from contextlib import closing
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame
from streamdither.io.nodes import Source
from streamdither.io.read.settings import ReadSettings
from streamdither.io.read.video import VideoReader
from streamdither.io.timeline import mended, nominal_rate

MOVING = "-f lavfi -i testsrc2=s=64x48:r=25:d=4"
UNEVEN = [Fraction(hundredths, 100) for hundredths in (0, 4, 6, 30, 34, 150)]


def numbered(count):
    return [Frame((np.full((16, 16), 8 * n, np.uint8),), Format.GREY) for n in range(count)]


def numbers(frames):
    return [round(frame.planes[0].mean() / 8) for frame in frames]


@pytest.mark.parametrize(
    ("stamps", "spliced", "times"),
    [
        ([0, 1, 5, 6], False, [0, 1, 5, 6]),
        ([None, None, None], False, [0, 1, 2]),
        ([0, 0, 0, 0], False, [0, 1, 2, 3]),
        ([0, 1, None, 3], False, [0, 1, 2, 3]),
        ([0, 1, 1, 2, 3], False, [0, 1, 1.125, 2, 3]),
        ([50, 51, 0, 1], False, [50, 51, 52, 53]),
        ([0, 1, 90, 91], False, [0, 1, 90, 91]),
        ([0, 1, 90, 91], True, [0, 1, 2, 3]),
    ],
)
def test_timestamps_are_mended(stamps, spliced, times):
    stamped = [("picture", None if s is None else Fraction(s), Fraction(0)) for s in stamps]
    shown = list(mended(stamped, Fraction(1), spliced=spliced))
    assert [each.time for each in shown] == times
    assert all(a.time + a.duration == b.time for a, b in pairwise(shown))


def test_a_stated_rate_must_agree_with_the_frames():
    ntsc = Fraction(30000, 1001)
    times = [Fraction(round(1000 * n / ntsc), 1000) for n in range(30)]
    assert nominal_rate([Fraction(60), ntsc], times) == ntsc
    assert nominal_rate([Fraction(60), Fraction(1000)], times) == 30
    assert nominal_rate([ntsc], times[:5] + times[7:]) == ntsc
    assert nominal_rate([Fraction(1000)], [Fraction(0)] * 9) == 25


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.mov", "a.webm", "a.ts", "a.gif", "a.png"])
def test_uneven_times_come_back(read, write, name):
    write(name, numbered(6), times=UNEVEN)
    frames = read(name, format="grey")[1]
    assert [frame.time for frame in frames] == UNEVEN
    assert numbers(frames) == list(range(6))


def test_y4m_says_when_it_cannot_keep_the_times(write, caplog):
    write("even.y4m", numbered(6))
    assert not caplog.text
    write("uneven.y4m", numbered(6), times=UNEVEN)
    assert "--fps" in caplog.text


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp"])
def test_delays_of_animations(read, name):
    first, *rest = (Image.fromarray(frame.planes[0]) for frame in numbered(3))
    first.save(name, save_all=True, append_images=rest, duration=[50, 200, 30], lossless=True)
    clip, frames = read(name, format="grey")
    assert [frame.duration * 1000 for frame in frames] == [50, 200, 30]
    assert (numbers(frames), clip.still, clip.has_alpha) == ([0, 1, 2], False, False)


@pytest.mark.parametrize(
    "output",
    [
        "-g 12 a.mp4",
        "-g 12 -x264-params open-gop=1 a.mkv",
        "-g 12 -output_ts_offset 8 late.mp4",
        "-g 12 -c:v libx264 a.ts",
        "-g 12 -bf 2 mpeg2.ts",
        "-g 12 -c:v libx264 a.avi",
        "-g 12 -bf 2 -c:v mpeg2video a.mpg",
        "-g 12 -x264-params intra-refresh=1 refreshed.mp4",
        "a.h264",
        "a.y4m",
        "a.gif",
    ],
)
def test_stretches_tile_the_clip_exactly(ffmpeg, read, output):
    ffmpeg(f"{MOVING} {output}")
    name = output.split()[-1]
    whole = read(name)[1]
    assert [frame.time for frame in whole] == [Fraction(n, 25) for n in range(100)]
    joined = []
    for start, end in pairwise(
        map(Fraction, ("0", "0.48", "1.01", "1.88", "2.9", "3.4", "3.96", "9"))
    ):
        part = read(name, start=start, duration=end - start)[1]
        assert part[0].number == 0
        joined += [(start + frame.time, frame.planes[0].tobytes()) for frame in part]
    assert joined == [(frame.time, frame.planes[0].tobytes()) for frame in whole]


def test_a_late_start_seeks(ffmpeg):
    ffmpeg(f"{MOVING} -g 10 -sc_threshold 0 a.mp4")
    with closing(VideoReader(Path("a.mp4"), ReadSettings())) as reader:
        assert next(reader.pictures(Fraction(3))).time == Fraction("2.8")


def test_an_edit_list_hides_what_was_trimmed(ffmpeg, read, caplog):
    ffmpeg(f"{MOVING} whole.mp4")
    ffmpeg("-ss 3 -i whole.mp4 -c copy trimmed.mp4")
    clip, frames = read("trimmed.mp4")
    assert (len(frames), clip.length, frames[0].time) == (25, 25, 0)
    assert np.array_equal(frames[0].planes[0], read("whole.mp4")[1][75].planes[0])
    assert not caplog.text


def test_a_start_past_the_end_is_refused(write, transcode):
    write("a.mkv", numbered(5))
    with pytest.raises(StreamditherError, match="no frame from 9 s on"):
        transcode("a.mkv", "b.mkv", start=9)
    assert [path.name for path in Path().iterdir()] == ["a.mkv"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"fps": 30}, list(range(12))),
        ({"fps": 10}, [0, 3, 6, 9]),
        ({"fps": 60, "duration": 0.1}, [0, 0, 1, 1, 2, 2]),
        ({"fps": 15, "start": 0.21}, [6, 8, 10]),
        ({"fps": 0.1}, [0]),
    ],
)
def test_fps_drops_and_repeats(read, write, settings, expected):
    write("a.mkv", numbered(12), rate=30)
    clip, frames = read("a.mkv", **settings)
    assert numbers(frames) == expected
    assert [frame.time for frame in frames] == [n / clip.rate for n in range(len(expected))]
    assert (clip.rate, clip.length) == (Fraction(str(settings["fps"])), len(expected))


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.y4m", "a.h264", "a.gif", "a%02d.png"])
def test_samples_span_the_stretch_and_leave_the_run_alone(write, name):
    write(name, numbered(30))
    with closing(Source(path=name, format="grey", start=0.4)) as source:
        sampled = numbers(source.open().sample(4))
        assert sampled == pytest.approx([12, 17, 22, 27], abs=1)
        assert numbers(source.run()) == list(range(10, 30))


def test_samples_of_a_costly_clip_with_one_keyframe_see_past_a_fade(ffmpeg, monkeypatch):
    monkeypatch.setattr("streamdither.io.read.video.CHEAP_PIXELS", 0)
    ffmpeg("-f lavfi -i color=white:s=32x32:d=4,fade=in:d=1 -sc_threshold 0 a.mp4")
    with closing(Source(path="a.mp4", format="grey")) as source:
        first, later = (frame.planes[0].mean() for frame in source.open().sample(8))
    assert first < 10
    assert later > 200


def test_gif_delays_add_up_and_are_never_too_short(write, caplog):
    def delays(name):
        with av.open(name) as container:
            return [packet.duration for packet in container.demux() if packet.size]

    write("ntsc.gif", numbered(30), rate=30)
    assert (len(delays("ntsc.gif")), sum(delays("ntsc.gif"))) == (30, 100)
    write("fast.gif", numbered(30), rate=60)
    assert (min(delays("fast.gif")), sum(delays("fast.gif"))) == (2, 50)
    assert "50 frames a second" in caplog.text
