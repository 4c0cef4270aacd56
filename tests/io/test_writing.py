"""Every format gives back what it promises, read by the ffmpeg command and by Pillow."""

import struct
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image, ImageSequence

from streamdither.arrays import array_of
from streamdither.errors import StreamditherError
from streamdither.frame import Colour, Format, Frame, Halftoning
from streamdither.io.write import lzw
from streamdither.picture.convert import convert

DOTS = Halftoning("floyd-steinberg")


def noise(*shape, below=256, seed=0):
    return np.random.default_rng(seed).integers(0, below, shape, np.uint8)


def black_and_white(height=21, width=35, seed=0):
    return Frame((noise(height, width, below=2, seed=seed) * 255,), Format.GREY, halftoning=DOTS)


def in_colours(count, seed=0):
    indices = noise(21, 35, below=count, seed=seed)
    return Frame((indices,), Format.INDEXED, palette=noise(count, 3), halftoning=DOTS)


def rgb(frame):
    return convert(frame, Format.RGB).planes[0]


def shown_by_pillow(name, mode="RGB"):
    with Image.open(name) as image:
        return [np.array(frame.convert(mode)) for frame in ImageSequence.Iterator(image)]


@pytest.mark.parametrize("format", [Format.RGB, Format.YUV420])
@pytest.mark.parametrize(
    "suffix",
    ["mkv", "y4m", "mp4", "mov", "ts", "webm", "avi", "mjpeg", "jpg", "png", "webp", "tif"],
)
def test_bars_and_a_ramp_come_through(write, played, bars, suffix, format):
    picture, inside = bars
    # Y4M has no word for its matrix that FFmpeg reads.
    colour = Colour("bt601" if suffix == "y4m" else "bt709")
    write(f"bars.{suffix}", [convert(Frame((picture,), Format.RGB), format, colour)])
    assert np.abs(played(f"bars.{suffix}", 256, 64)[0] - picture)[inside].max() <= 2


@pytest.mark.parametrize("suffix", ["mkv", "y4m", "mp4", "webm", "avi", "gif", "png", "pgm", "bmp"])
def test_a_grey_ramp_is_not_crushed(write, played, suffix):
    ramp = np.tile(np.arange(256, dtype=np.uint8), (16, 1))
    write(f"ramp.{suffix}", [Frame((ramp,), Format.GREY)])
    assert np.abs(played(f"ramp.{suffix}", 256, 16)[0] - ramp[..., None]).max() <= 2


