"""The choice of devices and modes, with FFmpeg's `lavfi` input in the place of a camera."""

import errno
import threading
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from streamdither.cli.main import dispatch
from streamdither.errors import StreamditherError
from streamdither.live import devices, nodes
from streamdither.live.devices import DRIVERS, Device

CAMERA = Device(0, "Front", "the address")


def failure(code):
    try:
        av.error.err_check(-code)
    except av.FFmpegError as error:
        return error


@pytest.fixture
def cameras(tmp_path, monkeypatch):
    """Linux with two USB cameras, each with the entry for metadata that they come with."""
    for number, name in enumerate(["Front", "Front", "Desk Cam", "Desk Cam"]):
        entry = tmp_path / "sysfs" / f"video{number}"
        entry.mkdir(parents=True)
        (entry / "name").write_text(f"{name}\n")
        (entry / "index").write_text(f"{number % 2}\n")
    monkeypatch.setattr(devices, "V4L2_DEVICES", tmp_path / "sysfs")
    monkeypatch.setattr(devices, "this_system", lambda: DRIVERS["linux"])


@pytest.fixture
def device(cameras, monkeypatch):
    """Every device gives packed 4:2:2 in real time, and meets `fate` before each packet."""
    state = SimpleNamespace(opened=[], fate=lambda count: None, refusal=lambda options: None)
    real_open = av.open

    class Opened:
        def __init__(self, container):
            self._container, self._count = container, 0

        def __getattr__(self, name):
            return getattr(self._container, name)

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self._container.close()

        def demux(self, stream):
            for packet in self._container.demux(stream):
                self._count += 1
                state.fate(self._count)
                yield packet

    def open_device(address, *arguments, format=None, **more):
        if format not in ("v4l2", "avfoundation", "dshow"):
            return real_open(address, *arguments, format=format, **more)
        options = more["container_options"]
        state.opened.append((format, address, options))
        if code := state.refusal(options):
            raise failure(code)
        return Opened(real_open("testsrc2=64x48:30,format=yuyv422,realtime", format="lavfi"))

    monkeypatch.setattr(av, "open", open_device)
    return state


def recorded(path):
    with av.open(path) as container:
        return [frame.to_ndarray(format="gray") for frame in container.decode(video=0)]


@pytest.mark.parametrize(
    ("name", "address"),
    [
        ("camera", "/dev/video0"),
        ("camera:2", "/dev/video2"),
        ("camera:desk", "/dev/video2"),
        ("/dev/video9", "/dev/video9"),
    ],
)
def test_dither_records_from_a_camera(device, tmp_path, name, address):
    dispatch(["dither", name, str(tmp_path / "dots.mkv"), "--duration", "0.5"])
    frames = recorded(tmp_path / "dots.mkv")
    assert device.opened == [("v4l2", address, {"video_size": "640x480", "framerate": "30"})]
    assert 2 <= len(frames) <= 16
    assert frames[0].shape == (48, 64)
    assert set(np.unique(frames)) == {0, 255}


def test_a_camera_that_is_too_fast_is_thinned(device, tmp_path):
    device.refusal = lambda options: options.get("framerate") == "5" and errno.EIO
    dispatch(["dither", "camera", str(tmp_path / "dots.mkv"), "--duration", "0.6", "--fps", "5"])
    assert len(recorded(tmp_path / "dots.mkv")) in (2, 3)


@pytest.mark.parametrize("how", ["with an error", "in silence"])
def test_an_unplugged_camera_leaves_a_playable_recording(
    device, tmp_path, caplog, monkeypatch, how
):
    monkeypatch.setattr(nodes.Camera, "silence", 0.5)
    over = threading.Event()

    def fate(count):
        if count == 3:
            raise failure(errno.EAGAIN)  # only "not yet"
        if count > 15 and (how == "with an error" or over.wait()):
            raise failure(errno.ENODEV)

    device.fate = fate
    assert dispatch(["dither", "camera", str(tmp_path / "kept.mp4")]) == 0
    assert "so the run ends here" in caplog.text
    over.set()
    assert recorded(tmp_path / "kept.mp4")


@pytest.mark.parametrize(
    ("code", "line"),
    [
        (errno.EBUSY, "Front is busy; close the program"),
        (errno.EACCES, "may not use Front; join the video group"),
        (errno.ENOTTY, "is not a camera; .*--list-cameras"),
        (errno.EIO, "cannot open Front .*; close any program"),
    ],
)
def test_a_camera_that_will_not_open_is_explained(device, tmp_path, code, line):
    device.refusal = lambda options: code
    with pytest.raises(StreamditherError, match=line):
        dispatch(["dither", "camera", str(tmp_path / "never.mkv")])
    assert not (tmp_path / "never.mkv").exists()


