"""What the `gif` command's pictures look like."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageDraw

from streamdither import Format, Frame
from streamdither.cores import CoreLease
from streamdither.gif.encoder import GifEncoder
from streamdither.gif.scenes import colours_of, scenes
from streamdither.gif.trellis import FREE, Patch, choose_codes
from streamdither.io.write.gif_blocks import TRAILER, blocks, header


def psnr(truth, frames):
    return 10 * np.log10(255**2 / np.mean(np.square(np.array(truth) - frames)))


def slide(words="Sales", ground=(250, 250, 246)):
    image = Image.new("RGB", (120, 90), ground)
    pen = ImageDraw.Draw(image)
    pen.rectangle((8, 50, 50, 80), (248, 248, 248))
    pen.rectangle((60, 40, 100, 80), (30, 90, 200))
    pen.text((8, 8), words, (0, 0, 0), font_size=18)
    return np.array(image)


@pytest.mark.parametrize("seed", range(12))
def test_a_decoder_shows_what_the_encoder_thinks_it_does(photo, shown, seed):
    random = np.random.default_rng(seed)
    height, width = [(1, 1), (1, 70), (70, 1), (260, 400)][seed] if seed < 4 else (50, 33 + seed)
    picture = np.tile(photo, (2, 2, 1))[:height, :width]
    frames = []
    for _ in range(4):
        picture, alpha = picture.copy(), np.full((height, width), 255, np.uint8)
        top, left = random.integers(height), random.integers(width)
        picture[top:, left:] = random.integers(0, 256, random.choice([1, width - left]))[:, None]
        alpha[: random.integers(height + 1), : random.integers(width + 1)] = 255 * (seed % 2)
        frames.append(Frame((picture,), Format.RGB, alpha=alpha))
    encoder, images, screens = GifEncoder(random.choice([2, 5, 16, 256])), [], []
    for scene in scenes(frames):
        draft = encoder.draft(scene, random.choice([1, 50, 80, 100]))
        images.append(encoder.show(draft))
        screens.append(colours_of(draft.screen))
    written = (blocks(image, Fraction(1), images[0].palette) for image in images)
    Path("out.gif").write_bytes(
        b"".join((header(width, height, images[0].palette, 0), *written, TRAILER))
    )
    for played, screen, frame, image in zip(
        shown(mode="RGBA"), screens, frames, images, strict=True
    ):
        assert np.array_equal(played[..., 3], frame.alpha)
        if image.clear:
            played[image.box] = 0
        assert np.array_equal(played, screen)


def test_at_no_price_the_search_is_plain_error_diffusion(photo):
    picture = np.dstack((photo[:20, :70], np.full((20, 70), 255, np.uint8)))
    palette = np.random.default_rng(0).integers(0, 256, (40, 3), np.uint8)
    forced, prices = np.full((20, 70), FREE, np.int16), np.full((20, 70), 0.05, np.float32)
    patch = Patch(picture, np.zeros_like(picture), forced, prices)
    choose_codes(patch, palette, 6, 0.75)
    wants = np.pad(picture[..., :3].astype(float), ((0, 1), (1, 1), (0, 0)))
    for y, x in np.ndindex(20, 70):
        want, drawn = wants[y, x + 1].clip(0, 255), patch.screen[y, x, :3]
        nearest = np.square(palette - want).sum(axis=1).min()
        assert np.square(drawn - want).sum() <= 1.002 * nearest + 0.2
        wants[y, x + 2] += 0.75 * (want - drawn) * 7 / 16
        wants[y + 1, x : x + 3] += 0.75 * np.outer([3, 5, 1], want - drawn) / 16


def test_quality_trades_size_for_grain_and_keeps_the_tone(run, shown, pan):
    sizes, scores = [], []
    for quality in (10, 50, 80, 100):
        sizes.append(run(pan, quality=quality)["bytes"])
        scores.append(psnr(pan, shown()))
        assert np.abs((shown() - pan).mean(axis=(1, 2))).max() < 1
    assert (sizes, scores) == (sorted(sizes), sorted(scores))
    assert sizes[0] < sizes[-1] / 2


def test_it_beats_one_palette_for_the_clip_in_size_and_in_error(run, shown, pan):
    run(pan, "plain.gif", "dither", colors=256)
    assert run(pan, quality=85)["bytes"] < Path("plain.gif").stat().st_size
    assert psnr(pan, shown()) > psnr(pan, shown("plain.gif"))


def test_what_is_still_is_left_alone(run, shown, photo):
    frames = [photo.copy() for _ in range(10)]
    for step, frame in enumerate(frames):
        frame[:16, 8 * step : 8 * step + 16] = photo[60:76, 90:106]
    assert run(frames)["bytes"] < 1.5 * run(frames[:1], "one.gif")["bytes"]
    assert (shown()[:, 16:] == shown()[0, 16:]).all()


def test_artwork_is_exact_and_a_fade_leaves_no_ghost(run, shown, photo):
    first, last = slide(), slide("Costs", (247, 250, 250))
    fade = [np.uint8(photo[:90, :120] * share + last * (1 - share)) for share in (1, 0.3, 0.02)]
    run([first, last, *fade, last, last])
    assert np.array_equal(shown()[[0, 1, 5, 6]], [first, last, last, last])


@pytest.mark.parametrize("flags", [{}, {"quality": 5}, {"colors": 16}])
def test_flat_areas_beside_a_photograph_have_no_dots(run, shown, photo, flags):
    frames = [np.hstack((slide(ground=(250 - n,) * 3), photo[n : n + 90])) for n in range(3)]
    run(frames, **flags)
    assert np.array_equal(shown()[:, 32:, :120], np.array(frames)[:, 32:, :120])


@pytest.mark.parametrize("pipeline", ["gif", "dither"])
@pytest.mark.parametrize("colours", [4, 16, 256])
def test_a_small_bright_marker_keeps_its_hue(run, shown, photo, pipeline, colours):
    chart = np.tile(photo[..., [1, 1, 0]], (2, 2, 1))
    chart[100:104, 100:104] = (255, 0, 0)
    run([chart], pipeline=pipeline, colors=colours)
    assert np.abs(shown()[0, 100:104, 100:104].mean(axis=(0, 1)) - (255, 0, 0)).max() < 40


def test_the_number_of_cores_changes_nothing(run, photo):
    frames = [np.tile(photo, (2, 2, 1))[step : step + 250] for step in range(2)]
    for cores in (1, 3):
        with CoreLease(cores):
            run(frames, f"{cores}.gif")
    assert Path("1.gif").read_bytes() == Path("3.gif").read_bytes()
