import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from streamdither.carriers.spread import block_code
from streamdither.errors import StreamditherError
from streamdither.frame import Colour, Format, Frame
from streamdither.picture.convert import convert


def psnr(one, other):
    return 10 * np.log10(255**2 / np.mean((one.astype(float) - other) ** 2))


def through_jpeg(frame, quality=75):
    """As a JPEG file gives it back: in full range."""
    if frame.format is Format.YUV420:
        frame = convert(frame, Format.YUV420, Colour(full_range=True))
    file = io.BytesIO()
    Image.fromarray(frame.planes[0]).save(file, "JPEG", quality=quality)
    return replace(frame, planes=(np.array(Image.open(file)), *frame.planes[1:]))


@pytest.fixture(scope="module")
def photograph(media):
    return np.array(Image.open(media / "coffee.jpg").convert("RGB"))[:240, :320]


def test_the_block_code_mends_its_least_sure_bits():
    random = np.random.default_rng(0)
    messages = random.integers(0, 1 << 24, 500, np.uint64)
    turns = block_code.encode(messages) / 2 + random.integers(-5, 5, (500, 32))
    turns[np.arange(500), random.integers(0, 32, 500)] += 0.3
    decoded, distances = block_code.decode(turns.astype(np.float32))
    assert np.array_equal(decoded, messages)
    assert np.allclose(distances, 0.09, atol=1e-4)


@pytest.mark.parametrize("format", [Format.YUV420, Format.GREY, Format.RGB])
def test_the_mark_is_faint_and_survives_jpeg_and_loss(link, photograph, format):
    frame = convert(Frame((photograph,), Format.RGB), format)
    (marked,), (sent,) = link.protect([frame], "spread")
    assert psnr(frame.planes[0], marked.planes[0]) >= 38
    lost = link.losses(frame, 0.15)
    ((picture, copy),) = link.receive([link.overwrite(through_jpeg(marked), lost, 0)])
    assert picture.damage.blocks[lost].all()
    assert picture.damage.blocks[~lost].mean() < 0.02
    assert copy.damage is None and np.array_equal(copy.planes[0], sent.planes[0])


@pytest.mark.parametrize("size", [(32, 32), (64, 40), (161, 121), (100, 71)])
def test_no_damage_is_found_where_there_is_none(link, scene, size):
    marked, _ = link.protect(scene(*size, 3), "spread")
    assert not any(picture.damage.blocks.any() for picture, _ in link.receive(marked))


@pytest.mark.parametrize("value", [0, 255])
def test_black_and_white_take_the_mark(link, value):
    flat = Frame((np.full((96, 128), value, np.uint8),), Format.GREY)
    (marked,), _ = link.protect([flat], "spread")
    assert not link.receive([marked])[0][0].damage.blocks.any()


def test_damage_is_found_to_the_edges(link, scene):
    (marked,), _ = link.protect(scene(323, 250), "spread")
    lost = link.losses(marked, 0.15)
    assert lost[-1].any() and lost[:, -1].any()
    assert np.array_equal(link.receive([link.overwrite(marked, lost, 0)])[0][0].damage.blocks, lost)


@pytest.mark.parametrize("share", [0.2, 0.7, 1])
def test_stale_blocks_are_damage_in_a_trimmed_clip(link, scene, share):
    marked = link.protect(scene(192, 128, 34)[30:], "spread")[0]
    arrived, losses = marked[:1], [link.losses(marked[0], share, seed) for seed in range(3)]
    for frame, lost in zip(marked[1:], losses, strict=True):
        arrived.append(link.overwrite(frame, lost, arrived[-1]))
    for (picture, _), lost in zip(link.receive(arrived)[1:], losses, strict=True):
        assert np.array_equal(picture.damage.blocks, lost)


def test_a_stronger_mark_survives_harder_compression(link, photograph):
    frame = convert(Frame((photograph,), Format.RGB), Format.YUV420)
    (marked,), (sent,) = link.protect([frame], "spread", strength=10)
    ((picture, copy),) = link.receive([through_jpeg(marked, 50)], whole_copy=True)
    assert picture.damage.blocks.mean() < 0.02
    assert np.array_equal(copy.planes[0], sent.planes[0])


def test_a_worn_mark_is_not_taken_for_damage(link, photograph):
    frame = convert(Frame((photograph,), Format.RGB), Format.YUV420)
    (marked,), _ = link.protect([frame], "spread")
    for quality in range(30, 75, 5):
        ((picture, _),) = link.receive([through_jpeg(marked, quality)], required=False)
        assert picture.damage is None or picture.damage.blocks.mean() < 0.05, quality


def test_only_the_right_key_finds_the_mark(link, scene):
    marked, _ = link.protect(scene(160, 128), "spread", key=7)
    assert not link.receive(marked, key=7)[0][0].damage.blocks.any()
    with pytest.raises(StreamditherError, match="another key"):
        link.receive(marked, key=8)
