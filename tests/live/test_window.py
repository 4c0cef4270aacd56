"""The real window under Xvfb: keys by xdotool, and checks on screenshots."""

import ctypes
import ctypes.util
import json
import os
import signal
import subprocess
import threading

import av
import numpy as np
import pytest
from PIL import Image, ImageGrab

from streamdither.cli.main import dispatch
from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame, Halftoning
from streamdither.graph.graph import Graph
from streamdither.halftoning.nodes import Halftone
from streamdither.halftoning.palettes.reading import load_palette
from streamdither.live.knobs import knobs_for
from streamdither.live.overlay import LINE, STATUS_LINES, LabelledFrame, Mosaic
from streamdither.live.screen import Display
from streamdither.live.viewer import Viewer

WIDTH, HEIGHT = 320, 240
ROOM = "640x600"


def xdotool(*words):
    return subprocess.run(["xdotool", *map(str, words)], capture_output=True, text=True).stdout


class Watched:
    """The window of a running program."""

    def __init__(self, running):
        self.running = running
        self.identifier = running.until(
            lambda: xdotool("search", "--onlyvisible", "--name", "^streamdither$").split()
        )[0]
        running.until(lambda: len(self.picture()) > 2 * HEIGHT)
        # It has its size before it is painted, and the status is painted last.
        running.until(lambda: len(colours(self.picture()[-STATUS_LINES * LINE :])) > 2)

    def picture(self):
        facts = xdotool("getwindowgeometry", "--shell", self.identifier).split()
        left, top, width, height = (int(fact.partition("=")[2]) for fact in facts[1:5])
        box = (left, top, left + width, top + height)
        return np.array(ImageGrab.grab(box, xdisplay=os.environ["DISPLAY"]))

    def press(self, *keys):
        xdotool("mousemove", "--window", self.identifier, 5, 5, "key", "--delay", 200, *keys)

    def shows(self, condition):
        """Wait until the panels, without the status below them, meet a condition."""
        self.running.until(lambda: condition(self.picture()[: -STATUS_LINES * LINE]))

    def close(self):
        """As a window manager does when its button is clicked."""
        x11 = ctypes.CDLL(ctypes.util.find_library("X11"))
        x11.XOpenDisplay.restype = ctypes.c_void_p
        link, window = ctypes.c_void_p(x11.XOpenDisplay(None)), int(self.identifier)
        kind, wish = (x11.XInternAtom(link, n, 0) for n in (b"WM_PROTOCOLS", b"WM_DELETE_WINDOW"))
        client_message, bits = 33, 32
        event = (ctypes.c_long * 24)(client_message, 0, 0, 0, window, kind, bits, wish)
        x11.XSendEvent(link, ctypes.c_ulong(window), 0, ctypes.c_long(0), event)
        x11.XCloseDisplay(link)


def panel(picture, index):
    top, left = index // 2 * (LINE + HEIGHT) + LINE, index % 2 * WIDTH
    return picture[top : top + HEIGHT, left : left + WIDTH].astype(int)


def error(picture, index):
    return np.abs(panel(picture, index) - panel(picture, 0)).mean()


def colours(pixels):
    return set(map(tuple, np.unique(pixels.reshape(-1, 3), axis=0).tolist()))


def is_in_squares(pixels, side):
    return np.array_equal(pixels, pixels[::side, ::side].repeat(side, 0).repeat(side, 1))


@pytest.fixture
def still(media, tmp_path):
    path = tmp_path / "still.jpg"
    Image.open(media / "astronaut.jpg").resize((WIDTH, HEIGHT)).save(path)
    return path


