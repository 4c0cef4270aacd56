"""Small clips, a quick experiment, and an executor that works in the test's own process."""

import csv
import pickle
from fractions import Fraction

import av
import numpy as np
import pytest

from streamdither.cli.main import dispatch
from streamdither.parallel.executor import Executor, perform

LINK = """
[[node]]
type = "source"

[[node]]
type = "channel"

[[node]]
type = "measure"
inputs = ["source", "channel"]

[flags]
loss = "channel.loss"
fill = "channel.fill"
"""

FILLS = """
pipeline = "link.toml"
seeds = 3
metrics = ["psnr"]

[grid]
loss = ["0%", "10%", "30%"]
fill = ["black", "previous"]
"""

# With bits = 0 it fails in line 12.
PLUGIN = """from dataclasses import replace
from streamdither import Node, options

__version__ = "1.2"
STEP = 1

class Flip(Node):
    name = "flip"
    bits = options.integer(1, "how many")

    def process(self, frame):
        planes = tuple(plane ^ STEP * (1 // self.bits) for plane in frame.planes)
        return replace(frame, planes=planes)
"""
PLUGIN_SWEEP = {
    "flip.toml": LINK.partition("[flags]")[0].replace("channel", "flip"),
    "sweep.toml": 'pipeline = "flip.toml"\nmetrics = ["psnr"]\ngrid = { flip.bits = [0, 1] }',
}


class Here(Executor):
    """Tasks and their outcomes are still pickled, as on their way to a worker and back."""

    workers = 1

    def __init__(self):
        super().__init__()
        self.tasks = []

    def _start(self, task):
        self.tasks.append(task)

    def _collect(self):
        task = next(iter(self.shares))
        outcome = perform(pickle.loads(pickle.dumps(task)), lambda _: None)
        return [(task, pickle.loads(pickle.dumps(outcome)))]

    def close(self):
        self.shares.clear()


@pytest.fixture
def here(monkeypatch):
    """Chunks go to it too."""
    executor = Here()
    monkeypatch.setattr("streamdither.parallel.chunks.open_executor", lambda *_: executor)
    return executor


def write_film(path, frames, width=96, height=64):
    """Drifting waves with a keyframe every 30 frames, B-frames, uneven times and sound."""
    rows, columns = np.mgrid[:height, :width]
    with av.open(str(path), "w") as container:
        settings = {"x264-params": "keyint=30:scenecut=0:bframes=2:b-adapt=0"}
        video = container.add_stream("libx264", Fraction(30000, 1001), settings)
        video.codec_context.width, video.codec_context.height = width, height
        video.codec_context.time_base = video.time_base = Fraction(1, 30000)
        audio = container.add_stream("aac", 8000, layout="mono")
        for number in range(frames):
            waves = [np.sin((columns + number) / 9 + turn) * np.cos(rows / 7) for turn in range(3)]
            frame = av.VideoFrame.from_ndarray((128 + 90 * np.dstack(waves)).astype(np.uint8))
            frame.pts, frame.time_base = 1001 * number + 300 * (number % 7 == 2), Fraction(1, 30000)
            container.mux(video.encode(frame))
        tone = np.sin(np.arange(frames * 8000 // 30, dtype=np.float32))[None]
        samples = av.AudioFrame.from_ndarray(tone, "fltp", "mono")
        samples.sample_rate, samples.pts = 8000, 0
        container.mux([*video.encode(), *audio.encode(samples), *audio.encode()])
    return path


@pytest.fixture(scope="session")
def film(tmp_path_factory):
    return write_film(tmp_path_factory.mktemp("clips") / "film.mp4", 100)


@pytest.fixture(scope="session")
def glimpse(tmp_path_factory):
    return write_film(tmp_path_factory.mktemp("clips") / "glimpse.mp4", 8, 128, 96)


@pytest.fixture(scope="session")
def fills(tmp_path_factory):
    """An experiment of 18 runs a clip. Its pipeline, link.toml, lies beside it."""
    folder = tmp_path_factory.mktemp("experiment")
    (folder / "link.toml").write_text(LINK)
    (folder / "fills.toml").write_text(FILLS)
    return folder / "fills.toml"


@pytest.fixture
def experiment(monkeypatch, here):
    """`streamdither experiment` in this process, by default as if matplotlib were missing."""
    monkeypatch.setattr("streamdither.cli.experiment.open_executor", lambda *_: here)

    def run(*words, plots=False):
        with monkeypatch.context() as patch:
            if not plots:
                patch.setattr("streamdither.experiment.report.page.find_spec", lambda _: None)
            return dispatch(["experiment", *map(str, words)])

    return run


@pytest.fixture(scope="session")
def sheet():
    """The rows of a CSV file, without the times, which are all that may differ between sweeps."""

    def read(path):
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        return [{key: row[key] for key in row if not key.endswith("seconds")} for row in rows]

    return read