@pytest.mark.parametrize("suffix", ["mkv", "y4m"])
@pytest.mark.parametrize("colour", [Colour("bt709"), Colour("bt2020"), Colour(full_range=True)])
def test_yuv_comes_back_bit_for_bit(read, write, suffix, colour):
    for height, width in (1, 1), (2, 7), (17, 33), (65, 67), (66, 70), (121, 161), (600, 64):
        half = ((height + 1) // 2, (width + 1) // 2)
        planes = noise(height, width), noise(*half, seed=1), noise(*half, seed=2)
        frame = Frame(planes, Format.YUV420, colour=colour)
        write(f"a.{suffix}", [frame] * 2, force=True, fragile="it holds a copy")
        clip, frames = read(f"a.{suffix}")
        assert (clip.colour, frames[1].colour, len(frames)) == (colour, colour, 2)
        assert all(map(np.array_equal, frames[1].planes, planes)), (height, width)


@pytest.mark.parametrize("suffix", ["mkv", "png", "tif", "bmp"])
@pytest.mark.parametrize("format", [Format.GREY, Format.RGB])
def test_a_fragile_picture_of_few_values_comes_back_in_its_format(read, write, suffix, format):
    frame = convert(Frame((noise(9, 9, below=4),), Format.GREY), format)
    write(f"a.{suffix}", [frame], fragile="it holds a copy")
    (again,) = read(f"a.{suffix}")[1]
    assert again.format is format
    assert np.array_equal(again.planes[0], frame.planes[0])


@pytest.mark.parametrize("name", ["a.mp4", "a.webm", "a.avi", "a.jpg", "a.png", "a.gif"])
def test_a_fragile_clip_is_refused_where_it_would_change(write, name):
    frame = convert(black_and_white(), Format.YUV420)
    with pytest.raises(StreamditherError, match=r"but it holds a copy; write \.mkv or \.y4m"):
        write(name, [frame], fragile="it holds a copy")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("suffix", ["mkv", "gif", "apng"])
@pytest.mark.parametrize("colours", [0, 2, 3, 16, 255, 256])
def test_animated_dots_are_exact(read, write, played, suffix, colours):
    frames = [
        in_colours(colours, seed) if colours else black_and_white(seed=seed) for seed in (0, 1)
    ]
    patched = frames[1].planes[0].copy()
    patched[3:9, 20:31] = frames[0].planes[0][3:9, 20:31]
    frames += [replace(frames[1], planes=(patched,))] * 2
    write(f"a.{suffix}", frames)
    expected = [rgb(frame) for frame in frames]
    assert np.array_equal(played(f"a.{suffix}", 35, 21), expected)
    assert np.array_equal([rgb(frame) for frame in read(f"a.{suffix}")[1]], expected)
    if suffix != "mkv":
        assert np.array_equal(shown_by_pillow(f"a.{suffix}"), expected)


@pytest.mark.parametrize("suffix", ["gif", "apng"])
def test_animations_store_only_what_changes(write, suffix):
    first = black_and_white(200, 200)
    frames = [first]
    for step in range(10):
        dots = frames[-1].planes[0].copy()
        dots[10 * step : 10 * step + 8, 50:58] ^= 255
        frames.append(replace(first, planes=(dots,)))
    write(f"still.{suffix}", frames[:1])
    write(f"moving.{suffix}", frames)
    assert Path(f"moving.{suffix}").stat().st_size < 2 * Path(f"still.{suffix}").stat().st_size


def test_a_gif_follows_changes_of_palette(write, played, caplog):
    frames = [in_colours(4), in_colours(40), in_colours(4, seed=1)]
    frames += [convert(replace(frame, halftoning=None), Format.RGB) for frame in frames]
    write("a.gif", frames)
    assert np.array_equal(played("a.gif", 35, 21), [rgb(frame) for frame in frames])
    assert not caplog.text


def test_a_gif_of_many_colours_says_that_it_reduced_them(write, played, bars, caplog):
    write("a.gif", [Frame((bars[0],), Format.RGB)])
    assert np.abs(played("a.gif", 256, 64)[0] - bars[0]).max() <= 2
    assert "256 colours" in caplog.text


@pytest.mark.parametrize("bits", [2, 3, 5, 8])
def test_lzw_decodes_at_every_length_and_through_a_full_table(bits):
    greys = np.repeat(np.arange(1 << bits, dtype=np.uint8), 3).tobytes()
    for length in (*range(1, 300), *range(4000, 4100, 7), 65_000):
        for symbols in noise(1, length, below=1 << bits), np.zeros((1, length), np.uint8):
            screen = b"GIF89a" + struct.pack("<2H3B", length, 1, 0xF0 | bits - 1, 0, 0) + greys
            image = b"\x2c" + struct.pack("<4HB", 0, 0, length, 1, 0)
            gif = screen + image + lzw.compress(symbols, bits) + b"\x3b"
            assert np.array_equal(Image.open(BytesIO(gif)), symbols)


@pytest.mark.parametrize(
    ("frame", "depth", "colour_type"),
    [
        (black_and_white(), 1, 0),
        (in_colours(2), 1, 3),
        (in_colours(4), 2, 3),
        (in_colours(16), 4, 3),
        (in_colours(200), 8, 3),
        (Frame((noise(21, 35, below=4) * 85,), Format.GREY, halftoning=Halftoning("a", 4)), 2, 3),
        (Frame((noise(21, 35),), Format.GREY), 8, 0),
        (Frame((noise(21, 35, 3),), Format.RGB), 8, 2),
    ],
)
@pytest.mark.parametrize("length", [1, 2])
def test_png_has_no_more_bits_than_it_needs(write, frame, depth, colour_type, length):
    write("a.png", [frame] * length)
    if length > 1 and depth == 1:
        colour_type = 3  # FFmpeg cannot animate 1-bit grey
    assert tuple(Path("a.png").read_bytes()[24:26]) == (depth, colour_type)
    assert np.array_equal(shown_by_pillow("a.png"), [rgb(frame)] * length)


@pytest.mark.parametrize("suffix", ["pbm", "pgm", "ppm", "bmp", "tif", "webp"])
def test_stills_keep_the_dots(write, suffix):
    write(f"a.{suffix}", [black_and_white()])
    assert np.array_equal(shown_by_pillow(f"a.{suffix}")[0], rgb(black_and_white()))


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("a.png", 1),
        ("a.tif", 1),
        ("a.webp", 1),
        ("a.gif", 1),
        ("a.gif", 4),
        ("a.png", 4),
        ("a.mkv", 4),
    ],
)
@pytest.mark.parametrize("dots", [black_and_white(), in_colours(5)])
def test_transparency_is_kept_as_it_moves(write, played, name, length, dots):
    holes = [np.full((21, 35), 255, np.uint8) for _ in range(length)]
    for alpha, left in zip(holes, (0, 10, 10, 30), strict=False):
        alpha[:, left : left + 5] = 0
    write(name, [replace(dots, alpha=alpha) for alpha in holes])
    for shown, alpha in zip(played(name, 35, 21, "rgba"), holes, strict=True):
        assert np.array_equal(shown[..., 3], alpha)
        assert np.array_equal(shown[alpha > 0, :3], rgb(dots)[alpha > 0])


def test_soft_transparency_is_kept(read, write):
    frame = Frame((noise(16, 16, 3, below=2),), Format.RGB, alpha=noise(16, 16))
    write("a.png", [frame])
    assert np.array_equal(shown_by_pillow("a.png", "RGBA")[0], array_of(frame))
    dots = replace(black_and_white(), alpha=noise(21, 35, below=6) * 51)
    write("dots.png", [dots])
    assert tuple(Path("dots.png").read_bytes()[24:26]) == (4, 3)
    assert np.array_equal(shown_by_pillow("dots.png", "LA")[0], array_of(dots))
    write("a.webm", [frame], quality=100)
    assert np.abs(read("a.webm")[1][0].alpha - frame.alpha.astype(int)).mean() < 2


