import numpy as np
import pytest

from streamdither.errors import StreamditherError
from streamdither.frame import Colour, Format, Frame, Halftoning
from streamdither.picture.background import flatten, flatten_dots, letterbox
from streamdither.picture.colour import rgb_from_yuv, yuv_from_rgb
from streamdither.picture.convert import convert, resize, shrink
from streamdither.picture.palette import indexed, palette_of_dots
from streamdither.picture.samples import box_mean

SIZES = [(1, 1), (2, 3), (7, 5), (33, 67), (64, 130)]
WEIGHTS = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}
COLOURS = [Colour(matrix, full) for matrix in WEIGHTS for full in (False, True)]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def flat(rgb, height=4, width=4, **fields):
    return Frame((np.full((height, width, 3), rgb, np.uint8),), Format.RGB, **fields)


def plain_box_mean(plane, factor):
    def mean(top, left):
        square = plane[top : top + factor, left : left + factor].astype(int)
        area = square.shape[0] * square.shape[1]
        return (2 * square.sum(axis=(0, 1)) + area) // (2 * area)

    rows, columns = (range(0, length, factor) for length in plane.shape[:2])
    return np.array([[mean(top, left) for left in columns] for top in rows])


def plain_enlarged(chroma, shape):
    for axis, length in enumerate(shape):
        places, known = np.arange(length) / 2 - 0.25, np.arange(chroma.shape[axis])
        lines = [np.interp(places, known, line) for line in np.moveaxis(chroma, axis, 1)]
        chroma = np.moveaxis(np.array(lines), 1, axis)
    return chroma


def plain_rgb(planes, colour):
    red, blue = WEIGHTS[colour.matrix]
    black, span, chroma_span = (0, 255, 255) if colour.full_range else (16, 219, 224)
    y = (planes[0].astype(float) - black) / span
    u, v = ((plain_enlarged(plane, y.shape) - 128) / chroma_span for plane in planes[1:])
    r, b = y + 2 * (1 - red) * v, y + 2 * (1 - blue) * u
    return (255 * np.dstack((r, (y - red * r - blue * b) / (1 - red - blue), b))).clip(0, 255)


@pytest.mark.parametrize(("factor", "channels"), [(2, ()), (3, ()), (4, ()), (2, (3,))])
def test_box_means_equal_the_reference(factor, channels):
    for size in SIZES:
        for plane in (noise(*size, *channels), np.full((*size, *channels), 255, np.uint8)):
            assert np.array_equal(box_mean(plane, factor), plain_box_mean(plane, factor))


