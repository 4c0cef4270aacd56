import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Colour, Format, Frame, Region
from streamdither.metrics.nodes import Measure
from streamdither.picture.convert import convert

EVERYTHING = "psnr,ssim,uiqi,flicker"
COLOURFUL = Frame((data.astronaut()[100:164, 180:276],), Format.RGB)


def grey(value, size=32, **facts):
    return Frame((np.full((size, size), value, np.uint8),), Format.GREY, **facts)


def decibels(mean_squared_error):
    return pytest.approx(10 * np.log10(255**2 / mean_squared_error))


def measure(references, pictures, **options):
    node = Measure(**options)
    node.open(
        *(
            Clip(frames[0].width, frames[0].height, frames[0].format)
            for frames in (references, pictures)
        )
    )
    list(node.run(iter(references), iter(pictures)))
    return json.loads(json.dumps(node.report(), allow_nan=False))


def test_the_default_report_of_identical_clips():
    report = measure([grey(9)] * 2, [grey(9)] * 2)
    means = {"psnr": 100, "psnr_all": 100, "psnr_damaged": None, "ssim": 1}
    assert report == means | {f"{key}_p5": mean for key, mean in means.items()} | {"frozen": 0}


def test_a_perfect_frame_counts_for_60_db_in_a_mean():
    report = measure([grey(0)] * 2, [grey(0), grey(255)], metrics="psnr", per_frame=True)
    assert report["psnr"] == 30
    assert report["per_frame"]["psnr"] == [100, 0]


def test_one_nearly_perfect_picture_keeps_its_true_psnr():
    picture = grey(0)
    picture.planes[0][0, 0] = 1
    assert measure([grey(0)], [picture])["psnr"] == decibels(1 / 32**2)


def test_series_have_a_gap_where_a_frame_lacks_the_figure():
    corner = np.array([[True, False], [False, False]])
    pictures = [grey(0), grey(0, damage=Region(corner)), grey(0, damage=Region(corner & False))]
    pictures[1].planes[0][:16, :16] = 8
    report = measure([grey(0)] * 3, pictures, metrics=EVERYTHING, per_frame=True)
    assert report["per_frame"]["psnr_damaged"] == [None, decibels(64), None]
    assert report["per_frame"]["flicker"] == [None, 2, 2]
    assert (report["psnr_damaged"], report["flicker"]) == (decibels(64), 2)


def test_all_planes_weigh_by_their_samples():
    def yuv(*values):
        sizes = zip((32, 16, 16), values, strict=True)
        return Frame(
            tuple(np.full((size, size), value, np.uint8) for size, value in sizes), Format.YUV420
        )

    report = measure([yuv(50, 50, 50)], [yuv(51, 53, 56)])
    assert (report["psnr"], report["psnr_all"]) == (decibels(1), decibels((4 + 9 + 36) / 6))


@pytest.mark.parametrize("first", [Format.GREY, Format.YUV420, Format.RGB])
@pytest.mark.parametrize("second", [Format.GREY, Format.YUV420, Format.RGB])
def test_one_picture_in_two_formats_has_the_same_luma(first, second):
    assert measure([convert(COLOURFUL, first)], [convert(COLOURFUL, second)])["psnr"] > 44


def test_range_and_matrix_are_matched_before_measuring():
    reference = convert(COLOURFUL, Format.YUV420, Colour("bt709", full_range=True))
    assert measure([reference], [convert(COLOURFUL, Format.YUV420, Colour())])["psnr_all"] > 42


def test_the_same_rgb_has_the_same_luma_whatever_it_was_made_from():
    assert measure([COLOURFUL], [replace(COLOURFUL, colour=Colour("bt709"))])["psnr"] == 100


def test_palette_pictures_are_measured_by_their_colours():
    random = np.random.default_rng(0)
    indices, palette = (
        random.integers(0, 4, (16, 16), np.uint8),
        random.integers(0, 256, (4, 3), np.uint8),
    )
    reference = Frame((indices,), Format.INDEXED, palette=palette)
    reordered = replace(reference, planes=(3 - indices,), palette=palette[::-1].copy())
    assert measure([reference], [reordered])["psnr_all"] == 100


def test_clips_may_change_size_together():
    clip = [grey(0), grey(0, 16), grey(0, 16)]
    assert measure(clip, clip, metrics="flicker", per_frame=True)["per_frame"] == {
        "flicker": [None, None, 0],
        "frozen": [0, 0, 0],
    }


@pytest.mark.parametrize(
    ("references", "pictures", "message"),
    [
        ([grey(0)], [grey(0, 16)], "the reference is 32x32 but the picture is 16x16"),
        ([grey(0)] * 2, [grey(0), grey(0, 8)], "the picture is 8x8"),
        ([grey(0)], [grey(0)] * 2, "the reference ends after 1 frame but the picture goes on"),
        ([grey(0)] * 3, [grey(0)] * 2, "the picture ends after 2 frames but"),
    ],
)
def test_unequal_clips_are_refused(references, pictures, message):
    with pytest.raises(StreamditherError, match=message):
        measure(references, pictures)


@pytest.mark.parametrize(("rate", "advice"), [(25, "one length"), (Fraction(25, 2), "--fps 12.5")])
def test_a_thinned_clip_is_not_taken_for_a_short_one(rate, advice):
    node = Measure()
    node.open(Clip(32, 32, Format.GREY, Fraction(25)), Clip(32, 32, Format.GREY, rate))
    with pytest.raises(StreamditherError, match=advice):
        list(node.run(iter([grey(0)] * 2), iter([grey(0)])))


def test_compare_agrees_with_scikit_image(command, tmp_path):
    planes = data.camera(), data.camera() // 32 * 32
    for name, plane in zip("ab", planes, strict=True):
        Image.fromarray(plane).save(tmp_path / f"{name}.png")
    done = command("compare", tmp_path / "a.png", tmp_path / "b.png")
    assert f"PSNR {peak_signal_noise_ratio(*planes):.2f} dB" in done.stdout
    assert f"SSIM {structural_similarity(*planes):.4f}" in done.stdout
    assert "UIQI" in done.stdout


def test_the_tail_is_the_worst_twentieth_of_the_frames():
    pictures = [grey(value) for value in np.random.default_rng(0).integers(1, 99, 50)]
    report = measure([grey(0)] * 50, pictures, metrics="psnr,flicker", per_frame=True)
    series = report["per_frame"]
    assert report["psnr_p5"] == pytest.approx(np.percentile(series["psnr"], 5), abs=1e-3)
    assert report["flicker_p95"] == pytest.approx(np.percentile(series["flicker"][1:], 95))


def test_a_picture_is_frozen_only_while_its_reference_moves_on():
    def frozen(*values):
        references = [grey(value, duration=Fraction(1, 10)) for value in (0, 0, 0, 9, 18, 27)]
        return measure(references, list(map(grey, values)))["frozen"]

    assert frozen(1, 1, 1, 10, 19, 28) == 0
    assert frozen(1, 1, 1, 1, 1, 28) == 0.2
