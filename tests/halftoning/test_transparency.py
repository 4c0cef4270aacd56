import numpy as np
import pytest
from PIL import Image

from streamdither import Graph, halftone


def dithered(folder, pixels, name, **flags):
    Image.fromarray(pixels).save(folder / "in.png")
    graph = Graph.load("dither")
    for option, value in {
        "source.path": folder / "in.png",
        "sink.path": folder / name,
        **flags,
    }.items():
        graph.set(option, value)
    graph.run()
    return np.array(Image.open(folder / name).convert("RGBA"))


@pytest.mark.parametrize(
    ("flags", "tone"), [({}, 153), ({"background": "808080"}, 77), ({"colors": 2}, 153)]
)
def test_a_shadow_is_blended_before_the_dither(tmp_path, flags, tone):
    shadow = np.full((64, 64, 4), (0, 0, 0, 102), np.uint8)
    assert dithered(tmp_path, shadow, "out.bmp", **flags)[..., 0].mean() == pytest.approx(
        tone, abs=2
    )


def test_a_sprite_keeps_its_colours_and_its_transparency(tmp_path):
    sprite = np.random.default_rng(0).integers(0, 256, (30, 30, 4), np.uint8)
    sprite[..., 3] = 0
    sprite[6:24, 6:24] = np.repeat([(4, 66, 137, 255), (5, 38, 76, 255), (3, 102, 214, 90)], 6, 0)
    made = dithered(tmp_path, sprite, "out.png", colors=256)
    assert (made[6:24, 6:24] == sprite[6:24, 6:24]).all()
    assert (made[..., 3] == sprite[..., 3]).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"palette": "pico-8"}, {"colors": 4}, {"channels": "rgb"}, {"dot_size": 2}],
    ids=str,
)
def test_what_cannot_be_seen_moves_no_dot(options):
    random = np.random.default_rng(0)
    one, other = random.integers(0, 256, (2, 30, 30, 4), np.uint8)
    one[..., 3] = other[..., 3] = 0
    one[7:23, 7:23] = other[7:23, 7:23] = random.integers(1, 256, (16, 16, 4))
    assert (halftone(one, **options) == halftone(other, **options)).all()
