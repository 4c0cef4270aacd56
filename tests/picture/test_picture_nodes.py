from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image, ImageOps

from streamdither import Graph
from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Format, Frame, Halftoning
from streamdither.graph.wiring import wire
from streamdither.picture.convert import convert
from streamdither.picture.nodes import Adjust, Scale

TONES = Frame((np.array([[0, 64, 128, 255]], np.uint8),), Format.GREY)


@pytest.mark.parametrize(
    ("settings", "aspect", "size", "new_aspect"),
    [
        ({}, 1, (90, 50), 1),
        ({}, 2, (180, 50), 1),
        ({}, Fraction(224, 225), (90, 50), 1),
        ({"width": 45}, 1, (45, 25), 1),
        ({"width": 36}, 2, (36, 10), 1),
        ({"height": 100}, 1, (180, 100), 1),
        ({"width": 7, "height": 9}, 1, (7, 9), 1),
        ({"shrink": 4}, 2, (23, 13), 2),
        ({"shrink": 1}, 2, (90, 50), 2),
    ],
)
def test_scale_gives_the_size_that_it_promises(settings, aspect, size, new_aspect):
    frame = Frame((np.zeros((50, 90), np.uint8),), Format.GREY)
    given = Clip(90, 50, Format.GREY, pixel_aspect=Fraction(aspect), sample=lambda _: iter([frame]))
    node = Scale(**settings)
    clip = node.open(given)
    for described in (clip, node.process(frame), next(clip.sample(1))):
        assert (described.width, described.height) == size
    assert clip.pixel_aspect == new_aspect


@pytest.mark.parametrize(
    ("settings", "halftoning", "fault"),
    [
        ({"width": 4}, Halftoning("atkinson"), "before the halftone"),
        ({"width": 4, "shrink": 2}, None, "not both"),
        ({"width": 4, "fit": "cover"}, None, "needs both"),
        ({"crop": "4x4+5+0"}, None, "outside the picture, which is 8x8"),
        ({"crop": "9x4"}, None, "outside the picture"),
        ({"crop": "0x4"}, None, "not a box"),
        ({"rotate": 45}, None, "not a quarter turn"),
        ({"width": 30_000}, None, "too large"),
    ],
)
def test_scale_refuses_at_once(settings, halftoning, fault):
    with pytest.raises(StreamditherError, match=fault):
        Scale(**settings).open(Clip(8, 8, Format.GREY, halftoning=halftoning))


@pytest.mark.parametrize("format", Format)
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [0, 64, 128, 255]),
        ({"brightness": 0.2}, [51, 115, 179, 255]),
        ({"contrast": 0.5}, [64, 96, 128, 191]),
        ({"gamma": 2}, [0, 128, 181, 255]),
    ],
)
def test_adjust_bends_tones_alike_in_every_format(format, settings, expected):
    frame, node = convert(TONES, format), Adjust(**settings)
    clip = node.open(Clip(4, 1, format, sample=lambda _: iter([frame])))
    for adjusted in (node.process(frame), next(clip.sample(1))):
        assert convert(adjusted, Format.GREY).planes[0][0].tolist() == pytest.approx(
            expected, abs=1
        )


def passed_through(frame, *nodes, **described):
    """The frame after the nodes, which must have announced it rightly."""
    has_alpha = frame.alpha is not None
    clip = Clip(frame.width, frame.height, frame.format, has_alpha=has_alpha, **described)
    clip = replace(clip, sample=lambda _, first=frame: iter([first]))
    for node in nodes:
        clip, frame = node.open(clip), node.process(frame)
    assert (clip.width, clip.height, clip.format) == (frame.width, frame.height, frame.format)
    return frame


def grey(rows, alpha=None):
    return Frame((np.array(rows, np.uint8),), Format.GREY, alpha=alpha)


def rgb(frame):
    return convert(frame, Format.RGB).planes[0].astype(int)


@pytest.mark.parametrize("rotate", [0, 90, 180, 270, -90])
@pytest.mark.parametrize("flip", [None, "horizontal", "vertical", "both"])
def test_scale_crops_then_turns_then_flips_as_pillow_does(rotate, flip):
    pixels = np.arange(63, dtype=np.uint8).reshape(7, 9)
    expected = Image.fromarray(pixels).crop((1, 2, 6, 5)).rotate(-rotate, expand=True)
    expected = ImageOps.mirror(expected) if flip in ("horizontal", "both") else expected
    expected = ImageOps.flip(expected) if flip in ("vertical", "both") else expected
    made = passed_through(grey(pixels, pixels), Scale(crop="5x3+1+2", rotate=rotate, flip=flip))
    assert made.planes[0].tolist() == made.alpha.tolist() == np.array(expected).tolist()


