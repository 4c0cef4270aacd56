"""`auto` and `blind` on pictures as people bring them."""

import io
import logging
import subprocess
import tracemalloc

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFilter, ImageFont

from streamdither import Clip, Format, Frame, halftone, inverse_halftone
from streamdither.cores import CoreLease
from streamdither.inverse.gaussian import gaussian
from streamdither.inverse.history import History
from streamdither.inverse.learned import blind as tiles
from streamdither.inverse.nodes import InverseHalftone
from streamdither.inverse.regions import MOST_DRIFT, block_means, with_mean_kept
from streamdither.inverse.scales import coarse_pattern
from streamdither.inverse.searches import SearchSchedule
from streamdither.metrics.psnr import psnr


def through_jpeg(picture, quality):
    coded = io.BytesIO()
    Image.fromarray(picture).save(coded, "JPEG", quality=quality)
    return np.array(Image.open(coded))


def ffmpeg_gif(rgb, colours=32, dither="sierra2_4a"):
    source = io.BytesIO()
    Image.fromarray(rgb).save(source, "PPM")
    graph = f"split[a][b];[a]palettegen=max_colors={colours}[p];[b][p]paletteuse={dither}"
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-f",
        "ppm_pipe",
        "-i",
        "-",
        "-lavfi",
        graph,
        "-f",
        "gif",
        "-",
    ]
    done = subprocess.run(command, input=source.getvalue(), capture_output=True, check=True)
    return np.array(Image.open(io.BytesIO(done.stdout)).convert("RGB"))


def resized(picture, factor, how=Image.Resampling.BILINEAR):
    size = round(picture.shape[1] * factor), round(picture.shape[0] * factor)
    return np.array(Image.fromarray(picture).resize(size, how))


def best_blur(truth, given):
    blurs = (ImageFilter.GaussianBlur(sigma) for sigma in np.geomspace(0.3, 6, 16).tolist())
    return max(psnr(truth, np.array(Image.fromarray(given).filter(blur))) for blur in blurs)


def text(size=14, smooth=False):
    page = Image.new("L", (260, 260), 255)
    pen = ImageDraw.Draw(page)
    pen.fontmode = "L" if smooth else "1"
    words = "Sphinx of black quartz, judge my vow. Pack my box\n" * 20
    pen.text((4, 4), words, font=ImageFont.load_default(size))
    return np.array(page)


def undithered(pictures, clip=None, **options):
    node = InverseHalftone(**options)
    format = Format.GREY if pictures[0].ndim == 2 else Format.RGB
    node.open(Clip(*pictures[0].shape[1::-1], format, **(clip or {"length": len(pictures)})))
    frames = (Frame((picture,), format, number) for number, picture in enumerate(pictures))
    return [node.process(frame).planes[0] for frame in frames]


WITHOUT_DITHER = {
    "photograph": lambda rgb, grey: rgb,
    "coded": lambda rgb, grey: through_jpeg(grey, 50),
    "posterised": lambda rgb, grey: grey // 64 * 85,
    "thresholded": lambda rgb, grey: np.uint8(255) * (grey > 128),
    "enlarged": lambda rgb, grey: grey.repeat(2, 0).repeat(2, 1),
    "text": lambda *_: text(smooth=True),
    "1-bit text": lambda *_: text(),
    "squared paper": lambda *_: (
        np.uint8(150) + np.uint8(105) * (np.indices((200, 200)) % 12).all(0)
    ),
    "blinds": lambda rgb, grey: grey // np.uint8(1 + np.arange(len(grey))[:, None] // 6 % 2),
    "flat": lambda *_: np.full((40, 40), 7, np.uint8),
    "ramp": lambda *_: np.tile(np.arange(256, dtype=np.uint8), (40, 1)),
}


@pytest.mark.parametrize("kind", WITHOUT_DITHER)
def test_a_picture_without_dither_is_returned_exactly_with_a_note(rgb, grey, kind, caplog):
    picture = WITHOUT_DITHER[kind](rgb, grey)
    result = inverse_halftone(picture)
    assert np.array_equal(result, picture)
    assert not np.shares_memory(result, picture)
    assert "found no dither" in caplog.text


