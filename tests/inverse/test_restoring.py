from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from streamdither import Clip, Format, Frame, Graph, StreamditherError, halftone, inverse_halftone
from streamdither.frame import Halftoning, Region
from streamdither.inverse import steadier
from streamdither.inverse.gaussian import gaussian
from streamdither.inverse.methods import METHOD_OPTIONS, function_of
from streamdither.inverse.nodes import InverseHalftone
from streamdither.metrics.psnr import psnr
from streamdither.picture.convert import convert


def undithered(frames, **options):
    node = InverseHalftone(**options)
    node.open(Clip(frames[0].width, frames[0].height, frames[0].format, live=True))
    return [node.process(frame) for frame in frames]


def embedded_copy(rgb, method, levels):
    frame = convert(Frame((rgb,), Format.RGB), Format.YUV420)
    dots = tuple(halftone(plane, method, levels=levels) for plane in frame.planes)
    return frame, replace(frame, planes=dots, halftoning=Halftoning(method, levels))


@pytest.mark.parametrize("method", METHOD_OPTIONS)
@pytest.mark.parametrize(
    "shape", [(1, 1), (1, 9), (9, 1), (2, 2), (5, 7, 3), (17, 18, 4), (3, 30, 2)]
)
def test_every_method_takes_every_shape(method, shape):
    for levels in (2, 5, 256):
        picture = np.random.default_rng(0).integers(levels, size=shape) * 255 // (levels - 1)
        result = inverse_halftone(picture.astype(np.uint8), method)
        assert (result.shape, result.dtype) == (shape, np.uint8)


@pytest.mark.parametrize(
    "method", [name for name, options in METHOD_OPTIONS.items() if options][1:]
)
def test_the_nodes_defaults_are_those_of_the_methods(grey, method):
    dots, function = halftone(grey[:64, :64]), function_of(method)
    assert np.array_equal(inverse_halftone(dots, method), function(dots))
    for name in METHOD_OPTIONS[method]:
        own = function.__kwdefaults__[name.replace("-", "_")]
        assert InverseHalftone.option(name).default in (None, own)


def test_options_reach_the_method(grey):
    dots = halftone(grey)
    assert np.array_equal(inverse_halftone(dots, "gaussian", sigma=3), gaussian(dots, sigma=3))


