"""From a protected clip, through damage, to what `conceal` makes of it."""

from dataclasses import replace
from itertools import islice, pairwise

import av
import numpy as np
import pytest

from streamdither.concealment.nodes import METHODS, Conceal
from streamdither.frame import Clip, Format, Frame, Region
from streamdither.picture.convert import convert


@pytest.fixture(scope="module")
def pan(media):
    """Eight frames of the sample, through a window that moves four pixels right and two down."""
    with av.open(str(media / "bunny.mp4")) as clip:
        pictures = [frame.to_ndarray(format="rgb24") for frame in islice(clip.decode(video=0), 8)]
    windows = (each[60 + 2 * n :, 40 + 4 * n :][:176, :240] for n, each in enumerate(pictures))
    return [convert(Frame((each,), Format.RGB, n), Format.YUV420) for n, each in enumerate(windows)]


def concealed(received, method="guided", **settings):
    node, first = Conceal(method=method, **settings), received[0][0]
    node.open(*2 * [Clip(first.width, first.height, first.format)])
    return [node.process(*pair) for pair in received]


def samples(frames):
    return np.concatenate([plane.ravel() for frame in frames for plane in frame.planes]).astype(int)


def psnr(truth, frames):
    return 10 * np.log10(255**2 / np.mean((samples(truth) - samples(frames)) ** 2))