def on_black(picture):
    return np.pad(picture, ((90, 70), (60, 80), (0, 0)))


def scanned(grey, pitch):
    printed = halftone(resized(grey, 2), "clustered-dot", screen_size=2 * pitch, screen_angle=45)
    return np.array(Image.fromarray(printed).filter(ImageFilter.GaussianBlur(1)).reduce(2))


DITHERED = {
    "GIF": lambda rgb, grey: (rgb, ffmpeg_gif(rgb)),
    "Bayer GIF": lambda rgb, grey: (rgb, ffmpeg_gif(rgb, dither="bayer:bayer_scale=0")),
    "GIF on black": lambda rgb, grey: (on_black(rgb), on_black(ffmpeg_gif(rgb))),
    "fading GIF": lambda rgb, grey: (rgb // 4, ffmpeg_gif(rgb) // 4),
    "GIF, then JPEG": lambda rgb, grey: (rgb, through_jpeg(ffmpeg_gif(rgb, 16), 90)),
    "shrunk dots": lambda rgb, grey: (resized(grey, 0.8), resized(halftone(grey), 0.8)),
    "dots enlarged smoothly": lambda rgb, grey: (resized(grey, 3), resized(halftone(grey), 3)),
    "fine scan": lambda rgb, grey: (grey, scanned(grey, 4)),
    "coarse scan": lambda rgb, grey: (resized(grey, 3), scanned(resized(grey, 3), 12)),
}


@pytest.mark.parametrize("kind", DITHERED)
def test_it_beats_the_best_blur(rgb, grey, kind):
    truth, given = DITHERED[kind](rgb, grey)
    assert psnr(truth, inverse_halftone(given)) > best_blur(truth, given)


def test_on_a_page_the_text_stays_and_the_photograph_gets_the_exact_network(grey):
    page, photograph = text(), grey[:128, :160]
    page[:128, :160] = dots = halftone(photograph)
    result = inverse_halftone(page)
    assert np.array_equal(result[150:], page[150:])
    middle = np.s_[16:112, 16:144]
    assert psnr(inverse_halftone(dots, "network")[middle], result[middle]) > 45


@pytest.mark.parametrize("pitch", [6, 12])
def test_screentone_goes_and_ink_stays_sharp(pitch):
    drawing = np.full((300, 300), 255, np.uint8)
    drawing[40:260, 40:200] = 170
    drawing[:, 240:243] = drawing[140:150] = 0
    result = inverse_halftone(
        halftone(drawing, "clustered-dot", screen_size=pitch, screen_angle=45)
    )
    assert result[60:120, 60:180].std() < 6
    assert result[143:147].max() < 40
    assert np.abs(result[20:120, 230:255] - drawing[20:120, 230:255].astype(int)).max() < 10


def test_only_a_pattern_that_runs_both_ways_is_taken_for_a_coarse_screen(grey):
    def pitch(picture):
        found = coarse_pattern(np.dstack([picture] * 3))
        return found and found.pitch

    assert pitch(scanned(resized(grey, 2), 12)) == pytest.approx(12, rel=0.12)
    assert pitch(scanned(grey, 4)) is None
    assert pitch(text()) is None


@pytest.mark.parametrize("seed", range(8))
def test_a_map_of_tiles_is_no_coarse_screen(seed):
    random = np.random.default_rng(seed)
    tiles = np.zeros((6, 16, 16, 3), np.uint8) + random.integers(256, size=(6, 1, 1, 3), dtype="u1")
    tiles[:, 4:12, 4:12] = 0
    tiles[:, 5:11, 5:11] = random.integers(256, size=(6, 1, 1, 3))
    picture = tiles[random.integers(6, size=(16, 16))].swapaxes(1, 2).reshape(256, 256, 3)
    assert np.array_equal(inverse_halftone(picture), picture)


def test_the_local_mean_is_kept_whatever_a_method_does(rgb):
    dull = rgb // 2 + 64
    drift = block_means(with_mean_kept(dull + np.uint8([40, 0, 9]), dull)) - block_means(dull)
    assert np.abs(drift).max() < MOST_DRIFT + 1


def test_strength_mixes_with_the_input(rgb):
    dots = ffmpeg_gif(rgb)
    assert np.array_equal(inverse_halftone(dots, strength=0), dots)
    halfway = (inverse_halftone(dots) + dots.astype(float)) / 2
    assert np.abs(inverse_halftone(dots, strength=0.5) - halfway).max() <= 0.5


def test_the_mask_shows_where_the_dither_was(command, grey, tmp_path):
    page = text()
    page[:128] = halftone(np.tile(grey[:128], 2)[:, :260])
    Image.fromarray(page).save(tmp_path / "page.png")
    files = tmp_path / "page.png", tmp_path / "out.png", "--save-mask", tmp_path / "mask.png"
    assert command("undither", *files).returncode == 0
    mask = np.array(Image.open(tmp_path / "mask.png"))
    assert mask[:120].mean() > 240
    assert not mask[150:].any()
    refused = command("undither", *files, "--force", "--method", "gaussian")
    assert refused.returncode != 0
    assert "has no mask" in refused.stderr


@pytest.mark.parametrize(
    ("clip", "said"),
    [
        ({"length": 3}, "with blind"),
        ({"live": True}, "with blind-fast, to keep up with live video"),
        ({"length": 10**6}, "with blind-fast, since the clip is large; --method blind is better"),
    ],
)
def test_auto_picks_a_tier_and_says_so_once(rgb, caplog, clip, said):
    caplog.set_level(logging.INFO, "streamdither")
    undithered([halftone(rgb, colors=16)] * 3, clip)
    (message,) = caplog.messages
    assert message.startswith(f"found dither in frame 0; undithering {said}")


def test_the_fast_tier_leaves_text_alone_straight_after_one_bit_video(grey):
    dots, page = halftone(grey), text()[: len(grey), : grey.shape[1]]
    *tones, last = undithered([dots, dots, dots, page], {"live": True})
    assert psnr(grey, tones[-1]) > psnr(grey, gaussian(dots)) + 1
    assert np.array_equal(last, page)


@pytest.mark.parametrize("method", ["blind", "blind-fast"])
def test_earlier_frames_sharpen_a_pan_and_a_cut_leaves_no_ghost(rgb, method):
    truths = [rgb[:128, 3 * number :][:, :128].copy() for number in range(5)]
    truths.append(rgb[:-129:-1, :128].copy())
    dots = [halftone(truth, levels=6, channels="rgb") for truth in truths]
    steady, alone = (undithered(dots, method=method, steady=flag) for flag in (True, False))
    assert psnr(truths[4], steady[4]) > psnr(truths[4], alone[4]) + 0.05
    assert psnr(truths[5], steady[5]) > psnr(truths[5], alone[5]) - 0.5


def test_history_follows_motion(rgb):
    history = History()
    assert history.before(rgb[:128, :128].copy()) is None
    moved = rgb[2:130, 3:131].copy()
    assert np.mean(history.before(moved)[:120, :120] == moved[:120, :120]) > 0.9


@pytest.mark.parametrize("network", tiles.TILINGS)
def test_tiles_leave_no_seams_and_cores_change_nothing(rgb, network, monkeypatch):
    dots = halftone(rgb, colors=16)
    whole = tiles.blind(dots, None, network).tones
    monkeypatch.setitem(
        tiles.TILINGS, network, tiles.TILINGS[network]._replace(rows=96, columns=112)
    )
    tiled = tiles.blind(dots, None, network).tones
    assert psnr(whole, tiled) > 55
    with CoreLease(1):
        assert np.array_equal(tiles.blind(dots, None, network).tones, tiled)


def test_the_networks_memory_does_not_grow_with_the_page():
    def peak(height):
        page = np.zeros((height, 64, 3), np.uint8)
        tracemalloc.start()
        tiles.blind(page, None, "blind-fast")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - page.size * 4 // 3

    with CoreLease(1):
        peak(8)
        assert peak(4096) < 1.2 * peak(1024)


def test_a_title_card_in_two_colours_is_no_dither_in_yuv_either():
    ink = text(20) < 128
    planes = tuple(
        np.where(ink[::step, ::step], *values).astype(np.uint8)
        for step, values in ((1, (210, 28)), (2, (16, 184)), (2, (146, 119)))
    )
    node = InverseHalftone()
    node.open(Clip(260, 260, Format.YUV420, length=1))
    assert all(map(np.array_equal, node.process(Frame(planes, Format.YUV420)).planes, planes))


@pytest.mark.parametrize("dot_size", [1, 3])
def test_dots_beside_a_hole_still_get_the_exact_network(grey, dot_size):
    dots = halftone(resized(grey, 1.5), dot_size=dot_size)
    alpha = np.full(dots.shape, 255, np.uint8)
    alpha[:, 240:] = 0
    picture, away = np.dstack([dots, alpha]), np.s_[:, :200, 0]
    assert psnr(inverse_halftone(picture, "network")[away], inverse_halftone(picture)[away]) > 42


def test_a_coloured_caption_on_enlarged_dots_stays(grey):
    picture = np.dstack([halftone(grey, dot_size=3)] * 3)
    caption = np.zeros(grey.shape, bool)
    caption[100:120, :100] = text()[:20, :100] == 0
    picture[caption] = 255, 0, 0
    result = inverse_halftone(picture)
    assert np.array_equal(result[caption], picture[caption])
    assert psnr(grey[:90], result[:90, :, 1]) > 20


@pytest.mark.parametrize("method", ["blind", "blind-fast"])
def test_the_scale_follows_a_cut_at_once(grey, method):
    truth = resized(grey, 1.5)
    fine, coarse = scanned(255 - truth, 4), scanned(truth, 12)
    for clip in [fine, fine, coarse], [coarse, coarse, fine]:
        result = undithered(clip, method=method)[-1]
        assert psnr(inverse_halftone(clip[-1], method), result) > 32


def test_a_search_is_due_at_a_cut_and_now_and_then_but_not_while_things_move():
    def due(tones):
        schedule = SearchSchedule()
        frames = enumerate(np.full((32, 32), tone, np.uint8) for tone in tones)
        return [number for number, frame in frames if schedule.is_due(frame)]

    assert due([0] * 30 + [90] * 5) == [0, 25, 30]
    assert due(range(0, 200, 10)) == [0, 1]


def test_history_forgets_at_a_cut_that_leaves_green_alone(rgb):
    history, before = History(), rgb // np.uint8([2, 1, 2])
    after = before + np.uint8([60, 0, 0])
    history.before(before)
    assert np.array_equal(history.before(after), after)


def test_a_still_that_is_shown_for_a_while_stays_as_good(grey):
    first, second = undithered([scanned(grey, 5)] * 2)
    assert np.array_equal(first, second)


def test_linear_and_notch_keep_the_blind_network_where_they_mean_nothing(rgb, grey, caplog):
    dots = ffmpeg_gif(rgb)
    for option in "linear", "notch":
        assert np.array_equal(inverse_halftone(dots, **{option: True}), inverse_halftone(dots))
    assert "linear changes nothing here" in caplog.text
    assert psnr(grey, inverse_halftone(halftone(grey, linear=True), linear=True)) > 26
    scan = scanned(grey, 5)
    assert (
        psnr(inverse_halftone(scan, "fourier", notch=True), inverse_halftone(scan, notch=True)) > 35
    )


def test_the_mask_never_replaces_the_input(command, grey, tmp_path):
    Image.fromarray(grey).save(given := tmp_path / "in.png")
    done = command("undither", given, tmp_path / "out.png", "--save-mask", given, "--force")
    assert "is the input too" in done.stderr
    assert np.array_equal(Image.open(given), grey)
