"""The node, the function and the command, on clips."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from streamdither import Clip, Format, Frame, Graph, StreamditherError, halftone
from streamdither.arrays import array_of, frame_of
from streamdither.frame import Halftoning
from streamdither.halftoning.diffusion.steadiness import block_changes
from streamdither.halftoning.nodes import Halftone
from streamdither.picture.convert import convert

SIDE = 128
LOOKS = [{}, {"levels": 3}, {"channels": "rgb"}, {"palette": "pico-8"}, {"serpentine": True}]


@pytest.fixture(scope="module")
def photo(media):
    return np.array(Image.open(media / "astronaut.jpg").resize((SIDE, SIDE)))


def run(frames, clip=None, **settings):
    frames = [
        replace(f if isinstance(f, Frame) else frame_of(f), number=n) for n, f in enumerate(frames)
    ]
    node = Halftone(**settings)
    described = node.open(clip or Clip(frames[0].width, frames[0].height, frames[0].format))
    made = list(node.run(iter(frames)))
    assert [frame.number for frame in made] == list(range(len(frames)))
    for frame in made:
        assert (frame.width, frame.height) == (described.width, described.height)
        assert (frame.format, frame.halftoning) == (described.format, described.halftoning)
    return made


def flips(frames):
    return np.mean([np.mean(a.planes[0] != b.planes[0]) for a, b in itertools.pairwise(frames)])


@pytest.mark.parametrize("look", LOOKS)
def test_dots_hold_still_through_noise_unless_told_not_to(photo, look):
    random = np.random.default_rng(0)
    clip = [np.uint8((photo + random.normal(0, 0.7, photo.shape)).clip(0, 255)) for _ in range(6)]
    assert flips(run(clip, **look)) < flips(run(clip, steady=False, **look)) / 10


@pytest.mark.parametrize("look", LOOKS)
def test_a_cut_starts_afresh(photo, look):
    other = photo[::-1].copy()
    assert (array_of(run([photo, photo, other], **look)[-1]) == halftone(other, **look)).all()


@pytest.mark.parametrize("method", ["floyd-steinberg", "atkinson"])
@pytest.mark.parametrize("look", LOOKS)
@pytest.mark.parametrize("ground", [0, 40])
def test_a_moving_square_leaves_no_trail(look, method, ground):
    clip = np.full((12, SIDE, SIDE, 3), ground, np.uint8)
    for step, picture in enumerate(clip):
        picture[40:72, 5 * step : 5 * step + 32] = 200
    last, fresh = array_of(run(clip, method=method, **look)[-1]), halftone(clip[-1], method, **look)
    wake = np.s_[40:72, :50]
    assert last[wake].mean() == pytest.approx(fresh[wake].mean(), abs=4 if ground else 0.5)


@pytest.mark.parametrize("look", LOOKS)
def test_a_slow_fade_leaves_no_dots_behind(look):
    clip = [np.full((48, 48, 3), grey, np.uint8) for grey in range(30, -1, -1)]
    for picture in clip:
        picture[-1, -1] = 1  # so that the last is not simply art in the palette
    assert not array_of(run(clip, **look)[-1])[:-1].any()


def test_a_still_area_holds_while_the_rest_moves(photo):
    clip = [np.vstack((photo[:32], np.roll(photo[32:], step, axis=1) // 2)) for step in range(5)]
    tops = [frame.planes[0][:32] for frame in run(clip)]
    assert all((top == tops[0]).all() for top in tops)


@pytest.mark.parametrize("shape", [(1, 1), (17, 63), (33, 70, 3)])
def test_block_changes_equal_the_reference(shape):
    now, then = np.random.default_rng(0).integers(0, 256, (2, *shape), np.uint8)
    for pair in ((now, then), (now | 255, then & 0)):
        changes = block_changes(*pair)
        for y, x in np.ndindex(changes.shape):
            block = (pair[0].astype(int) - pair[1])[16 * y :, 16 * x :][:16, :16]
            block = block.reshape(len(block), -1)
            corners = itertools.product(*(range(0, length, 4) for length in block.shape))
            total = sum(abs(block[top : top + 4, left : left + 4].sum()) for top, left in corners)
            assert changes[y, x] == pytest.approx(total / block.size)


def test_random_dots_change_with_the_frame_only_when_not_steady(photo):
    assert flips(run([photo] * 3, method="random")) == 0
    assert flips(run([photo] * 3, method="random", steady=False)) > 0.1


@pytest.mark.parametrize("given", [Format.GREY, Format.RGB, Format.YUV420, Format.INDEXED])
@pytest.mark.parametrize(
    ("settings", "format", "levels"),
    [
        ({}, Format.GREY, 2),
        ({"levels": 4, "luminance": "hsl"}, Format.GREY, 4),
        ({"channels": "rgb", "levels": 6}, Format.INDEXED, 6),
        ({"channels": "rgb", "levels": 7}, Format.RGB, 7),
        ({"palette": "cga"}, Format.INDEXED, 4),
        ({"colors": 5}, Format.INDEXED, 5),
        ({"channels": "cmyk", "method": "clustered-dot"}, Format.INDEXED, 2),
    ],
)
def test_any_format_goes_in_and_dots_of_any_size_come_out(photo, given, settings, format, levels):
    frame = convert(frame_of(photo[:37, :50] & 0xE0), given)
    frame = replace(frame, alpha=photo[:37, :50, 0].copy())
    [dots] = run([frame], dot_size=3, **settings)
    assert dots.format == format
    method, inks = settings.get("method", "floyd-steinberg"), settings.get("channels") == "cmyk"
    assert dots.halftoning == Halftoning(method, levels, 3, channels="cmyk" if inks else None)
    assert dots.alpha is frame.alpha
    y, x = np.indices((37, 50)) // 3 * 3
    np.testing.assert_array_equal(dots.planes[0], dots.planes[0][y, x])


def test_planes_are_dithered_as_they_are_coded_and_never_held(photo):
    frames = [convert(frame_of(each[:37, :51]), Format.YUV420) for each in (photo, photo | 1)]
    dots = run(frames, channels="planes", levels=8)[1]
    assert dots.format == Format.YUV420
    for plane, given in zip(dots.planes, frames[1].planes, strict=True):
        np.testing.assert_array_equal(plane, halftone(given, levels=8))


def test_the_palette_comes_from_across_the_clip_if_it_can_be_sampled():
    frames = [frame_of(np.full((8, 8, 3), c, np.uint8)) for c in [(9, 9, 9)] * 40 + [(0, 90, 0)]]
    clip = Clip(8, 8, Format.RGB, sample=lambda count: iter(frames[::40]))
    made = run(frames, clip, colors=2)
    assert all(frame.palette.tolist() == [[9, 9, 9], [0, 90, 0]] for frame in made)


def test_a_pipe_gives_its_first_frames_and_spare_entries_serve_the_rest():
    frames = [np.full((8, 8, 3), grey, np.uint8) for grey in [0] * 40 + [255]]
    node = Halftone(colors=4)
    node.open(Clip(8, 8, Format.RGB))
    waiting = map(frame_of, frames)
    next(node.run(waiting))
    assert len(frames) - len(list(waiting)) == node.holds > 1
    assert (array_of(run(frames, colors=4)[-1]) == 255).all()
    assert list(node.run(iter(()))) == []


def test_the_function_takes_what_users_have(photo):
    expected = halftone(photo)
    assert expected.dtype == np.uint8
    assert set(np.unique(expected)) == {0, 255}
    for picture in (Image.fromarray(photo), photo / 255, np.asfortranarray(photo)):
        np.testing.assert_array_equal(halftone(picture, "Floyd_Steinberg"), expected)
    alpha = np.maximum(photo[..., 0], 1)  # invisible pixels would give no error
    with_alpha = halftone(np.dstack((photo, alpha)), palette="ega")
    np.testing.assert_array_equal(with_alpha, np.dstack((halftone(photo, palette="ega"), alpha)))


def test_calls_know_nothing_of_each_other(photo):
    pictures = [photo + np.uint8(step) for step in range(16)]
    with ThreadPoolExecutor(4) as pool:
        for picture, dots in zip(pictures, pool.map(halftone, pictures), strict=True):
            np.testing.assert_array_equal(dots, run([picture])[0].planes[0])


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"method": "floid"}, "unknown value 'floid'"),
        ({"level": 4}, "did you mean 'levels'"),
        ({"levels": 1}, "levels: 1 is out of range"),
        ({"levels": [4]}, "levels: .* not a usable number"),
        ({"palette": "pico"}, "did you mean 'pico-8'"),
        ({"palette": "#000,#ggg"}, "'#ggg' is not a colour"),
        ({"palette": [[0, 0, 300], [0, 0, 0]]}, "whole numbers to 255"),
        ({"palette": [[0, 0], [0, 0, 0]]}, "rows of R, G and B"),
        ({"palette": np.zeros((2, 3))}, "whole numbers"),
        ({"palette": ""}, "palette"),
        ({"matrix": 7}, "rows of numbers"),
        ({"matrix": "X 1; 1"}, "matrix: row 2"),
        ({"palette": "ega", "colors": 4}, "not both"),
        ({"palette": "ega", "levels": 4}, "not both"),
        ({"method": "stucki", "mask": "0 1"}, "not both"),
        ({"channels": "cmyk"}, "needs the method clustered-dot"),
        ({"channels": "planes", "colors": 4}, "cannot have a palette"),
    ],
)
def test_bad_options_are_named(photo, settings, fault):
    with pytest.raises(StreamditherError, match=fault):
        halftone(photo, **settings)


def test_an_option_that_does_nothing_is_named(photo, caplog):
    run([photo], method="bayer-4", serpentine=True, strength=0.5)
    assert [message.split()[0] for message in caplog.messages] == ["serpentine"]


def test_the_pipeline_has_a_flag_for_every_option():
    graph = Graph.load("dither")
    assert [graph.targets(name)[0][1] for name in Halftone.options()] == [
        *Halftone.options().values()
    ]


def test_the_command_makes_a_gif_with_one_palette(command, media, tmp_path):
    out = tmp_path / "out.gif"
    done = command(
        "dither", media / "bunny.mp4", out, "--width", 96, "--colors", 8, "--duration", 0.4
    )
    assert done.returncode == 0, done.stderr
    colours = set()
    with Image.open(out) as gif:
        assert (gif.size, gif.n_frames > 5) == ((96, 54), True)
        for index in range(gif.n_frames):
            gif.seek(index)
            colours |= {colour for _, colour in gif.convert("RGB").getcolors()}
    assert len(colours) == 8
