"""Starts every benchmark and figure-maker on tiny input. Times are never judged."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from streamdither.concealment.nodes import METHODS as CONCEALMENTS
from streamdither.inverse.methods import METHOD_OPTIONS
from tests.live.conftest import display, x_server  # noqa: F401
from tests.processes import PATIENCE

SCRIPTS = Path(__file__).parent.parent / "scripts"
INVERSES = {f"`{method}`" for method in METHOD_OPTIONS} - {"`auto`"}
SMALL_SWEEP = "--seeds 1 --grid loss=10%,20% --set conceal=copy --set duration=0.4"

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="it measures as Linux does")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, media):
    """A pan of 12 frames, so slow that it outlasts an outage of a second, and a photograph."""
    folder = tmp_path_factory.mktemp("inputs")
    face = Image.open(media / "astronaut.jpg")
    face.crop((180, 80, 276, 176)).save(folder / "face.jpg", quality=95)
    with av.open(str(folder / "pan.mp4"), "w") as container:
        stream = container.add_stream("libx264", 5)
        stream.codec_context.width, stream.codec_context.height = 128, 96
        for left in range(150, 162):
            crop = face.crop((left, 80, left + 128, 176))
            container.mux(stream.encode(av.VideoFrame.from_image(crop)))
        container.mux(stream.encode())
    return folder


@pytest.fixture
def script(inputs, tmp_path):
    """Run a line in the test's folder, where `in` holds the inputs, and give what it prints."""
    shutil.copytree(inputs, tmp_path / "in")

    def run(line):
        name, *words = line.split()
        done = subprocess.run(
            [sys.executable, SCRIPTS / name, *words],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def tables(printed):
    """Of each Markdown table, the numbers in every row, by the row's first cell."""
    found = []
    for table in re.findall(r"(?m)(?:^\|.*\n)+", printed):
        head, rule, *rows = (line.split("|")[1:-1] for line in table.splitlines())
        assert {len(row) for row in (rule, *rows)} == {len(head)}, table
        assert not re.search(r"\bnan\b", table), table
        numbers = (re.findall(r"\d+\.?\d*|\binf\b", " ".join(row[1:])) for row in rows)
        names = (row[0].strip() for row in rows)
        found.append({name: list(map(float, n)) for name, n in zip(names, numbers, strict=True)})
        assert all(found[-1].values()), table
    return found


def is_a_picture(path):
    with Image.open(path) as image:
        return np.std(image.convert("L")) > 10


def test_every_script_is_started_here():
    others = {"benchmarks/common.py", "figures/node_reference.py"}  # see test_interface.py
    started = set(re.findall(r'script\(f?"(\S+\.py)', Path(__file__).read_text()))
    present = {path.relative_to(SCRIPTS).as_posix() for path in SCRIPTS.rglob("*.py")}
    assert {name for name in present if not name.startswith("training/")} == started | others


def test_halftone(script):
    [rows] = tables(script("benchmarks/halftone.py --size 64x48 --seconds 0"))
    assert {"Atkinson", "Floyd-Steinberg, 256 colours", "Bayer 8"} <= set(rows)


def test_halftone_quality(script):
    steadiness, palettes = tables(script("benchmarks/halftone_quality.py in"))
    *_, flips, steady_flips, _ = steadiness["pan.mp4"]
    assert steady_flips < flips
    assert palettes["256 colours, each program's own"][0] > palettes["`e-paper`"][0]


def test_undithering(script):
    [rows] = tables(script("benchmarks/undithering.py --size 64x48 --seconds 0"))
    assert INVERSES | {"SSIM"} <= set(rows)


def test_undithering_quality(script, tmp_path):
    printed = script("benchmarks/undithering_quality.py in --glob *.jpg --crops crops.png")
    methods, dithers = tables(printed)
    assert set(methods) == INVERSES | {"the best blur"}
    assert methods["`network`"][0] > methods["the best blur"][0] > 25
    assert dithers["Floyd-Steinberg, 4 levels"][0] > dithers["clustered dots"][0]
    assert is_a_picture(tmp_path / "crops.png")


@needs_ffmpeg
def test_undithering_mixed(script, tmp_path):
    printed = script("benchmarks/undithering_mixed.py in --glob *.jpg --picture mixed.png")
    [rows] = tables(printed)
    given, _, auto, *_ = rows["GIF, FFmpeg's fixed palette"]
    assert auto > given
    assert "of the 1 photographs" in printed
    assert is_a_picture(tmp_path / "mixed.png")


def test_papers(script, tmp_path):
    for name in ("baboon", "cameraman", "lena", "peppers"):
        shutil.copy(tmp_path / "in/face.jpg", tmp_path / f"{name}.jpg")
    asha, freitas = tables(script("benchmarks/papers.py ."))
    *steps, best, _ = asha["Peppers"]
    assert best >= max(steps) > steps[0]
    ours, _, published, *_ = freitas["`wavelet`"]
    assert ours > 25 and published == 31.11


def test_concealment(script):
    [rows] = tables(script("benchmarks/concealment.py in/pan.mp4 --size 128x96 --repeats 1"))
    assert len(rows) == 4 and "`simulate-spread`, 10% loss" in rows


def test_concealment_quality(script, tmp_path):
    printed = script("benchmarks/concealment_quality.py in --seconds 0.4 --plot plot.png")
    losses, spread, noises = tables(printed)
    assert set(losses) == set(CONCEALMENTS)
    assert losses["guided"][0] > losses["guided"][-1] > losses["spatial"][-1]
    assert spread["pan"][0] > 30
    assert noises["1"][1] > noises["4"][1]
    assert is_a_picture(tmp_path / "plot.png")


def test_stream(script):
    printed = script("benchmarks/stream.py in/pan.mp4 --size 128x96 --bitrate 300k --repeats 1")
    [rows] = tables(printed)
    assert [name.partition(",")[0] for name in rows] == ["sender", *4 * ["receiver"]]


def test_stream_quality(script):
    [rows] = tables(script("benchmarks/stream_quality.py in/pan.mp4 --bitrate 60k"))
    no_loss, *lossy = rows["plain, keyframe every 24"][::2]
    assert no_loss > 30 and no_loss > min(lossy) + 3


@needs_ffmpeg
def test_gif(script, tmp_path):
    clip = ["-i", "in/pan.mp4", "-frames:v", "2", "short.mp4"]
    subprocess.run(["ffmpeg", "-v", "error", *clip], cwd=tmp_path, check=True)
    [rows] = tables(script("benchmarks/gif.py short.mp4 --crops crops.png"))
    for _, psnr, seen, ssim, _ in (rows["FFmpeg"], rows["`gif`"]):
        assert seen > psnr > 25 and 0.8 < ssim < 1
    assert is_a_picture(tmp_path / "crops.png")


@needs_ffmpeg
def test_commands(script):
    [rows] = tables(script("benchmarks/commands.py --size 128x96 --frames 2 --repeats 1 --warm"))
    assert [name.strip("`").split()[0] for name in rows] == ["dither", "dither", "simulate"]


@needs_linux
def test_memory(script):
    [rows] = tables(script("benchmarks/memory.py in --frames 2 --size"))
    assert len(rows) == 4
    assert all(20 < megabytes < 2000 for megabytes, _ in rows.values())


@needs_linux
def test_workers(script):
    [rows] = tables(script(f"benchmarks/workers.py in/pan.mp4 {SMALL_SWEEP}"))
    assert rows["2"][-1] == pytest.approx(rows["1"][0] / rows["2"][0], rel=0.2)


@needs_linux
@pytest.mark.usefixtures("display")
def test_live(script):
    [rows] = tables(script("benchmarks/live.py 1 --warm"))
    _, shown, *_, megabytes = rows["1 s"]
    assert shown >= 1 and megabytes > 20


def test_the_galleries_are_current(script, tmp_path, media):
    script("figures/gallery.py --out .")
    for name in ("gallery-grey.png", "gallery-colour.png"):
        made, kept = (Image.open(folder / name).convert("RGB") for folder in (tmp_path, media))
        # By tone, since another JPEG decoder or font would move single dots.
        assert np.abs(np.array(made.reduce(16), float) - kept.reduce(16)).mean() < 3


def test_samples(script, tmp_path, media, glimpse):
    shutil.copy(glimpse, tmp_path / "film.mp4")
    script("figures/samples.py --film film.mp4 --out .")
    with av.open(str(tmp_path / "bunny.mp4")) as clip:
        video, audio = clip.streams
        picture = video.codec_context
        assert (picture.width, picture.height, video.frames) == (640, 360, 8)
        assert audio.codec_context.sample_rate == 48_000
    for name in ("astronaut.jpg", "coffee.jpg"):
        made, kept = (np.array(Image.open(folder / name), float) for folder in (tmp_path, media))
        assert np.abs(made - kept).mean() < 1


def test_the_demo_animation(script, tmp_path):
    script("figures/demo.py in/pan.mp4 --out . --width 128")
    with Image.open(tmp_path / "demo.gif") as animation:
        assert (animation.width, animation.n_frames) == (128, 6)
    assert is_a_picture(tmp_path / "demo.gif")


def test_the_stream_picture(script, tmp_path):
    assert re.match(r"frame \d+;", script("figures/stream.py in/pan.mp4 --out ."))
    assert is_a_picture(tmp_path / "stream.jpg")


def test_the_loss_sweep_picture(script, tmp_path):
    script(f"figures/loss_sweep.py in/pan.mp4 --out . --jobs 1 {SMALL_SWEEP}")
    assert is_a_picture(tmp_path / "loss-sweep.png")


@pytest.mark.usefixtures("display")
def test_the_preview_picture(script, tmp_path):
    script("figures/preview.py pattern --out . --seconds 1")
    assert is_a_picture(tmp_path / "preview.jpg")