def test_the_command_has_a_flag_for_every_option():
    assert set(InverseHalftone.options()) <= set(Graph.load("undither").flags)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "netwrok"}, "did you mean 'network'"),
        ({"iterations": 9}, "auto has no option iterations; leave it out, or choose asha"),
        ({"method": "stenger", "window": 4}, "give 3 or 5"),
        ({"method": "gaussian", "sigma": 0}, "out of range"),
        ({"damage": np.zeros((3, 3), bool)}, r"boolean array of shape \(8, 8\)"),
        ({"damage": np.zeros((8, 8))}, "not float64"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(StreamditherError, match=message):
        inverse_halftone(np.zeros((8, 8), np.uint8), **options)


def test_two_colours_come_back_as_their_mixtures(grey):
    ink, paper = np.array([20, 30, 90]), np.array([250, 240, 200])
    dots = halftone(grey)
    share = inverse_halftone(dots, "adaptive")[..., None] / 255
    coloured = np.where(dots[..., None], paper, ink).astype(np.uint8)
    assert (
        np.abs(inverse_halftone(coloured, "adaptive") - (ink + share * (paper - ink))).max() <= 0.51
    )


def test_channels_dithered_apart_come_back_in_colour(rgb):
    assert psnr(rgb, inverse_halftone(halftone(rgb, channels="rgb"), "adaptive")) > 29


def test_enlarged_dots_come_back_at_the_pictures_size(grey):
    dots = halftone(grey, dot_size=2)
    blur = max(psnr(grey, gaussian(dots, sigma=sigma)) for sigma in (1.8, 2.2, 2.6))
    assert psnr(grey, inverse_halftone(dots)) > blur + 1


@pytest.mark.parametrize("method", ["auto", "adaptive", "network"])
@pytest.mark.parametrize(("size", "angle"), [(4, 0), (6, 45), (8, 15), (12, 45)])
def test_no_screen_of_clustered_dots_is_left_showing(grey, method, size, angle):
    grey = np.tile(grey, (2, 2))[:240, :240]
    dots = halftone(grey, "clustered-dot", screen_size=size, screen_angle=angle)
    assert (
        psnr(grey, inverse_halftone(dots, method))
        > psnr(grey, gaussian(dots, sigma=size / 2)) - 1.5
    )


def test_linear_light_is_undone(grey):
    dots = halftone(grey, linear=True)
    assert inverse_halftone(dots, "adaptive").mean() < grey.mean() - 30
    assert inverse_halftone(dots, "adaptive", linear=True).mean() == pytest.approx(
        grey.mean(), abs=5
    )


def test_reach_holds_the_result_near_its_dots(grey):
    dots = halftone(grey, levels=16)
    assert np.abs(inverse_halftone(dots, "gaussian", reach=0.3) - dots.astype(int)).max() == 5


@pytest.mark.parametrize("dither", ["floyd-steinberg", "bayer-8"])
@pytest.mark.parametrize("method", ["auto", "adaptive", "stenger"])
def test_a_lost_dot_is_unknown_not_black(grey, dither, method):
    dots, random = halftone(grey, dither), np.random.default_rng(0)
    lost = Region(random.random((24, 26)) < 0.1, 8).pixels(dots.shape)
    fills = 0, random.integers(256, size=dots.shape, dtype=np.uint8)
    black, noisy = (
        inverse_halftone(np.where(lost, fill, dots), method, damage=lost) for fill in fills
    )
    assert np.array_equal(black, noisy)
    assert np.abs(black - grey.astype(int))[lost].mean() < 22
    assert (
        psnr(grey[~lost][None], black[~lost][None])
        > psnr(grey, inverse_halftone(dots, method)) - 1.5
    )


def test_a_picture_that_is_all_lost_is_no_error(grey):
    dots = halftone(grey)
    assert np.ptp(inverse_halftone(dots, damage=np.ones(dots.shape, bool))) == 0


def test_transparent_pixels_keep_their_alpha_and_cast_no_shadow():
    dots, alpha = halftone(np.full((64, 64), 200, np.uint8)), np.full((64, 64), 255, np.uint8)
    dots[:, 32:] = alpha[:, 32:] = 0
    result = inverse_halftone(np.dstack([dots, alpha]), "adaptive")
    assert np.array_equal(result[..., 1], alpha)
    assert result[:, 31, 0].mean() == pytest.approx(200, abs=15)


@pytest.mark.parametrize("method", ["floyd-steinberg", "bayer-4", "blue-noise", "random"])
@pytest.mark.parametrize("declares", [True, False])
def test_each_plane_of_a_yuv_frame_comes_back(rgb, method, declares):
    truth, copy = embedded_copy(rgb, method, 8)
    (result,) = undithered([copy if declares else replace(copy, halftoning=None)])
    assert result.halftoning is None
    for true, dots, tones in zip(truth.planes, copy.planes, result.planes, strict=True):
        assert psnr(true, tones) > psnr(true, dots) + 3


def test_only_what_is_wanted_is_worked_out(rgb):
    _, copy = embedded_copy(rgb, "floyd-steinberg", 32)
    blocks = np.zeros((47, 51), bool)
    nothing, one = Region(blocks.copy(), 4), Region(blocks, 4)
    blocks[5, 7] = True
    (whole,) = undithered([copy])
    idle, part = undithered([replace(copy, wanted=nothing), replace(copy, wanted=one)])
    assert idle.planes[0] is copy.planes[0]
    assert part.wanted is one
    for number, dots in enumerate(copy.planes):
        wanted = one.pixels(dots.shape, copy.subsampling(number))
        assert np.array_equal(part.planes[number], np.where(wanted, whole.planes[number], dots))


def test_video_does_not_shimmer_and_a_cut_leaves_no_ghost(grey):
    random = np.random.default_rng(0)
    scenes = [grey] * 10 + [grey[::-1].copy()]
    grainy = [
        (scene + random.normal(0, 1, scene.shape)).clip(0, 255).astype(np.uint8) for scene in scenes
    ]
    frames = [Frame((halftone(scene),), Format.GREY) for scene in grainy]
    steady, loose = (
        np.array([frame.planes[0] for frame in undithered(frames, steady=flag)])
        for flag in (True, False)
    )
    shimmer = [np.abs(np.diff(clip[3:10].astype(int), axis=0)).mean() for clip in (steady, loose)]
    assert shimmer[0] < shimmer[1] / 3
    assert psnr(grey, steady[9]) > psnr(grey, loose[9]) + 0.5
    assert psnr(scenes[-1], steady[-1]) > psnr(scenes[-1], loose[-1]) - 0.3


def test_the_steadier_equals_its_plain_reference():
    def blurred(plane):
        padded = np.pad(plane, len(steadier.TAPS) // 2, mode="reflect")
        for axis in (0, 1):
            padded = np.apply_along_axis(np.convolve, axis, padded, steadier.TAPS, "valid")
        return padded

    old, new = np.random.default_rng(0).integers(100, 150, (2, 23, 40), dtype=np.uint8)
    change = new - old.astype(float)
    motion = blurred(np.abs(blurred(change)))
    share = np.clip(
        (motion - steadier.STILL) / (steadier.MOVING - steadier.STILL), steadier.SLOWEST, 1
    )
    held = steadier.Steadier()
    held.steadied(old, 255)
    assert np.abs(held.steadied(new, 255) - (old + share * change)).max() < 0.51


def test_the_command_undithers_a_gif(command, rgb, tmp_path):
    picture = Image.fromarray(rgb)
    picture.quantize(palette=picture.quantize(16)).save(tmp_path / "dots.gif")
    done = command("undither", tmp_path / "dots.gif", tmp_path / "tones.png")
    assert "found dither; undithering with blind" in done.stderr
    expected = inverse_halftone(Image.open(tmp_path / "dots.gif"))
    assert np.array_equal(Image.open(tmp_path / "tones.png"), expected)