def test_a_missing_camera_is_explained(cameras, tmp_path, monkeypatch):
    with pytest.raises(StreamditherError, match=r"choose from 0 \(Front\), 2 \(Desk Cam\)"):
        dispatch(["preview", "1"])
    monkeypatch.setattr(devices, "V4L2_DEVICES", tmp_path / "nothing")
    for words in ([], ["--list-cameras"], ["--pipeline", "dither"]):
        with pytest.raises(StreamditherError, match="no camera was found; plug one in"):
            dispatch(["preview", *words])


def test_cameras_are_listed_with_the_sizes_that_ffmpeg_logs(device, capsys):
    def list_formats(options):
        assert options == {"list_formats": "all"}
        for text in ("Raw       :  yuyv422 :  YUYV 4:2:2 :", " 1280x720", " 640x480", "\n"):
            av.logging.log(av.logging.INFO, "v4l2", text)
        return errno.EIO

    device.refusal = list_formats
    dispatch(["preview", "--list-cameras"])
    assert capsys.readouterr().out.splitlines() == [
        "camera:0  Front: 640x480 1280x720",
        "camera:2  Desk Cam: 640x480 1280x720",
    ]


@pytest.mark.parametrize(
    ("system", "format", "own_options"),
    [
        ("linux", "v4l2", {"input_format": "mjpeg"}),
        ("darwin", "avfoundation", {"pixel_format": "nv12"}),
        ("win32", "dshow", {"rtbufsize": "64M"}),
    ],
)
def test_each_system_is_asked_for_the_mode_in_its_own_terms(device, system, format, own_options):
    DRIVERS[system].open(CAMERA, (1280, 720), Fraction(30_000, 1001)).close()
    mode = {"video_size": "1280x720", "framerate": "30000/1001"}
    assert device.opened[-1] == (format, CAMERA.address, mode | own_options)


def test_a_camera_without_the_usual_mode_opens_in_its_own(device):
    device.refusal = lambda options: "video_size" in options and errno.EIO
    DRIVERS["darwin"].open(CAMERA, None, None).close()
    assert device.opened[-1][2] == {"pixel_format": "nv12", "framerate": "30"}
    with pytest.raises(StreamditherError, match="choose a size that"):
        DRIVERS["darwin"].open(CAMERA, (100, 100), None)


def as_avfoundation(modes):
    """Refuses and logs as `configure_video_device` in FFmpeg's avfoundation.m does."""

    def refusal(options):
        rate = Fraction(options.get("framerate", "30000/1001"))
        for size, top in modes:
            if options.get("video_size", size) == size and abs(rate - Fraction(top)) < 0.01:
                return None
        for size, top in modes:
            av.logging.log(av.logging.ERROR, "avfoundation", f"  {size}@[1.000000 {top}]fps\n")
        return errno.EIO

    return refusal


@pytest.mark.parametrize(
    ("size", "rate", "chosen"),
    [
        (None, None, ("1280x720", "60")),
        (None, 10, ("1280x720", "25")),
        ((1920, 1080), 60, ("1920x1080", "25")),
    ],
)
def test_on_macos_the_rate_is_one_that_the_camera_lists(device, size, rate, chosen):
    modes = ("1920x1080", "25.000000"), ("1280x720", "60.000240"), ("1280x720", "25.000000")
    device.refusal = as_avfoundation(modes)
    DRIVERS["darwin"].open(CAMERA, size, rate).close()
    assert tuple(device.opened[-1][2][name] for name in ("video_size", "framerate")) == chosen
    with pytest.raises(StreamditherError, match=r"no 640x480; it has 1280x720 1920x1080$"):
        DRIVERS["darwin"].open(CAMERA, (640, 480), rate)


@pytest.mark.parametrize(("system", "address"), [("darwin", "1:none"), ("win32", "video=1")])
def test_microphones_and_screens_are_not_cameras(monkeypatch, system, address):
    found = [
        av.device.DeviceInfo("0", "Microphone", False, ["audio"]),
        av.device.DeviceInfo("1", "Front", False, ["video"]),
        av.device.DeviceInfo("2", "Capture screen 0", False, ["video"]),
    ]
    monkeypatch.setattr(devices, "enumerate_input_devices", lambda format: found)
    assert DRIVERS[system].cameras() == [Device(0, "Front", address)]
