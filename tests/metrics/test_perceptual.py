"""MS-SSIM and VMAF, each beside a plain way to get it."""

import json

import av
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data

from streamdither import Format, Frame, StreamditherError
from streamdither.cli.main import dispatch
from streamdither.metrics.multiscale import ms_ssim
from streamdither.metrics.vmaf import Vmaf


def plain_ms_ssim(x, y):
    def mean(plane):
        return gaussian_filter(plane, 1.5, radius=5)[5:-5, 5:-5]

    x, y, terms = x.astype(float), y.astype(float), []
    for _ in range(5):
        mx, my = mean(x), mean(y)
        spread = mean(x * x) - mx**2 + mean(y * y) - my**2
        contrast = (2 * (mean(x * y) - mx * my) + 7.65**2) / (spread + 7.65**2)
        whole = contrast * (2 * mx * my + 2.55**2) / (mx**2 + my**2 + 2.55**2)
        terms.append(contrast.mean())
        x, y = (plane.reshape(len(plane) // 2, 2, -1, 2).mean((1, 3)) for plane in (x, y))
    return np.prod(np.power([*terms[:4], whole.mean()], [0.0448, 0.2856, 0.3001, 0.2363, 0.1333]))


def test_ms_ssim_follows_its_paper():
    camera = data.camera()[:256, 96:416]
    for picture in (camera // 32 * 32, np.roll(camera, 3, 1)):
        assert ms_ssim(camera, picture) == pytest.approx(plain_ms_ssim(camera, picture))


@pytest.mark.parametrize("shape", [(1, 1), (5, 40), (144, 176)])
def test_ms_ssim_takes_any_size(shape):
    plane = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert ms_ssim(plane, plane) == pytest.approx(1)
    assert 0 <= ms_ssim(plane, plane // 2) < 0.99


def test_vmaf_scores_each_frame_against_its_own_reference():
    planes = [data.camera()[100:196, left : left + 128].copy() for left in range(150, 158, 2)]
    vmaf = Vmaf(128, 96)
    for number, plane in enumerate(planes):
        picture = gaussian_filter(plane, 2) if number == 2 else plane
        vmaf.add(Frame((plane,), Format.GREY), Frame((picture,), Format.GREY))
    scores = vmaf.scores()
    vmaf.close()
    assert scores.pop(2) < 50
    assert len(scores) == 3
    assert min(scores) > 95


def test_vmaf_refuses_a_size_at_which_libvmaf_is_unsound():
    with pytest.raises(StreamditherError, match="at least 33 pixels a side"):
        Vmaf(64, 32)


@pytest.mark.parametrize(("first", "last"), [(33, 36), (65, 72), (129, 144), (257, 272)])
def test_vmaf_refuses_the_widths_that_libvmaf_gets_wrong_and_is_right_beside_them(first, last):
    for width in (first, last):
        with pytest.raises(StreamditherError, match=f"widths from {first} to {last}"):
            Vmaf(width, 48)
    for width in {max(first - 1, 37), last + 1}:
        frame = Frame((data.camera()[140:188, 200 : 200 + width].copy(),), Format.GREY)
        vmaf = Vmaf(width, 48)
        vmaf.add(frame, frame)
        assert vmaf.scores() == [pytest.approx(97.43, abs=0.01)]  # the model's for a perfect still
        vmaf.close()


def test_vmaf_gives_the_reference_to_the_filters_second_input():
    """Detail that is lost costs more than detail that is gained."""

    def score(reference, picture):
        vmaf = Vmaf(128, 96)
        vmaf.add(Frame((reference,), Format.GREY), Frame((picture,), Format.GREY))
        (found,) = vmaf.scores()
        vmaf.close()
        return found

    sharp = data.camera()[100:196, 150:278].copy()
    soft = gaussian_filter(sharp, 1)
    assert score(sharp, soft) < score(soft, sharp) - 10


def test_a_build_without_libvmaf_is_named(monkeypatch):
    monkeypatch.setattr(av.filter, "filters_available", set())
    with pytest.raises(StreamditherError, match="this build of PyAV lacks"):
        Vmaf(64, 64)


def test_compare_gives_both_when_asked(glimpse, capsys):
    dispatch(["compare", str(glimpse), str(glimpse), "--metrics", "vmaf,ms-ssim", "--json"])
    report = json.loads(capsys.readouterr().out)["nodes"]["measure"]
    assert report["ms_ssim"] == pytest.approx(1)
    assert report["vmaf"] >= report["vmaf_p5"] > 95