def test_transparency_that_cannot_be_kept_is_laid_on_white(write, caplog):
    write("a.pbm", [replace(black_and_white(), alpha=np.zeros((21, 35), np.uint8))])
    assert shown_by_pillow("a.pbm")[0].min() == 255
    assert "laid on white" in caplog.text


def test_packed_bits(write):
    write("one.raw", [black_and_white()] * 2)
    assert Path("one.raw").read_bytes() == 2 * np.packbits(black_and_white().planes[0], 1).tobytes()
    greys = np.array([[255, 0, 85, 170, 255]], np.uint8)
    write("two.raw", [Frame((greys,), Format.GREY, halftoning=Halftoning("a", 4))])
    assert Path("two.raw").read_bytes() == bytes([0b11_00_01_10, 0b11_00_00_00])
    indices = np.array([[6, 1, 3]], np.uint8)
    write("four.bin", [Frame((indices,), Format.INDEXED, palette=noise(7, 3))])
    assert Path("four.bin").read_bytes() == b"\x61\x30"


def test_mp4_keeps_dots_crisp_at_an_odd_size_in_a_form_that_browsers_play(write, played):
    frames = [black_and_white(65, 97, seed) for seed in range(3)]
    write("a.mp4", frames)
    errors = np.abs(played("a.mp4", 98, 66)[:, :65, :97] - [rgb(frame) for frame in frames])
    assert errors.mean() < 4
    assert errors.max() < 64
    with av.open("a.mp4") as container:
        codec = container.streams.video[0].codec_context
        assert (codec.name, codec.profile, codec.pix_fmt) == ("h264", "High", "yuv420p")
    contents = Path("a.mp4").read_bytes()
    assert contents.index(b"moov") < contents.index(b"mdat")


@pytest.mark.parametrize("suffix", ["jpg", "avi", "mjpeg", "mp4", "webm", "webp"])
def test_quality_buys_accuracy(read, write, suffix):
    frame = convert(Frame((noise(32, 32),), Format.GREY), Format.YUV420)

    def error(quality):
        write(f"{quality}.{suffix}", [frame], quality=quality)
        return np.abs(rgb(read(f"{quality}.{suffix}")[1][0]).astype(int) - rgb(frame)).mean()

    assert error(95) < error(30) / 3


@pytest.mark.parametrize("suffix", ["mkv", "y4m", "mp4", "webm", "avi", "png", "gif"])
@pytest.mark.parametrize("side", [17, 80])
def test_pixels_that_are_not_square_keep_their_shape(read, write, suffix, side):
    frame = convert(Frame((noise(16, side, 3),), Format.RGB), Format.YUV420)
    write(f"a.{suffix}", [frame] * 2, pixel_aspect=Fraction(2))
    clip = read(f"a.{suffix}")[0]
    padding = side % 2 if suffix == "mp4" else 0
    assert (clip.width * clip.pixel_aspect, clip.height) == (2 * (side + padding), 16)


def test_a_marked_picture_is_never_scaled(read, write, caplog):
    write("a.avi", [Frame((noise(16, 16),), Format.GREY)], pixel_aspect=Fraction(2), marked=True)
    assert read("a.avi")[0].width == 16
    assert "not square" in caplog.text


@pytest.mark.parametrize("colour", [Colour("bt709"), Colour(full_range=True)])
def test_matroska_is_exact_for_pixels_that_are_not_square(read, write, colour):
    planes = noise(16, 32), noise(8, 16, seed=1), noise(8, 16, seed=2)
    write("a.mkv", [Frame(planes, Format.YUV420, colour=colour)], pixel_aspect=Fraction(4, 3))
    clip, (frame,) = read("a.mkv")
    assert (clip.pixel_aspect, frame.colour) == (Fraction(4, 3), colour)
    assert all(map(np.array_equal, frame.planes, planes))


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "webm"])
def test_the_same_frames_give_the_same_file(write, suffix):
    for name in "ab":
        write(f"{name}.{suffix}", [black_and_white(seed=seed) for seed in range(3)])
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()


@pytest.mark.parametrize(
    ("name", "frames", "fault"),
    [
        ("a.xyz", [black_and_white()], r"\.xyz is not a format"),
        ("a", [black_and_white()], "no extension"),
        ("a.jpg", [black_and_white()] * 2, r"frame%04d\.jpg"),
        ("a.pbm", [in_colours(4)], "only black and white"),
        ("a.raw", [convert(in_colours(4), Format.RGB)], "palette"),
        ("a.apng", [in_colours(4), in_colours(9)], "only one"),
        ("a.mp4", [black_and_white(1, 20_000)], "16384"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(write, name, frames, fault):
    with pytest.raises(StreamditherError, match=fault):
        write(name, frames)
    assert not list(Path().iterdir())
