"""FFmpeg's real V4L2 input, on the stand-in device of v4l2_device.c."""

import os
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest

RECORD = """
import sys
from streamdither import Graph, StreamditherError
from streamdither.live import nodes

nodes.CAMERA_START, graph = float(sys.argv[1]), Graph()
graph.add("camera", device=sys.argv[2], duration=sys.argv[3])
graph.add("sink", path="kept.mkv")
try:
    graph.run()
except StreamditherError as error:
    sys.exit(str(error))
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    built = tmp_path_factory.mktemp("v4l2") / "device.so"
    source = Path(__file__).with_name("v4l2_device.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", built, source], check=True)
    return built


@pytest.fixture
def record(library, tmp_path):
    def run(format, frames, patience=120, duration=100, **more):
        (device := tmp_path / "device").touch()
        settings = {"LD_PRELOAD": library, "DEVICE_FORMAT": format, "DEVICE_FRAMES": frames} | more
        return subprocess.run(
            [sys.executable, "-c", RECORD, str(patience), device, str(duration)],
            env=os.environ | {name: str(value) for name, value in settings.items()},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=240,
        )

    return run


@pytest.mark.parametrize(
    ("format", "frames", "duration"), [("YU12", 30, 100), ("YUYV", 30, 100), ("GREY", 9999, 0.5)]
)
def test_no_frame_outlives_the_device(record, tmp_path, format, frames, duration):
    done = record(format, frames, duration=duration)
    assert done.returncode == 0, done.stderr
    assert ("so the run ends here" in done.stderr) == (frames == 30)
    with av.open(tmp_path / "kept.mkv") as kept:
        lumas = [frame.to_ndarray()[:48] for frame in kept.decode(video=0)]
    assert lumas and all(np.ptp(luma) == 0 for luma in lumas)
    levels = [int(luma[0, 0]) for luma in lumas]
    assert levels == sorted(set(levels))
    assert frames > 30 or levels[-1] == 40 + 29


def test_a_camera_that_never_sends_is_given_up(record, tmp_path):
    done = record("YUYV", 0, patience=0.5, DEVICE_HANGS=1)
    assert done.returncode == 1
    assert "sent no frame in 0.5 s" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["device"]
