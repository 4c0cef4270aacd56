"""Small files of each kind, made by the ffmpeg command, and ways to read and write them."""

import shutil
import subprocess
from contextlib import closing
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from streamdither.frame import Clip
from streamdither.graph.graph import Graph
from streamdither.io.nodes import Sink, Source


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def ffmpeg():
    """Run the ffmpeg command, which shares no code with our writers, and return its output."""
    if not shutil.which("ffmpeg"):
        pytest.skip("the ffmpeg command is not installed")

    def run(line, feed=b""):
        arguments = ["ffmpeg", "-v", "error", "-y", *line.split()]
        done = subprocess.run(arguments, input=feed, capture_output=True, check=False)
        assert not done.returncode, done.stderr.decode()
        return done.stdout

    return run


@pytest.fixture(scope="session")
def played(ffmpeg):
    """A file's frames as the ffmpeg command shows them."""

    def play(name, width, height, pixels="rgb24"):
        raw = ffmpeg(
            f"-i {name} -fps_mode passthrough -sws_flags accurate_rnd+full_chroma_int"
            f" -f rawvideo -pix_fmt {pixels} -"
        )
        channels = {"gray": 1, "rgb24": 3, "rgba": 4}[pixels]
        return np.frombuffer(raw, np.uint8).reshape(-1, height, width, channels).astype(int)

    return play


@pytest.fixture(scope="session")
def read():
    def run(path, **settings):
        with closing(Source(path=path, **settings)) as source:
            return source.open(), list(source.run())

    return run


@pytest.fixture(scope="session")
def write():
    """Write frames at an even rate, or at `times`. Other keywords describe the clip."""

    def run(path, frames, rate=25, times=None, quality=None, force=False, **described):
        first, step = frames[0], 1 / Fraction(rate)
        times = times or [index * step for index in range(len(frames))]
        ends = [*times[1:], times[-1] + step]
        clip = Clip(first.width, first.height, first.format, Fraction(rate), colour=first.colour)
        clip = replace(clip, halftoning=first.halftoning, **described)
        timed = (
            replace(frame, number=number, time=time, duration=end - time)
            for number, (frame, time, end) in enumerate(zip(frames, times, ends, strict=True))
        )
        with closing(Sink(path=path, quality=quality, force=force)) as sink:
            sink.open(clip)
            list(sink.run(timed))
            sink.commit()

    return run


@pytest.fixture(scope="session")
def transcode():
    def run(source, sink, force=False, **settings):
        graph = Graph()
        graph.add("source", path=source, **settings)
        graph.add("sink", path=sink, force=force)
        return graph.run()

    return run


@pytest.fixture(scope="session")
def bars():
    """Eight bars of 32 pixels above a grey ramp, and the places that are far from any edge."""
    picture = np.empty((64, 256, 3), np.uint8)
    colours = [(r, g, b) for g in (191, 0) for r in (191, 0) for b in (191, 0)]
    picture[:32] = np.repeat(colours, 32, axis=0)
    picture[32:] = np.arange(256)[:, None]
    inside = np.zeros((64, 256), bool)
    inside[16, 16::32] = inside[48] = True
    return picture, inside
