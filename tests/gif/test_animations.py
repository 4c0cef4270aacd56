"""What every command must keep of an animation: its colours, holes, delays and loop count."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from streamdither import StreamditherError
from streamdither.io.read.inputs import Input

KINDS = ["gif", "apng", "webp"]
COLOURS = ["red", "lime", "blue"]


def save(name, images=None, **settings):
    first, *rest = images or [Image.new("RGB", (16, 16), colour) for colour in COLOURS]
    first.save(name, save_all=True, append_images=rest, lossless=True, **settings)


@pytest.mark.parametrize("source", KINDS)
@pytest.mark.parametrize("sink", KINDS)
@pytest.mark.parametrize("plays", [0, 1, 3])
def test_the_loop_count_is_carried(run, source, sink, plays):
    def stored(kind):  # GIF counts the repeats
        return {0: 0, 1: None, 3: 2}[plays] if kind == "gif" else plays

    save(f"in.{source}", duration=50, **{} if stored(source) is None else {"loop": stored(source)})
    run(f"in.{source}", f"out.{sink}", "dither", colors=4)
    assert Image.open(f"out.{sink}").info.get("loop") == stored(sink)


@pytest.mark.parametrize("kind", KINDS)
def test_delays_are_read_as_browsers_show_them(run, delays, kind):
    save(f"in.{kind}", duration=[10, 20, 0])
    run(f"in.{kind}", f"out.{kind}", "dither", colors=4)
    assert delays(f"out.{kind}") == [100, 20, 100]


def test_so_are_those_of_a_piped_gif(command, delays):
    save("in.gif", duration=10)
    with Path("in.gif").open("rb") as pipe:
        command("gif", "-", "out.gif", stdin=pipe)
    assert (delays(), Image.open("out.gif").info.get("loop")) == ([100] * 3, None)


@pytest.mark.parametrize(
    ("kind", "rate", "kept"),
    [("gif", 50, 50), ("gif", 60, 50), ("gif", 120, 50), ("apng", 120, 91), ("webp", 120, 91)],
)
def test_a_second_holds_as_many_frames_as_browsers_show(run, delays, kind, rate, kept):
    frames = [np.full((2, 2, 3), level, np.uint8) for level in range(rate)]
    run(frames, f"out.{kind}", "dither", fps=rate, levels=256)
    written = delays(f"out.{kind}")
    assert len(written) == pytest.approx(kept, abs=1)
    assert sum(written) == pytest.approx(1000, abs=20)
    assert min(written) > 10


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pipeline", ["gif", "dither"])
def test_holes_may_open_after_an_opaque_first_frame(run, shown, kind, pipeline):
    images = [Image.new("RGBA", (16, 16), "red") for _ in range(3)]
    images[2].paste((0, 0, 0, 0), (8, 0, 16, 16))
    images[1].putpixel((0, 0), (0, 0, 255, 255))
    save(f"in.{kind}", images, duration=50, disposal=2 if kind == "gif" else 0)
    run(f"in.{kind}", pipeline=pipeline, colors=4)
    assert np.array_equal(shown(mode="RGBA"), images)


@pytest.mark.parametrize("flags", [{"colors": 256}, {"levels": 256}])
def test_a_full_palette_stores_only_changes(run, photo, flags):
    frames = [photo.copy() for _ in range(8)]
    for step, frame in enumerate(frames):
        frame[:2, :2] = frame[-2:, -2:] = 30 * step
    run(frames, pipeline="dither", **flags)
    run(frames[:1], "one.gif", "dither", **flags)
    assert Path("out.gif").stat().st_size < 1.5 * Path("one.gif").stat().st_size


@pytest.mark.parametrize(("colours", "lasts"), [(255, 1), (8, 2)])
def test_the_palette_sees_a_colour_that_shows_briefly(run, shown, photo, colours, lasts):
    frames = [photo[:40, :60, [1, 1, 1]]] * 100
    frames[33 : 33 + lasts] = [
        np.where(np.arange(60)[:, None] < 20, np.uint8([0, 96, 255]), frames[0])
    ] * lasts
    run(frames, pipeline="dither", colors=colours)
    assert np.abs(shown()[33, :, :18].mean(axis=(0, 1)) - (0, 96, 255)).max() < 15


def test_webp_is_exact_unless_it_is_given_a_quality(run, shown, delays, pan):
    frames = [*pan[:3], pan[2].copy(), pan[2]]
    frames[3][11:20, 31:40] = 0
    for name in ("a.gif", "a.webp"):
        run(frames, name, "dither", colors=16)
    assert np.array_equal(shown("a.webp"), shown("a.gif"))
    run(frames, "b.webp", quality=70)
    assert 0 < np.abs(shown("b.webp") - frames).mean() < 6
    assert delays("a.webp") == delays("b.webp") == [100] * 5


def frames_or_refusal(contents):
    Path("damaged.gif").write_bytes(contents)
    try:
        with closing(Input("damaged.gif")) as source:
            frames = list(source.frames())
            assert {(f.width, f.height) for f in frames} == {
                (source.clip.width, source.clip.height)
            }
            return frames
    except StreamditherError as error:
        return str(error)


def test_a_gif_that_is_cut_off_anywhere_gives_its_whole_frames():
    save("in.gif", duration=10, loop=0)
    whole = Path("in.gif").read_bytes()
    second = whole.index(b"!\xf9", whole.index(b"!\xf9") + 1)
    counts = []
    for end in range(second, len(whole) + 1):
        frames = frames_or_refusal(whole[:end])
        counts.append(len(frames))
        assert frames[-1].duration * 10 == 1 or len(frames) == 1
    assert counts == sorted(counts)
    assert set(counts) == {1, 2, 3}


def test_a_damaged_gif_gives_frames_or_one_line(monkeypatch):
    monkeypatch.setattr("streamdither.limits.MAX_PIXELS", 2**16)  # a flipped size would be slow
    save("in.gif", duration=50, loop=2, disposal=[1, 2, 3], transparency=0)
    whole, random, outcomes = Path("in.gif").read_bytes(), np.random.default_rng(0), []
    for _ in range(150):
        contents = bytearray(whole)
        for at in random.integers(len(b"GIF89a"), len(whole) - 8, 2):
            contents[at : at + random.integers(3)] = random.bytes(random.integers(3))
        outcomes.append(frames_or_refusal(contents))
    refusals = [each for each in outcomes if isinstance(each, str)]
    assert 0 < len(refusals) < len(outcomes) / 2
    assert all(re.fullmatch(r".*(damaged\.gif|a picture of).*", each) for each in refusals)