@pytest.mark.parametrize("colour", COLOURS, ids=str)
def test_yuv_becomes_the_nearest_rgb(colour):
    for height, width in SIZES:
        half = ((height + 1) // 2, (width + 1) // 2)
        planes = noise(height, width), noise(*half, seed=1), noise(*half, seed=2)
        rgb = convert(Frame(planes, Format.YUV420, colour=colour), Format.RGB).planes[0]
        assert np.abs(rgb - plain_rgb(planes, colour)).max() <= 0.501


@pytest.mark.parametrize(
    ("colour", "yuv"),
    [
        (Colour("bt601"), (81, 90, 240)),
        (Colour("bt709"), (63, 102, 240)),
        (Colour("bt2020"), (74, 97, 240)),
        (Colour("bt601", full_range=True), (76, 85, 255)),
    ],
)
def test_red_has_its_standard_codes(colour, yuv):
    red = flat((255, 0, 0), 3, 5)
    for start, slack in (red, 0), (convert(red, Format.YUV420, Colour("bt709")), 1):
        frame = convert(start, Format.YUV420, colour)
        assert [plane.shape for plane in frame.planes] == [(3, 5), (2, 3), (2, 3)]
        assert [int(plane[-1, -1]) for plane in frame.planes] == pytest.approx(yuv, abs=slack)


@pytest.mark.parametrize("wanted", COLOURS, ids=str)
def test_a_change_of_matrix_or_range_equals_the_reference(wanted):
    given = Colour("bt709")
    for height, width in SIZES:
        half = ((height + 1) // 2, (width + 1) // 2)
        planes = noise(height, width), noise(*half, seed=1), noise(*half, seed=2)
        u, v = (plane.repeat(2, 0).repeat(2, 1)[:height, :width] for plane in planes[1:])
        ones = np.ones((height, width, 1))
        rgb = np.dstack((planes[0], u, v, ones)) @ rgb_from_yuv(given).T
        yuv = (np.dstack((rgb, ones)) @ yuv_from_rgb(wanted).T).clip(0, 255)
        frame = convert(Frame(planes, Format.YUV420, colour=given), Format.YUV420, wanted)
        for index, step in enumerate((1, 2, 2)):
            assert np.abs(frame.planes[index] - yuv[::step, ::step, index]).max() <= 0.501


def test_grey_spans_the_whole_range():
    ramp = Frame((np.arange(256, dtype=np.uint8)[None],), Format.GREY)
    limited = convert(ramp, Format.YUV420)
    assert (limited.planes[0].min(), limited.planes[0].max()) == (16, 235)
    assert np.abs(convert(limited, Format.GREY).planes[0] - np.arange(256)).max() <= 1
    for format in (Format.RGB, Format.INDEXED):
        assert np.array_equal(convert(convert(ramp, format), Format.GREY).planes[0], ramp.planes[0])


def test_indexing_is_exact_and_keeps_known_colours_in_place():
    colours = noise(256, 3)
    rgb = colours[noise(90, 90, seed=1)]
    dots = indexed(Frame((rgb,), Format.RGB), known=colours[:5])
    assert np.array_equal(dots.palette[dots.planes[0]], rgb)
    assert np.array_equal(dots.palette[:5], colours[:5])
    rgb[-1, -1] ^= 1
    with pytest.raises(StreamditherError, match="more than 256 colours"):
        convert(Frame((rgb,), Format.RGB), Format.INDEXED)


def test_the_palette_of_a_halftone_is_its_levels():
    grey = Frame((noise(2, 2),), Format.GREY, halftoning=Halftoning("bayer-4", 3))
    assert palette_of_dots(grey)[:, 0].tolist() == [0, 128, 255]
    assert len(palette_of_dots(flat(0, halftoning=Halftoning("bayer-4", 6)))) == 216
    assert palette_of_dots(flat(0, halftoning=Halftoning("bayer-4", 7))) is None


@pytest.mark.parametrize("format", Format)
@pytest.mark.parametrize("size", [(1, 1), (7, 3), (33, 21), (200, 90)])
def test_resizing_keeps_a_flat_colour(format, size):
    frame = convert(flat((200, 90, 30), 31, 45), format)
    resized = resize(frame, *size)
    assert (resized.width, resized.height) == size
    shown = convert(resized, Format.RGB).planes[0]
    assert (shown == convert(frame, Format.RGB).planes[0][0, 0]).all()


def test_unseen_colours_do_not_bleed_when_scaling():
    rgb, alpha = np.full((4, 4, 3), (0, 255, 0), np.uint8), np.zeros((4, 4), np.uint8)
    rgb[:, ::2], alpha[:, ::2] = (255, 0, 0), 255
    frame = Frame((rgb,), Format.RGB, alpha=alpha)
    for small in (shrink(frame, 2), resize(frame, 2, 2)):
        assert (small.planes[0] == (255, 0, 0)).all()
        assert np.abs(small.alpha - 127.5).max() < 1


@pytest.mark.parametrize("format", Format)
def test_flattening_mixes_with_the_background(format):
    frame = convert(flat((0, 0, 0), alpha=np.full((4, 4), 51, np.uint8)), format)
    laid = convert(flatten(frame, (250, 100, 0)), Format.RGB)
    assert laid.alpha is None
    assert np.abs(laid.planes[0] - np.array([200, 80, 0])).max() <= 2


def test_flattened_dots_stay_in_their_palette():
    palette = np.array([(15, 56, 15), (155, 188, 15)], np.uint8)
    dots = Frame(
        (np.zeros((1, 2), np.uint8),),
        Format.INDEXED,
        palette=palette,
        alpha=np.array([[200, 50]], np.uint8),
        halftoning=Halftoning("atkinson"),
    )
    assert flatten_dots(dots, (255, 255, 255)).planes[0].tolist() == [[0, 1]]


@pytest.mark.parametrize("format", Format)
def test_letterboxing_keeps_the_shape(format):
    boxed = letterbox(convert(flat(255, 10, 10), format), 41, 21)
    lit = convert(boxed, Format.GREY).planes[0]
    assert lit.shape == (21, 41)
    assert (lit[:, 10:30] == 255).all()
    assert (lit > 0).sum() == 20 * 21
