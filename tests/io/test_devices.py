"""Each layout is unpacked a dot at a time, by the arithmetic of a driver that takes it."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from streamdither import Graph, StreamditherError, halftone

WIDTH, HEIGHT = 21, 13  # so that rows and pages both end in mid-byte
PHOTO = np.random.default_rng(0).integers(0, 256, (HEIGHT, WIDTH, 3), np.uint8)
BLACK, WHITE, YELLOW, RED = (0, 0, 0), (255, 255, 255), (255, 255, 0), (255, 0, 0)
GREEN, BLUE, ORANGE = (0, 255, 0), (0, 0, 255), (255, 128, 0)


def dither(output, pictures=(PHOTO,), **flags):
    first, *others = map(Image.fromarray, pictures)
    first.save("in.png", save_all=True, append_images=others)
    graph = Graph.load("dither")
    graph.set("source.path", "in.png")
    graph.set("sink.path", output)
    for flag, value in flags.items():
        graph.set(flag.replace("_", "-"), value)
    graph.run()
    return Path(output).read_bytes()


def drawn(dot_at):
    return [[dot_at(x, y) for x in range(WIDTH)] for y in range(HEIGHT)]


def high_bit_first(data):
    """Adafruit_GFX's drawBitmap, Waveshare's black and white panels, and ESC/POS's GS v 0."""
    assert len(data) == HEIGHT * 3
    return drawn(lambda x, y: bool(data[y * 3 + x // 8] & 0x80 >> x % 8))


def low_bit_first(data):
    """Adafruit_GFX's drawXBitmap."""
    assert len(data) == HEIGHT * 3
    return drawn(lambda x, y: bool(data[y * 3 + x // 8] & 1 << x % 8))


def in_pages(data):
    """Adafruit_SSD1306's drawPixel."""
    assert len(data) == WIDTH * 2
    return drawn(lambda x, y: bool(data[x + y // 8 * WIDTH] & 1 << y % 8))


def compiled(header, array, *macros):
    """The array's bytes and the macros' values, as a C compiler sees them."""
    prints = "".join(f'fprintf(stderr, "%d ", {macro});' for macro in macros)
    Path("main.c").write_text(
        f'#include <stdio.h>\n#include "{header}"\n'
        f"int main(void) {{ fwrite({array}, sizeof {array}, 1, stdout); {prints} }}"
    )
    subprocess.run(["cc", "-Wall", "-Werror", "main.c", "-o", "main"], check=True)
    done = subprocess.run(["./main"], capture_output=True, check=True)
    return done.stdout, list(map(int, done.stderr.split()))


@pytest.mark.parametrize(
    ("flags", "driver", "set_bit"),
    [
        ({}, high_bit_first, 255),
        ({"invert": True}, high_bit_first, 0),
        ({"bit_order": "lsb"}, low_bit_first, 255),
        ({"layout": "pages"}, in_pages, 255),
        ({"layout": "pages", "invert": True}, in_pages, 0),
    ],
)
def test_one_bit(flags, driver, set_bit):
    assert driver(dither("out.raw", **flags)) == (halftone(PHOTO) == set_bit).tolist()


def test_a_printer_gets_no_ink_beyond_the_edge():
    assert dither("out.raw", [PHOTO * 0], invert=True) == b"\xff\xff\xf8" * HEIGHT


@pytest.mark.parametrize(
    ("palette", "bits", "inks"),
    [
        ("e-paper-6", 4, {0: BLACK, 1: WHITE, 2: YELLOW, 3: RED, 5: BLUE, 6: GREEN}),  # 7in3e
        ("e-paper", 4, dict(enumerate([BLACK, WHITE, GREEN, BLUE, RED, YELLOW, ORANGE]))),  # 7in3f
        ("e-paper-4", 2, dict(enumerate([BLACK, WHITE, YELLOW, RED]))),  # 7in3g
        ("black=15, white=0, red=0x6", 4, {15: BLACK, 0: WHITE, 6: RED}),
    ],
)
def test_waveshares_colour_codes(palette, bits, inks):
    data, stride = dither("out.raw", palette=palette), -(-WIDTH * bits // 8)

    def ink_at(x, y):
        byte = data[y * stride + x * bits // 8]
        return list(inks[(byte << x * bits % 8 & 0xFF) >> 8 - bits])

    assert len(data) == HEIGHT * stride
    assert drawn(ink_at) == halftone(PHOTO, palette=list(inks.values())).tolist()


@pytest.mark.parametrize(("palette", "ink"), [("e-paper-red", RED), ("e-paper-yellow", YELLOW)])
def test_a_plane_for_each_ink(palette, ink):
    """Waveshare's display(black, red) takes two bitmaps, each clear where its ink goes."""
    data = dither("out.raw", palette=palette, layout="planes")
    shown = np.full_like(PHOTO, 255)
    for plane, colour in ((data[: HEIGHT * 3], BLACK), (data[HEIGHT * 3 :], ink)):
        shown[~np.array(high_bit_first(plane))] = colour
    assert shown.tolist() == halftone(PHOTO, palette=palette).tolist()


def test_four_inks_make_four_planes():
    flags = {"method": "clustered-dot", "channels": "cmyk"}
    planes = np.frombuffer(dither("out.raw", layout="planes", **flags), np.uint8).reshape(4, -1)
    *bare, bare_of_black = (np.array(high_bit_first(plane)) for plane in planes)
    shown = 255 * np.dstack(bare) * bare_of_black[..., None]
    assert shown.tolist() == halftone(PHOTO, **flags).tolist()


@pytest.mark.parametrize(("order", "words"), [("msb", ">u2"), ("lsb", "<u2")])
def test_rgb565(order, words):
    data = dither("out.raw", channels="rgb565", bit_order=order)
    word = np.frombuffer(data, words).reshape(HEIGHT, WIDTH)
    shown = np.rint(255 * np.dstack([(word >> 11) / 31, (word >> 5 & 63) / 63, (word & 31) / 31]))
    for channel, levels in enumerate((32, 64, 32)):
        assert shown[..., channel].tolist() == halftone(PHOTO[..., channel], levels=levels).tolist()


def test_xbm_is_c_and_is_a_picture(played):
    dither("my logo.xbm")
    data, size = compiled("my logo.xbm", "my_logo_bits", "my_logo_width", "my_logo_height")
    assert (low_bit_first(data), size) == ((halftone(PHOTO) == 0).tolist(), [WIDTH, HEIGHT])
    Path("my logo.xbm").rename("a.xbm")
    assert played("a.xbm", WIDTH, HEIGHT, "gray")[0, ..., 0].tolist() == halftone(PHOTO).tolist()


def test_a_header_has_a_row_for_each_frame():
    dither("3 é-d.h", [PHOTO, ~PHOTO], layout="pages", steady=False)
    macros = (f"IMAGE_3_D_{name}" for name in ("WIDTH", "HEIGHT", "FRAMES"))
    data, values = compiled("3 é-d.h", "image_3_d_bits[1]", *macros)
    assert (in_pages(data), values) == ((halftone(~PHOTO) > 0).tolist(), [WIDTH, HEIGHT, 2])


def test_a_header_holds_rgb565_as_words():
    dither("a.h", channels="rgb565")
    words = np.frombuffer(compiled("a.h", "a_bits")[0], np.uint16)
    assert words.astype(">u2").tobytes() == dither("a.raw", channels="rgb565")


@pytest.mark.parametrize("levels", [2, 16])
def test_an_e_reader_gets_eight_bits_of_grey_and_no_alpha(levels):
    with_alpha = np.dstack((PHOTO, np.full((HEIGHT, WIDTH), 255, np.uint8)))
    with_alpha[-1, -1] = 0
    png = dither("out.png", [with_alpha], levels=levels, layout="grey8")
    assert (png[24], png[25]) == (8, 0)  # the header's bit depth and colour type
    assert (np.array(Image.open("out.png"))[:-1] == halftone(PHOTO, levels=levels)[:-1]).all()


def test_the_measured_colour_is_dithered_with_and_the_other_is_written():
    grey = np.full((64, 64), 80, np.uint8)
    dither("out.png", [grey], palette="282828=000000, c8c8c8=ffffff")
    written = np.array(Image.open("out.png").convert("L"))
    assert set(written.ravel()) == {0, 255}
    assert (written == 255).mean() == pytest.approx((80 - 40) / (200 - 40), abs=0.01)


@pytest.mark.parametrize(
    ("output", "flags", "fault"),
    [
        ("a.png", {"invert": True}, "are for .raw .bin .h .xbm"),
        ("a.xbm", {"layout": "pages"}, "is for .raw .bin .h,"),
        ("a.xbm", {"levels": 4}, "only black and white"),
        ("a.raw", {"layout": "pages", "levels": 4}, "one bit"),
        ("a.h", {"layout": "planes", "channels": "rgb565"}, "in rows"),
        ("a.raw", {"channels": "rgb", "levels": 32}, "rgb565"),
        ("a.raw", {"channels": "rgb565", "levels": 4}, "its own levels"),
    ],
)
def test_what_a_layout_cannot_hold_is_refused(output, flags, fault):
    with pytest.raises(StreamditherError, match=fault):
        dither(output, **flags)
    assert [path.name for path in Path().iterdir()] == ["in.png"]


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".bmp"])
def test_dpi_is_kept(transcode, suffix):
    Image.fromarray(PHOTO).save(f"in{suffix}", dpi=(300, 300))
    transcode(f"in{suffix}", f"out{suffix}")
    assert Image.open(f"out{suffix}").info["dpi"] == pytest.approx((300, 300), abs=0.01)


@pytest.mark.parametrize("suffix", [".tif", ".jpg"])
def test_no_dpi_is_made_up(read, suffix):
    exif = Image.Exif()
    exif[0x0112] = 1
    Image.fromarray(PHOTO).save(f"in{suffix}", exif=exif)
    assert read(f"in{suffix}")[0].dpi is None


@pytest.mark.parametrize("pages", [1, 2])
@pytest.mark.parametrize(("rotate", "size"), [(0, (40, 20)), (90, (20, 40))])
def test_a_fax_gets_square_pixels_at_its_finer_dpi(pages, rotate, size):
    first, *others = [Image.new("1", (40, 10))] * pages
    first.save("fax.tif", dpi=(200, 100), save_all=True, append_images=others)
    graph = Graph.load("dither")
    for option, value in {"source.path": "fax.tif", "sink.path": "a.png", "rotate": rotate}.items():
        graph.set(option, value)
    graph.run()
    made = Image.open("a.png")
    assert (made.size, made.info["dpi"]) == (size, pytest.approx((200, 200), abs=0.01))


def test_a_fax_that_is_not_scaled_keeps_its_pixels_and_both_dpi(transcode):
    Image.new("1", (40, 10)).save("fax.tif", dpi=(204, 98))
    transcode("fax.tif", "a.tif")
    made = Image.open("a.tif")
    assert (made.size, made.info["dpi"]) == ((40, 10), pytest.approx((204, 98)))


@pytest.mark.parametrize(
    ("name", "options", "tag"),
    [
        ("in.mp4", "", b"C420mpeg2"),
        ("in.avi", "-c:v mjpeg", b"C420jpeg"),
        ("in.y4m", "-chroma_sample_location center", b"C420jpeg"),
        ("in.y4m", "-chroma_sample_location topleft", b"C420paldv"),
    ],
)
def test_y4m_says_where_its_chroma_is(ffmpeg, transcode, name, options, tag):
    ffmpeg(f"-f lavfi -i testsrc=32x32:d=0.1 -pix_fmt yuv420p -strict -1 {options} {name}")
    transcode(name, "out.y4m")
    assert tag in Path("out.y4m").read_bytes()[:96].split()
