"""Raw .yuv, in and out."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from streamdither import Graph, StreamditherError
from streamdither.cli.main import dispatch
from streamdither.io.raw_layout import PIXEL_FORMATS, RawLayout
from streamdither.io.read.inputs import Input


@pytest.fixture(autouse=True)
def samples(tmp_path, monkeypatch):
    """Sixty frames of 32x16, in a_32x16_50.yuv."""
    monkeypatch.chdir(tmp_path)
    samples = np.random.default_rng(0).integers(16, 236, (60, 32 * 16 * 3 // 2), np.uint8)
    samples.tofile("a_32x16_50.yuv")
    return samples


def copy(source, sink, **settings):
    graph = Graph()
    graph.add("source", path=source, **settings)
    graph.add("sink", path=sink)
    graph.run()
    return np.fromfile(sink, np.uint8)


@pytest.mark.parametrize(
    ("name", "size", "rate", "pixel_format"),
    [
        ("foreman_qcif", (176, 144), 30, None),
        ("BUS_CIF_15fps", (352, 288), 15, None),
        ("city_4cif", (704, 576), 30, None),
        ("BasketballPass_416x240_50", (416, 240), 50, None),
        ("Nebuta_2560x1600_60_10bit_crop", (2560, 1600), 60, "yuv420p10le"),
        ("Beauty_1920x1080_120fps_420_8bit_YUV", (1920, 1080), 120, None),
        ("Kimono_1920x1080_10bit_444", (1920, 1080), None, "yuv444p10le"),
        ("a_640x400_29_97fps_yuv422p10le", (640, 400), Fraction("29.97"), "yuv422p10le"),
        ("a_640x400_29.97_yuv422p10le", (640, 400), Fraction("29.97"), "yuv422p10le"),
        ("a_352x288_420", (352, 288), None, None),
        ("a_400x300_300", (400, 300), None, None),
        ("park_joy_1080p50", (1920, 1080), 50, None),
        ("cam_1920x1080_NV12", (1920, 1080), None, "nv12"),
        ("cam_640x480_30_uyvy422", (640, 480), 30, "uyvy422"),
        ("cam_YUY2_640x480", (640, 480), None, "yuyv422"),
        ("a_352x288_I444", (352, 288), None, "yuv444p"),
        ("a_352x288_yuv422p10", (352, 288), None, "yuv422p10le"),
        ("a_352x288_yuv420p12fps", (352, 288), 12, None),
        ("a_352x288_10beans", (352, 288), None, None),
        ("env12_352x288", (352, 288), None, None),
        ("pacific", None, None, None),
    ],
)
def test_names_as_the_field_writes_them(name, size, rate, pixel_format):
    assert RawLayout.named_by(Path(f"{name}.yuv")) == RawLayout(size, rate, pixel_format)


def test_interleaved_chroma_is_read_by_its_name(samples):
    luma, chroma = np.hsplit(samples, [32 * 16])
    interleaved = chroma.reshape(60, 2, -1).swapaxes(1, 2).reshape(60, -1)
    np.hstack((luma, interleaved)).tofile("cam_32x16_nv12.yuv")
    np.testing.assert_array_equal(copy("cam_32x16_nv12.yuv", "b.yuv"), samples.ravel())


@pytest.mark.parametrize("stated", ["nv21", "yv12", "p010", "yuv420p10be"])
def test_a_layout_that_is_not_read_does_not_pass_for_another(samples, stated):
    samples.tofile(name := f"cam_32x16_{stated}.yuv")
    with pytest.raises(StreamditherError, match=f"is {stated} by its name"):
        copy(name, "b.yuv")
    np.testing.assert_array_equal(copy(name, "b.yuv", pixel_format="yuv420p"), samples.ravel())


def test_every_byte_comes_back(samples):
    np.testing.assert_array_equal(copy("a_32x16_50.yuv", "b.yuv"), samples.ravel())
    part = copy("a_32x16_50.yuv", "c.yuv", start=0.1, duration=0.2)
    np.testing.assert_array_equal(part, samples[5:15].ravel())


def test_flags_override_the_name():
    dispatch(["damage", "a_32x16_50.yuv", "b.y4m", "--size", "16x16", "--fps", "10"])
    clip = Input("b.y4m").clip
    assert (clip.width, clip.height, clip.rate, clip.length) == (16, 16, 10, 120)


def test_ten_bits_become_eight(samples):
    (samples.astype("<u2") * 4).tofile("deep_32x16.yuv")
    with pytest.raises(StreamditherError, match="seems to have 10 bits"):
        copy("deep_32x16.yuv", "b.yuv")
    read = copy("deep_32x16.yuv", "b.yuv", pixel_format="yuv420p10le")
    np.testing.assert_array_equal(read, samples.ravel())


@pytest.mark.parametrize("bits", [8, 10])
def test_figures_say_when_they_are_of_fewer_bits(samples, bits, caplog, experiment, fills):
    clip = f"b_32x16_{bits}bit.yuv"
    (samples[:2] if bits == 8 else samples[:2].astype("<u2") * 4).tofile(clip)
    dispatch(["compare", clip, clip, "--metrics", "psnr"])
    experiment(fills, clip, "--seeds", 1, "--out", "out")
    assert caplog.text.count("is measured at 8") == 2 * (bits > 8)
    assert ("is measured at 8" in Path("out/report.html").read_text()) == (bits > 8)


def test_any_name_is_read_or_refused_in_one_line(samples):
    words = [
        *(
            "_",
            "_",
            "-",
            "x",
            "p",
            "@",
            ".",
            " ",
            "0",
            "00",
            "10",
            "16",
            "400",
            "420",
            "444",
            "29.97",
        ),
        *("32x16", "_32x16_", "_16x16", "00x00", "99999x99999", "qcif", "720p", "0fps", "999hz"),
        *("nv12", "yv12", "uyvy", "be"),
        *("bit", "le", "yuv", "\N{ARABIC-INDIC DIGIT THREE}", "\N{SUPERSCRIPT TWO}", "映"),
    ]
    random, read = np.random.default_rng(0), 0
    for _ in range(400):
        path = Path(f"a{''.join(random.choice(words, random.integers(1, 8)))}.yuv")
        samples[:12].tofile(path)
        try:
            source = Input(str(path))
        except StreamditherError as error:
            assert "\n" not in str(error)
        else:
            assert source.clip.rate > 0, path
            assert len(list(source.frames())) == source.clip.length, path
            read += 1
    assert read > 40


@pytest.mark.parametrize("pixel_format", PIXEL_FORMATS)
def test_each_pixel_format_has_ffmpegs_length(pixel_format):
    from av import VideoFrame

    planes = VideoFrame(64, 7, pixel_format).planes
    Path("b.yuv").write_bytes(bytes(3 * sum(plane.buffer_size for plane in planes)))
    source = Input("b.yuv", layout=RawLayout((64, 7), None, pixel_format))
    assert len(list(source.frames())) == 3


@pytest.mark.parametrize(
    ("sink", "settings", "message"),
    [
        ("b.yuv", {"size": "34x16"}, "holds 56.47.* frames of 34x16 yuv420p"),
        ("b.yuv", {"pixel_format": "yuv420p10le"}, "samples of more than 10 bits"),
        ("b_cif.yuv", {}, "would be misread"),
        ("a_32x16_50.yuv", {}, "a_32x16_50.yuv"),
    ],
)
def test_what_would_be_misread_is_refused(sink, settings, message):
    with pytest.raises(StreamditherError, match=message):
        copy("a_32x16_50.yuv", sink, **settings)
    assert [file.name for file in Path().iterdir()] == ["a_32x16_50.yuv"]


def test_a_size_is_needed_for_raw_video_and_for_nothing_else(glimpse):
    Path("a_32x16_50.yuv").rename("a.yuv")
    with pytest.raises(StreamditherError, match="give --size"):
        copy("a.yuv", "b.yuv")
    with pytest.raises(StreamditherError, match="describe raw"):
        copy(glimpse, "b.yuv", size="32x16")


def test_compare_takes_the_size_from_either_name(samples, capsys):
    (samples + 1).tofile("out.yuv")
    dispatch(["compare", "a_32x16_50.yuv", "out.yuv"])
    assert "PSNR 48.13 dB" in capsys.readouterr().out


def test_chunks_give_the_frames_of_one_run(here):
    words = "--no-steady", "--start", "0.03"
    dispatch(["dither", "a_32x16_50.yuv", "whole.y4m", *words])
    dispatch(["dither", "a_32x16_50.yuv", "joined.y4m", *words, "--jobs", "2"])
    assert len(here.tasks) == 2
    assert Path("joined.y4m").read_bytes() == Path("whole.y4m").read_bytes()