def test_keys_change_the_main_job(display, start, still, tmp_path):
    flags = ("--room", ROOM, "--set", "source.format=yuv420", "--report", "r.json")
    window = Watched(start("preview", still, *flags))
    window.shows(lambda seen: error(seen, 2) > 5 and error(seen, 3) < error(seen, 2) / 4)
    seen = window.picture()
    assert np.abs(panel(seen, 0) - np.array(Image.open(still))).mean() < 4
    assert is_in_squares(panel(seen, 1), 4) and not is_in_squares(panel(seen, 0), 4)

    window.press("c", "b", "b")  # no concealment
    window.shows(lambda seen: error(seen, 3) > 5)
    window.press("p", "b", "b")  # a black and white copy
    window.shows(lambda seen: len(colours(panel(seen, 1))) == 2)
    window.press("c", "c")  # the copy alone fills the gaps, so the inverse shows
    window.shows(lambda seen: error(seen, 3) < 0.6 * error(seen, 2))
    caption = window.picture()[-LINE:]
    window.press("i", *["minus"] * 4)
    window.shows(lambda seen: error(seen, 2) < 2)
    assert not np.array_equal(caption, window.picture()[-LINE:])

    window.press("q")
    window.running.finish()
    figures = json.loads((tmp_path / "r.json").read_text())["nodes"]
    assert figures["channel"]["loss"] < 0.075, "of a later run; the last may not have been ready"
    assert {"rate", "delay_ms", "dropped"} <= figures["sink"].keys()


def test_the_stream_carrier_is_shown(display, start, tmp_path):
    flags = ("--size", "160x96", "--loss", "20%", "--frames", 20, "--report", "r.json")
    start("preview", "pattern", "--carrier", "stream", *flags).finish()
    figures = json.loads((tmp_path / "r.json").read_text())["nodes"]
    assert figures["decode"]["protected"] and not figures["plain-decode"]["protected"]
    assert figures["channel"]["units_lost"] and figures["plain-channel"]["units_lost"]


@pytest.mark.parametrize("pipeline", ["preview", "preview-stream"])
def test_no_concealment_is_the_last_stop(pipeline):
    (knob,) = (knob for knob in knobs_for(Graph.load(pipeline).nodes) if "c" in knob.keys)
    assert (knob.position, list(knob.stops)[-1]) == (0, "none")


def test_keys_change_plain_dithering(display, start, still):
    flags = ("--pipeline", "dither", "--room", ROOM, "--set", "halftone.steady=false")
    window = Watched(start("preview", still, *flags))
    dots = window.picture()[LINE : -STATUS_LINES * LINE]
    assert dots.shape == (2 * HEIGHT, 2 * WIDTH, 3) and is_in_squares(dots, 2)
    assert colours(dots) == {(0, 0, 0), (255, 255, 255)}
    window.press("m")
    window.shows(lambda seen: not np.array_equal(seen[LINE:], dots))
    window.press("Left", "b")
    window.shows(lambda seen: np.array_equal(seen[LINE:], dots))
    window.press("p", "p", "p")
    window.shows(lambda seen: colours(seen[LINE:]) == colours(load_palette("game-boy")))
    window.close()
    window.running.finish()