@pytest.mark.parametrize("crop", ["6x4+1+1", "5x3+2+2", "6x4+2+2"])
def test_chroma_stays_under_its_luma(crop):
    pixels = np.random.default_rng(1).integers(60, 200, (4, 5, 3), np.uint8)
    frame = convert(Frame((pixels.repeat(2, 0).repeat(2, 1),), Format.RGB), Format.YUV420)
    made, expected = (
        rgb(passed_through(each, Scale(crop=crop, rotate=180)))
        for each in (frame, convert(frame, Format.RGB))
    )
    assert np.abs(made - expected)[1:-1, 1:-1].max() <= 1


@pytest.mark.parametrize("format", Format)
@pytest.mark.parametrize(
    ("background", "still", "bar"),
    [(None, True, [255] * 3), (None, False, [0] * 3), ("red", True, [255, 0, 0])],
)
def test_contain_puts_bars_that_no_adjustment_touches(format, background, still, bar):
    portrait = convert(grey(np.full((40, 20), 100)), format)
    scale = Scale(width=34, height=20, fit="contain", background=background)
    adjust = Adjust(contrast=0.5, sharpen=2, auto_contrast=True)
    made = rgb(passed_through(portrait, scale, adjust, still=still))
    assert np.abs(made[:, np.r_[:11, 23:34]] - bar).max() <= 1
    assert np.abs(made[:, 13:21] - 114).max() <= 2


def test_bars_are_clear_around_a_picture_with_transparency():
    sprite = grey(np.zeros((2, 2)), np.full((2, 2), 200, np.uint8))
    made = passed_through(sprite, Scale(width=4, height=2, fit="contain"))
    assert made.alpha.tolist() == [[0, 200, 200, 0]] * 2


@pytest.mark.parametrize(("aspect", "kept"), [(1, [2, 3, 4, 5]), (2, [3, 3, 4, 4])])
def test_cover_keeps_the_middle(aspect, kept):
    scale = Scale(width=4, height=4, fit="cover", resample="nearest")
    made = passed_through(grey([range(8)] * 4), scale, pixel_aspect=Fraction(aspect))
    assert made.planes[0].tolist() == [kept] * 4


@pytest.mark.parametrize(
    ("settings", "noted"),
    [({"height": 9}, True), ({"height": 9, "fit": "stretch"}, False), ({"height": 20}, False)],
)
def test_a_stretch_that_was_not_asked_for_is_noted(settings, noted, caplog):
    caplog.set_level("INFO", "streamdither")
    Scale(width=40, **settings).open(Clip(80, 40, Format.GREY))
    assert ("--fit" in caplog.text) == noted


@pytest.mark.parametrize(
    ("suffix", "settings", "size"),
    [
        (".mp4", {"width": 30}, (30, 16)),
        (".png", {"width": 30}, (30, 17)),
        (".mp4", {"longest": 31}, (30, 16)),
        (".png", {"longest": 100}, (90, 50)),
        (".mp4", {"height": 15}, (28, 15)),
    ],
)
def test_a_side_that_we_choose_is_even_where_the_output_needs_that(suffix, settings, size):
    graph = Graph.load("dither")
    graph.set("sink.path", f"out{suffix}")
    graph.nodes["scale"].settings |= settings
    [scale] = (step.node for step in wire(graph.nodes) if step.name == "scale")
    clip = scale.open(Clip(90, 50, Format.GREY))
    assert (clip.width, clip.height) == size


@pytest.mark.parametrize(
    ("tones", "expected"),
    [([50, 100, 200], [0, 85, 255]), ([255] * 3, [255] * 3), ([90] * 3, [90] * 3)],
)
def test_auto_contrast_fills_the_range_but_leaves_a_flat_picture(tones, expected):
    frame = grey([[*tones, 0]], np.array([[255, 255, 255, 0]], np.uint8))
    from_a_pipe = Adjust(auto_contrast=True)
    from_a_pipe.open(Clip(4, 1, Format.GREY))
    for made in (passed_through(frame, Adjust(auto_contrast=True)), from_a_pipe.process(frame)):
        assert made.planes[0][0, :3].tolist() == expected


def test_sharpening_steepens_an_edge_but_not_that_of_what_is_unseen():
    edge = [[100] * 4 + [132] * 4]
    sharp = passed_through(grey(edge), Adjust(sharpen=1))
    assert sharp.planes[0].tolist() == [[100, 100, 98, 90, 142, 134, 132, 132]]
    cut_out = passed_through(grey(edge, np.uint8([[255] * 4 + [0] * 4])), Adjust(sharpen=1))
    assert cut_out.planes[0][0, :4].tolist() == [100] * 4
