"""The `gif` command's sizes, timing and refusals."""

import re
import tracemalloc
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from streamdither import Clip, Format, Frame, Graph, Node, StreamditherError


def remedies_in(refusal):
    choices = str(refusal.value).split(" or ")
    return [dict(re.findall(r"--(\w+) (\d+)", choice)) for choice in choices]


def piped(pictures, length, **settings):
    """From a source that gives its frames once."""

    class Once(Node):
        name, inputs = "once", ()

        def open(self):
            return Clip(120, 90, Format.RGB, Fraction(10), length)

        def run(self):
            for n, picture in enumerate(pictures):
                yield Frame((picture,), Format.RGB, n, Fraction(n, 10), Fraction(1, 10))

    graph = Graph()
    graph.add(Once)
    graph.add("gif", path="out.gif", force=True, **settings)
    return graph.run().reports["gif"]


@pytest.mark.parametrize(
    ("name", "limit"), [("a.gif", 45_000), ("a.gif", 80_000), ("a.webp", 20_000)]
)
def test_max_size_is_nearly_reached_in_few_passes(run, pan, name, limit):
    assert run(pan, name, max_size=limit)["passes"] <= 5
    assert 0.94 * limit < Path(name).stat().st_size <= limit
    assert list(Path().iterdir()) == [Path(name)]


def test_with_room_to_spare_the_quality_is_the_best_or_the_one_given(run, pan):
    assert run(pan, max_size="1M")["quality"] == 100
    assert run(pan, max_size="1M", quality=40) == run(pan, quality=40)


def test_if_nothing_fits_it_names_a_width_and_a_rate_that_do(run, pan):
    run(pan, "in.mkv", "dither", colors=256)
    with pytest.raises(StreamditherError, match="the lowest quality takes") as refusal:
        run("in.mkv", max_size="12k")
    assert list(Path().iterdir()) == [Path("in.mkv")]
    size, rate = remedies_in(refusal)
    assert (list(size), list(rate)) == (["width", "height"], ["fps"])
    for flags in (size, {"width": size["width"]}, rate):
        assert run("in.mkv", max_size="12k", **flags)["bytes"] <= 12_000


def test_the_size_that_it_names_fits_in_place_of_both_sides(run, pan):
    flags = {"width": 80, "height": 80, "fit": "cover", "max_size": "6k"}
    with pytest.raises(StreamditherError) as refusal:
        run(pan, **flags)
    [size] = remedies_in(refusal)
    assert size["width"] == size["height"]
    assert run(pan, **flags | size)["bytes"] <= 6000


def test_a_pipe_of_known_length_is_steered_in_one_pass(pan, delays, caplog):
    report = piped(pan * 3, 36, max_size="170k")
    assert (report["passes"], delays()) == (1, [100] * 36)
    assert 160_000 < report["bytes"] <= 170_000
    assert "left out" not in caplog.text


@pytest.mark.parametrize(("limit", "length"), [(15_000, 36), (100_000, 12)])
def test_steering_leaves_frames_out_rather_than_exceed(pan, delays, caplog, limit, length):
    assert piped(pan * 3, length, max_size=limit)["bytes"] <= limit
    assert sum(delays()) == 3600
    assert "frames were left out" in caplog.text


def test_a_pipe_of_unknown_length_is_fitted_all_the_same(pan):
    assert 57_000 < piped(pan, None, max_size="60k")["bytes"] <= 60_000


@pytest.mark.parametrize("settings", [{}, {"bounce": True, "max_size": "9M", "quality": 9}])
def test_memory_does_not_grow_with_the_clip(pan, settings):
    peaks = []
    for repeats in (2, 2, 8):
        tracemalloc.start()
        piped((each.copy() for each in pan * repeats), None, **settings)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 20 * pan[0].nbytes


def test_speed_and_bounce(run, shown, delays):
    greys = [np.full((8, 8, 3), level, np.uint8) for level in range(4)]
    run(greys, "in.gif")
    run("in.gif", bounce=True, speed=2)
    assert (shown()[:, 0, 0, 0].tolist(), delays()) == ([0, 1, 2, 3, 2, 1], [50] * 6)
    run("in.gif", speed=2, fps=10)
    assert (shown()[:, 0, 0, 0].tolist(), delays()) == ([0, 2], [100] * 2)


@pytest.mark.parametrize("source", ["in.gif", "in.mkv"])
@pytest.mark.parametrize(
    ("flags", "levels", "times"),
    [
        ({"start": 1, "duration": 2}, [0, 100], [1000, 1000]),
        ({"start": 1, "duration": 2, "fps": 2}, [0, 0, 100, 100], [500] * 4),
        ({"start": 2.5, "duration": 1}, [100], [1000]),
        ({"start": 1.995, "duration": 1}, [100], [1000]),
    ],
)
def test_a_cut_opens_with_the_picture_on_screen(run, shown, delays, source, flags, levels, times):
    slides = [np.full((8, 8, 3), level, np.uint8) for level in (0, 100, 200)]
    run(slides, source, "dither", levels=256, fps=0.5)
    fps = flags.get("fps")
    run(source, **flags | {"fps": None, "retime.fps": fps})
    assert (shown()[:, 0, 0, 0].tolist(), delays()) == (levels, times)


def test_slow_motion_from_a_pipe_uses_every_frame(command, run, shown):
    run(
        [np.full((8, 8, 3), n, np.uint8) for n in range(6)], "in.y4m", "dither", levels=256, fps=120
    )
    with Path("in.y4m").open("rb") as pipe:
        command("gif", "-", "out.gif", "--speed", "0.25", "--fps", "30", stdin=pipe)
    assert shown()[:, 0, 0, 0].tolist() == list(range(6))


def test_the_rate_that_it_reports_is_one_that_gif_holds(run, pan, caplog):
    caplog.set_level("INFO", "streamdither")
    run(pan[:2], fps=60)
    assert "120x90 at 50 frames a second" in caplog.text


@pytest.mark.parametrize(("loop", "repeats"), [("once", None), (3, 2), ("forever", 0), (None, 0)])
def test_loop(run, pan, loop, repeats):
    run(pan[:2], loop=loop)
    assert Image.open("out.gif").info.get("loop") == repeats


def test_it_chooses_a_size_and_a_rate_for_the_web_and_says_so(command, run, delays):
    run([np.zeros((90, 1600, 3), np.uint8)] * 12, "in.y4m", "dither", fps=60)
    with Path("in.y4m").open("rb") as pipe:
        done = command("gif", "-", "out.gif", stdin=pipe)
    assert "800x45 at 20 frames a second" in done.stderr
    assert (Image.open("out.gif").size, delays()) == ((800, 45), [50] * 4)


@pytest.mark.parametrize(
    ("sink", "flags", "cause"),
    [
        ("out.mp4", {}, "name a .gif or a .webp"),
        ("out%03d.gif", {}, "makes one file"),
        ("out.webp", {"colors": 9}, "WebP has no palette"),
        ("out.gif", {"loop": "twice"}, "not once, forever"),
        ("out.gif", {"max_size": 20}, "no width would fit"),
    ],
)
def test_refusals_leave_nothing(run, pan, sink, flags, cause):
    with pytest.raises(StreamditherError, match=cause):
        run(pan[:2], sink, **flags)
    assert not list(Path().iterdir())
