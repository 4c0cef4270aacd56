"""Dithered H.264: its size, its level, and what is said when it is too much."""

import re
from pathlib import Path

import av
import numpy as np
import pytest

from streamdither import Graph, StreamditherError, run_in_chunks
from streamdither.frame import Format, Frame, Halftoning
from streamdither.h264.units import SPS, kind, split_annex_b


def dither(source, output, **flags):
    graph = Graph.load("dither")
    graph.set("source.path", source)
    graph.set("sink.path", output)
    for flag, value in flags.items():
        graph.set(flag.replace("_", "-"), value)
    return graph


def size_of(source, output, **flags):
    dither(source, output, **flags).run()
    return Path(output).stat().st_size


def noisy_dots(count, height, width):
    dots = np.random.default_rng(0).integers(0, 2, (count, height, width), np.uint8) * 255
    return [Frame((each,), Format.GREY, halftoning=Halftoning("random")) for each in dots]


def samples_under_each_pixel(frame):
    luma, *chroma = frame.planes
    return np.dstack([luma, *(plane.repeat(2, 0).repeat(2, 1) for plane in chroma)])


def video_of(name):
    """The level, and the bytes of the pictures."""
    with av.open(name) as container:
        level = container.streams.video[0].codec_context.level
        return level, sum(packet.size for packet in container.demux(video=0))


def levels_in_every_header(ffmpeg, name):
    units = split_annex_b(ffmpeg(f"-i {name} -an -c copy -f h264 -"))
    return [unit[3] for unit in units if kind(unit) == SPS]


@pytest.fixture(scope="module")
def bunny(media):
    return media / "bunny.mp4"


def test_the_sample_takes_two_bits_a_dot_and_keeps_its_dots_and_tone(bunny, played):
    for name in ("a.mp4", "a.y4m"):
        dither(bunny, name, duration=2).run()
    shown, dots = (played(name, 640, 360, "gray").astype(np.int16) for name in ("a.mp4", "a.y4m"))
    assert 8 * video_of("a.mp4")[1] / dots.size < 2
    assert np.abs(shown - dots).max() < 96
    tone_errors = (shown - dots).reshape(-1, 45, 8, 80, 8).mean(axis=(2, 4))
    assert np.sqrt(np.mean(tone_errors**2)) < 1.5


@pytest.mark.parametrize("flags", [{"levels": 3}, {"palette": "e-paper-6", "dot_size": 2}], ids=str)
def test_no_dot_of_other_palettes_becomes_another(bunny, read, flags):
    for name in ("a.mp4", "a.mkv"):
        dither(bunny, name, start=2, duration=0.2, width=160, **flags).run()
    shown, dots = (
        np.array([samples_under_each_pixel(each) for each in read(name, format="yuv420")[1]], int)
        for name in ("a.mp4", "a.mkv")
    )
    colours = np.unique(dots.reshape(-1, 3), axis=0)
    nearest = np.square(shown[..., None, :] - colours).sum(axis=-1).argmin(axis=-1)
    assert (colours[nearest] == dots).all()


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".ts", ".h264"])
def test_every_header_states_a_level_that_takes_the_rate(write, ffmpeg, suffix):
    write(name := f"a{suffix}", noisy_dots(260, 64, 96))  # x264 would say 1.0, or 80 kbit/s
    level, size = video_of(name)
    assert 480e3 < 8 * size / (260 / 25) < 960e3
    assert level == 13
    assert set(levels := levels_in_every_header(ffmpeg, name)) == {13}
    assert len(levels) >= 2


@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
def test_joined_chunks_state_the_level_of_the_whole(ffmpeg, here, suffix, caplog):
    calm_then_busy = "-f lavfi -i color=black:96x64:d=8,geq=lum=if(gt(T\\,4)\\,128\\,16):cb=128"
    ffmpeg(f"{calm_then_busy} -g 25 in.mp4")
    graph = dither("in.mp4", f"a{suffix}", method="random", steady=False)
    run_in_chunks(graph)
    assert len(here.tasks) > 1
    assert "one piece" not in caplog.text
    assert set(levels_in_every_header(ffmpeg, f"a{suffix}")) == {12}


def test_too_high_a_rate_is_named_with_a_width_that_fits(write, caplog):
    write("a.mp4", noisy_dots(3, 400, 800), rate=60)
    [width] = map(
        int, re.findall(r"phones and sites.*--width (\d+) \S+ \d+ or --dot-size", caplog.text)
    )
    caplog.clear()
    write("b.mp4", noisy_dots(3, width // 2, width), rate=60)
    assert not caplog.text
    assert 8 * video_of("b.mp4")[1] * 60 / 3 > 25e6 / 2


@pytest.mark.parametrize(("side", "rate"), [(1920, 25), (1200, 240)])
def test_too_many_pixels_are_named_with_a_size_that_is_within_the_level(write, caplog, side, rate):
    def blank(width, height):
        black = np.zeros((height, width), np.uint8)
        return [Frame((black,), Format.GREY, halftoning=Halftoning("random"))] * 2

    write("a.mp4", blank(side, side), rate=rate)
    [size] = re.findall(r"; --width (\d+) --height (\d+) should fit", caplog.text)
    write("b.mp4", blank(*map(int, size)), rate=rate)
    assert video_of("a.mp4")[0] > 42 >= video_of("b.mp4")[0] >= 40


def test_webp_is_lossless_if_that_fits_and_otherwise_lossy(bunny, caplog):
    flags = {"width": 96, "start": 2, "duration": 0.2, "colors": 64}
    free = size_of(bunny, "a.webp", **flags)
    size_of(bunny, "b.webp", max_size=free, **flags)
    assert Path("a.webp").read_bytes() == Path("b.webp").read_bytes()
    assert "smears" not in caplog.text
    assert 0.4 * free < size_of(bunny, "c.webp", max_size=free // 2, **flags) <= free // 2
    assert "smears the dots; try --width" in caplog.text


@pytest.mark.parametrize("suffix", [".mp4", ".webm", ".avi"])
def test_max_size_lowers_the_quality_only_as_far_as_it_must(bunny, suffix):
    flags = {"width": 160, "start": 2, "duration": 0.4}
    free = size_of(bunny, f"a{suffix}", **flags)
    assert size_of(bunny, f"b{suffix}", max_size="1M", **flags) == free
    assert (
        0.6 * free < size_of(bunny, f"c{suffix}", max_size=int(0.75 * free), **flags) <= 0.75 * free
    )


@pytest.mark.parametrize("suffix", [".h264", ".raw", ".webp"])
def test_a_size_that_cannot_be_met_is_refused_with_a_width_that_meets_it(bunny, suffix):
    flags = {"start": 2, "duration": 0.2, "max_size": "20k"}
    with pytest.raises(StreamditherError, match=r"over 20 kB; try --width \d+") as raised:
        size_of(bunny, f"a{suffix}", **flags)
    assert not list(Path().iterdir())
    [width] = re.findall(r"--width (\d+)", str(raised.value))
    assert 7_000 < size_of(bunny, f"a{suffix}", width=width, **flags) <= 20_000


def test_sound_that_is_too_large_by_itself_is_named(bunny):
    with pytest.raises(StreamditherError, match="the sound alone"):
        size_of(bunny, "a.mp4", width=32, duration=1, max_size=1000)
