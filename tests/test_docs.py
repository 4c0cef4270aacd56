"""Runs the manual's commands and programs, and every pipeline, on miniatures of the samples."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from streamdither import Graph
from streamdither.files import shipped

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS_A_SCREEN = re.compile(r"\b(preview|camera|window|rtp://)")  # run in live/test_manual.py
NEEDS_A_CLUSTER = re.compile(r"--scheduler")  # as in parallel/test_workers.py
FRAMES = 8


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    ours = (line for line in lines if re.search(r"(^|\| )streamdither ", line))
    return [
        line for line in ours if not any(n.search(line) for n in (NEEDS_A_SCREEN, NEEDS_A_CLUSTER))
    ]


def pages_with(what):
    return pytest.mark.parametrize("page", list(filter(what, PAGES)), ids=lambda page: page.stem)


@pytest.fixture
def checkout(tmp_path, media, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    Path("media").mkdir()
    for name in ("astronaut.jpg", "coffee.jpg"):
        Image.open(media / name).reduce(4).save(f"media/{name}")
    graph = Graph()
    graph.add("source", path=media / "bunny.mp4", duration=FRAMES / 25)
    graph.add("scale", width=160)
    graph.add("sink", path="media/bunny.mp4")
    graph.run()
    return tmp_path


@pages_with(commands)
def test_the_commands_succeed_in_order(page, checkout):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for line in commands(page):
        if "ffmpeg " in line and not shutil.which("ffmpeg"):
            continue
        before = set(checkout.iterdir())
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line],
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        assert done.stdout or set(checkout.iterdir()) > before, f"{line} made nothing"
    for plot in re.findall(r"`(study/plots/\S+\.svg)`", page.read_text()):
        assert ">mine<" in Path(plot).read_text(), "the reader's method has a curve"


@pages_with(lambda page: blocks(page, "python"))
def test_the_programs_run(page, checkout):
    program = "".join(blocks(page, "python"))
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.*")), ids=lambda p: p.name)
def test_the_manual_shows_each_example_as_it_is(example):
    assert any(example.read_text() in page.read_text() for page in PAGES)


@pages_with(bool)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("name", [name for name in shipped("pipelines") if "preview" not in name])
def test_every_pipeline_takes_a_clip_through(name, checkout):
    def run(name, source, sink):
        graph = Graph.load(name)
        for node, path in {"source": source, "reference": source, "sink": sink}.items():
            if node in graph.nodes:
                graph.set(f"{node}.path", path)
        return graph.run().frames

    source = "media/bunny.mp4"
    if name.startswith("repair"):
        run(name.replace("repair", "protect"), source, source := "sent.mkv")
    if name == "gif":  # which halves the rate
        assert run(name, source, "out.gif") == FRAMES // 2
    else:
        assert run(name, source, "out.mkv") == FRAMES