def test_pause_alone_help_snapshot_and_recording(display, start, tmp_path):
    window = Watched(start("preview", "pattern", "--size", f"{WIDTH}x{HEIGHT}", "--room", ROOM))
    window.press("space", "s")
    snapshot = np.array(Image.open(tmp_path / window.running.says(r"saved (.*\.png)")[1]))
    window.shows(lambda seen: np.array_equal(seen, snapshot))
    window.press("2")
    copy = panel(snapshot, 1).repeat(2, 0).repeat(2, 1)
    window.shows(lambda seen: np.array_equal(seen[LINE + LINE // 2 :][: 2 * HEIGHT], copy))
    window.press("0", "h")
    window.shows(lambda seen: 0.1 < (seen != snapshot).any(axis=2).mean() < 0.4)
    window.press("h")
    window.shows(lambda seen: np.array_equal(seen, snapshot))

    window.press("r", "space")
    window.shows(lambda seen: not np.array_equal(seen, snapshot))
    window.press("r")
    window.running.says(r"saved .*\.mp4")
    window.press("r", "1")
    window.shows(lambda seen: is_in_squares(seen[LINE + LINE // 2 :][: 2 * HEIGHT], 2))
    window.running.process.send_signal(signal.SIGINT)
    window.running.finish()
    stopped, interrupted = sorted(tmp_path.glob("*.mp4"))
    for path in (stopped, interrupted):
        with av.open(path) as container:
            frames = [frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)]
        assert frames[0].shape == snapshot.shape


def test_frames_keep_coming_while_a_new_method_is_not_ready(display, monkeypatch):
    shown, compiling, compiled = [], threading.Event(), threading.Event()
    real_process, real_show = Halftone.process, Viewer.show

    def process(node, frame):
        if node.method != "floyd-steinberg":
            compiling.set()
            assert compiled.wait(60), "the window stalled"
        return real_process(node, frame)

    def show(viewer, panels, stamp):
        real_show(viewer, panels, stamp)
        shown.append((panels[0].frame.halftoning.method, compiling.is_set()))
        if len(shown) == 1:
            viewer.on_key("m")
        if shown.count(("floyd-steinberg", True)) == 10:
            compiled.set()
        if shown[-1][0] != "floyd-steinberg":
            viewer.quitting.set()

    monkeypatch.setattr(Halftone, "process", process)
    monkeypatch.setattr(Viewer, "show", show)
    dispatch(["preview", "pattern", "--pipeline", "dither", "--size", "64x48"])
    assert ("false-floyd-steinberg", True) in shown


def test_a_refused_option_changes_nothing(display, start, still):
    inks = ("--set", "halftone.channels=cmyk", "--set", "halftone.method=clustered-dot")
    window = Watched(start("preview", still, "--pipeline", "dither", "--room", ROOM, *inks))
    printed = window.picture()[: -STATUS_LINES * LINE]
    window.press("m")
    window.running.says("cmyk needs the method clustered-dot")
    window.shows(lambda seen: np.array_equal(seen, printed))
    window.press("p")
    window.shows(lambda seen: len(colours(seen[LINE:])) == 2)
    window.press("q")
    window.running.finish()


def test_any_command_can_end_in_a_window(display, start, still):
    window = Watched(start("dither", still, "window", "--set", f"sink.room={ROOM}"))
    window.shows(lambda seen: len(colours(seen[LINE:])) == 2)
    window.press("Escape")
    window.running.finish()


@pytest.mark.parametrize(
    "words",
    ["preview pattern --pipeline dither --frames 7", "dither pattern window --set sink.frames=7"],
)
def test_a_window_closes_after_so_many_frames(display, start, tmp_path, words):
    start(*words.split(), "--report", "r.json").finish()
    assert json.loads((tmp_path / "r.json").read_text())["nodes"]["sink"]["shown"] == 7


def test_no_display_is_explained(monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(StreamditherError, match=r"no display .* or write a file"):
        Display()


def test_a_display_that_is_not_there_is_explained(display, monkeypatch):
    monkeypatch.setenv("DISPLAY", "not a display")
    with pytest.raises(StreamditherError, match="no display"):
        Display()


def test_no_libgl_is_explained(display, tmp_path, monkeypatch):
    said = "libGL.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "cv2.py").write_text(f"raise ImportError({said!r})")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(StreamditherError, match="apt install libgl1`"):
        Display()


@pytest.mark.parametrize("count", [1, 2, 4, 7])
@pytest.mark.parametrize("size", [(1, 1), (33, 17), (640, 480), (1920, 1080), (90, 4000)])
def test_dots_are_never_resampled_and_the_window_fits_its_room(size, count):
    dots = np.random.default_rng(0).integers(0, 2, size[::-1], np.uint8) * 255
    frame = Frame((dots,), Format.GREY, halftoning=Halftoning("random"))
    drawn = Mosaic(count, size, (1280, 840)).draw([LabelledFrame("", frame)] * count)
    assert drawn.shape[1] <= 1280 and drawn.shape[0] <= 840
    assert set(np.unique(drawn)) - {0, 255} == {drawn[0, 0, 0]}


@pytest.mark.parametrize("pipeline", ["preview", "dither", "preview-stream"])
def test_every_stop_of_every_knob_is_a_valid_setting(pipeline):
    nodes = Graph.load(pipeline).nodes
    for knob in knobs_for(nodes):
        assert not knob.stop.startswith("own")
        for position in range(len(knob.stops)):
            knob.position = position
            turned = knob.applied_to(nodes)[knob.nodes[0]]
            assert turned.type(**turned.settings).settings == turned.settings