def lossy(link, marked, share, spare=1):
    losses = (link.losses(each, share * (n >= spare), n) for n, each in enumerate(marked))
    return [
        link.overwrite(frame, lost, "noise") for frame, lost in zip(marked, losses, strict=True)
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("format", [Format.YUV420, Format.GREY, Format.RGB])
def test_every_method_mends_the_damage_and_touches_nothing_else(link, scene, method, format):
    frames = scene(99, 67, 3, format)
    damaged = lossy(link, link.protect(frames)[0], 0.25, spare=0)
    repaired = concealed(link.receive(damaged), method)
    for before, after in zip(damaged, repaired, strict=True):
        assert after.damage.blocks[-1].any() or after.damage.blocks[:, -1].any()
        restored = link.overwrite(after, after.damage.blocks, before)
        assert np.array_equal(samples([restored]), samples([before]))
    gain = psnr(frames, repaired) - psnr(frames, damaged)
    assert gain == 0 if method == "none" else gain > 6


@pytest.mark.parametrize("method", METHODS)
def test_an_intact_frame_passes_untouched(link, scene, method):
    marked, _ = link.protect(scene(48, 48, 2))
    assert np.array_equal(samples(concealed(link.receive(marked), method)), samples(marked))


@pytest.mark.parametrize("method", METHODS[:1] + METHODS[2:])
def test_what_a_lost_block_holds_does_not_matter(link, scene, method):
    marked, _ = link.protect(scene(80, 64, 2))
    lost = link.losses(marked[0], 0.3)
    one, other = (
        concealed(link.receive([link.overwrite(frame, lost, fill) for frame in marked]), method)
        for fill in (0, "noise")
    )
    assert np.array_equal(samples(one), samples(other))


def test_guided_repair_beats_every_baseline(link, pan):
    received = link.receive(lossy(link, link.protect(pan)[0], 0.2))
    scores = {method: psnr(pan, concealed(received, method)) for method in METHODS}
    assert scores.pop("guided") > max(scores.values()) + 1
    assert scores["motion"] > scores["previous"] + 5 and scores["copy"] > scores["telea"] + 3


def test_the_network_improves_on_fusion_alone(link, pan):
    received = link.receive(lossy(link, link.protect(pan)[0], 0.2))
    assert psnr(pan, concealed(received)) > psnr(pan, concealed(received, refine="never")) + 0.4


def test_a_fixed_cameras_noise_is_averaged_out(link, pan):
    random = np.random.default_rng(0)

    def noisy(plane):
        return np.rint(random.normal(plane, 3)).clip(0, 255).astype(np.uint8)

    frames = [replace(pan[0], number=n, planes=tuple(map(noisy, pan[0].planes))) for n in range(8)]
    received = link.receive(lossy(link, link.protect(frames)[0], 0.2))
    assert psnr(frames, concealed(received)) > psnr(frames, concealed(received, "previous")) + 0.7


def test_quality_slopes_past_the_limit_of_the_code(link, pan):
    marked, _ = link.protect(pan)
    shares = np.arange(0.3, 0.85, 0.1)
    scores = [psnr(pan, concealed(link.receive(lossy(link, marked, share)))) for share in shares]
    assert all(0 < before - after < 6 for before, after in pairwise(scores)), scores


def test_a_still_picture_keeps_its_detail(link, pan):
    stills = [replace(pan[0], number=number) for number in range(6)]
    received = link.receive(lossy(link, link.protect(stills)[0], 0.3))
    assert psnr(stills, concealed(received)) > 50


def test_at_a_cut_the_copy_is_trusted(link, pan):
    upside_down = replace(pan[0], planes=tuple(plane[::-1] for plane in pan[0].planes))
    received = link.receive(lossy(link, link.protect([upside_down, pan[1]])[0], 0.2))
    after_cut, alone = concealed(received)[1:], concealed(received[1:])
    assert psnr(pan[1:2], after_cut) > psnr(pan[1:2], alone) - 1


def test_a_lost_frame_moves_on_from_the_two_before_it(link, pan):
    marked, _ = link.protect(pan[:3])
    received = link.receive(lossy(link, marked, 1, spare=2))
    guided, frozen = (concealed(received, method)[2:] for method in ("guided", "previous"))
    assert np.array_equal(samples(frozen), samples(marked[1:2]))
    assert psnr(pan[2:3], guided) > psnr(pan[2:3], frozen) + 1


@pytest.mark.parametrize("rate", [1e-5, 1e-4, 1e-3])
def test_bit_errors_are_mended_better_than_they_are_left(link, pan, rate):
    random, damaged = np.random.default_rng(0), []
    for frame in link.protect(pan[:3])[0]:
        errors = (
            np.packbits(random.random((*each.shape, 8)) < rate, axis=2) for each in frame.planes
        )
        planes = (plane ^ bits[..., 0] for plane, bits in zip(frame.planes, errors, strict=True))
        damaged.append(replace(frame, planes=tuple(planes)))
    assert psnr(pan[:3], concealed(link.receive(damaged))) > psnr(pan[:3], damaged)


@pytest.mark.parametrize("format", [Format.YUV420, Format.RGB])
def test_a_grey_copy_guides_a_colour_picture(link, pan, format):
    frames = [convert(pan[0], format)]
    received = link.receive(lossy(link, link.protect(frames, "spread")[0], 0.15, spare=0))
    assert psnr(frames, concealed(received)) > psnr(frames, concealed(received, "spatial")) + 1


def test_damage_marked_on_any_grid_is_concealed(scene):
    (frame,) = scene(50, 40)
    spot = np.zeros((14, 17), bool)
    spot[5, 5] = True  # pixels 15 to 17, each way
    everywhere = Region(np.ones((3, 4), bool))
    (repaired,) = concealed(
        [(replace(frame, damage=Region(spot, 3)), replace(frame, damage=everywhere))]
    )
    changed = np.argwhere(repaired.planes[0] != frame.planes[0])
    assert changed.min() == 0 and changed.max() == 31


@pytest.mark.parametrize("carrier", ["pixels", "spread"])
def test_any_size_and_any_loss_of_wild_pictures(link, carrier):
    """Unrelated frames send the vectors far afield."""
    random = np.random.default_rng(0)
    for _ in range(12):
        height, width = random.integers(32, 100, 2)
        shapes = [(height, width), *2 * [(-(-height // 2), -(-width // 2))]]
        frames = [
            Frame(
                tuple(
                    (random.integers(40, 90, each) + np.arange(each[1])).astype(np.uint8)
                    for each in shapes
                ),
                Format.YUV420,
                number,
            )
            for number in range(5)
        ]
        marked, _ = link.protect(frames, carrier)
        damaged = lossy(link, marked, random.choice([0.1, 0.5, 0.8, 1]))
        repaired = concealed(link.receive(damaged, required=False))
        assert psnr(frames, repaired) >= psnr(frames, damaged)
