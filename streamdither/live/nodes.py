"""The camera, its stand-ins, and the window."""

import logging
import math
import os
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamdither.errors import StreamditherError
from streamdither.files import is_on_disk
from streamdither.frame import Clip, Format, Frame
from streamdither.graph import options
from streamdither.graph.node import Node, Port
from streamdither.graph.wiring import Declaration
from streamdither.io.arriving import ArrivingTracks, StreamOrigin
from streamdither.io.nodes import Source
from streamdither.live.feed import Feed, FeedReader
from streamdither.network.nodes import LinkSource
from streamdither.network.pacing import Pacer
from streamdither.picture.panel_nodes import ALL, Panels

if TYPE_CHECKING:
    from streamdither.io.read.settings import ReadSettings
    from streamdither.live.capture import Capture
    from streamdither.live.viewer import Viewer

log = logging.getLogger(__name__)

LIVE_SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "udp", "tcp")
SCHEMES = (*LIVE_SCHEMES, "http", "https")
UNOFFERED_SCHEMES = ("srt",)  # tried if asked for, but PyAV's wheels are built without it
CAMERA_START = 10  # seconds that a camera may take over its first frame
CAMERA_SILENCE = 5  # seconds; on some systems that is all there is to tell of an unplugged one
CLOSING_PATIENCE = 1  # seconds to wait for a read that is under way
PAUSE_TICK = 0.02
LEAST_ROOM = 200
WATCHED_BACKLOG = 5  # seconds; whoever watches a stream would sooner lose frames than time
FRAMES_DROPPED = "a live input does not wait: dropped %d frames while starting, and %d after that"


def scheme_of(name: str) -> str | None:
    found = re.match(r"([A-Za-z]+)://", name)
    return found[1].lower() if found else None


class LiveSource(Node):
    """Captures on a thread of its own, and gives the graph the newest frame whenever it asks."""

    inputs = ()

    size = options.frame_size("of the frames; a camera's and the pattern's is 640x480")
    fps = options.ratio(
        None, "frames a second; a camera and the pattern give 30", least=0.5, most=240
    )
    duration = options.seconds(None, "stop after this long")
    format = Source.format

    silence: float | None = None  # seconds without a frame that end the run
    _needs_pacing = False
    _thread: threading.Thread | None = None
    _tracks: ArrivingTracks | None = None

    def capture(self, settings: "ReadSettings") -> "Capture":
        raise NotImplementedError

    @property
    def _sides(self) -> tuple[int, int] | None:
        return options.sides(self.size) if self.size else None

    def open(self) -> Clip:
        from streamdither.io.read.settings import ReadSettings
        from streamdither.live import capture
        from streamdither.picture.background import WHITE

        if self.duration == 0:
            raise StreamditherError("a duration of 0 holds no frames")
        settings = ReadSettings(None if self.format == "auto" else Format(self.format), WHITE)
        given, captured = self.capture(settings)
        width, height = self._sides or (given.width, given.height)
        format = Format.RGB if given.format is Format.INDEXED else given.format
        rate = min(self.fps or given.rate, given.rate)
        length = math.ceil(self.duration * rate) if self.duration else None
        clip = Clip(
            width, height, format, rate, length, given.colour, given.pixel_aspect, live=True
        )
        if isinstance(given.origin, StreamOrigin):
            clip, self._tracks = replace(clip, origin=given.origin), given.origin.tracks
        self.feed = Feed(self.silence)
        self._reader, self._stopping = FeedReader(self.feed), threading.Event()

        def fill_feed() -> None:
            with closing(captured):
                frames = captured if rate == given.rate else capture.thinned(captured, rate)
                frames = (settings.conform(frame, clip) for frame in frames)
                frames = capture.paced(frames, self._stopping) if self._needs_pacing else frames
                self.feed.fill(takewhile(lambda _: not self._stopping.is_set(), frames))

        self._thread = threading.Thread(target=fill_feed, name="capture", daemon=True)
        self._thread.start()
        return clip

    def run(self) -> Iterator[Frame]:
        for frame in self._reader.frames(self.ending):
            if self.duration and frame.time >= self.duration:
                return
            if self._tracks:
                self._tracks.start = self._reader.zero
            yield frame

    def close(self) -> None:
        if self._thread:
            self._stopping.set()
            self._thread.join(CLOSING_PATIENCE)
        if self._tracks:
            self._tracks.close()

    def report(self) -> dict[str, Any]:
        return {"dropped": self._reader.dropped}


class Camera(LiveSource):
    """Film with a camera."""

    name = "camera"
    addresses, for_files = "camera(:(?P<device>.*))?", "playback"
    device = options.text(None, "its number, its path or a part of its name; else the first")
    silence = CAMERA_SILENCE

    @classmethod
    def settings_for(cls, address: str) -> dict[str, object] | None:
        if "\0" not in address and re.match(r"/dev/(video\d|v4l/)", os.path.realpath(address)):
            return {"device": address}
        return super().settings_for(address)

    def capture(self, settings: "ReadSettings") -> "Capture":
        from streamdither.live import capture, devices

        driver = devices.this_system()
        camera = driver.find(self.device)

        def start() -> "Capture":
            container = driver.open(camera, self._sides, self.fps)
            return capture.from_container(container, camera.name, settings)

        try:
            clip, frames = capture.within(CAMERA_START, start)
        except TimeoutError:
            raise StreamditherError(
                f"{camera.name} sent no frame in {CAMERA_START} s; check its signal, its cable"
                " and its privacy switch"
            ) from None
        if self._sides not in (None, (clip.width, clip.height)):
            log.warning(
                "%s gives %dx%d, which is scaled to %s",
                *(camera.name, clip.width, clip.height, self.size),
            )
        return clip, frames


class PatternSource(LiveSource):
    """Make a moving test pattern, in real time."""

    name = "pattern"
    addresses, for_files = "pattern", "playback"
    _needs_pacing = True

    def capture(self, settings: "ReadSettings") -> "Capture":
        from streamdither.live.capture import from_pattern
        from streamdither.live.devices import USUAL_RATE, USUAL_SIZE

        return from_pattern(self._sides or USUAL_SIZE, self.fps or USUAL_RATE, settings)


class Playback(LiveSource):
    """Play a stream's URL, or a file at its own pace, as if it were a camera."""

    name = "playback"
    addresses = f"(?P<path>({'|'.join(LIVE_SCHEMES + UNOFFERED_SCHEMES)})://.*)"
    path = options.path("the file or URL to play")
    start = Source.start
    loop = options.flag(True, "play a file again and again")
    idle = options.number(None, "seconds of silence that end a stream; else 5", least=0.1)

    def capture(self, settings: "ReadSettings") -> "Capture":
        from streamdither.live.capture import from_file, from_url

        if self.path is None:
            raise StreamditherError("there is nothing to play; name a file or a URL")
        scheme = scheme_of(self.path)
        if scheme is None or is_on_disk(self.path):
            self._needs_pacing = True
            return from_file(self.path, settings, self.start, loop=self.loop)
        if scheme not in SCHEMES + UNOFFERED_SCHEMES:
            raise StreamditherError(f"cannot play {scheme}://; use one of {', '.join(SCHEMES)}")
        if self.start:
            raise StreamditherError("a stream is played from where it is; leave out `start`")
        url = scheme + self.path[len(scheme) :]
        capture, self._needs_pacing = from_url(url, settings, self.idle)
        return capture

    def run(self) -> Iterator[Frame]:
        """Unlike a camera's, these frames were somebody's video, so their loss is told."""
        yield from super().run()
        if (missed := self._reader.missed_opening) or self._reader.dropped:
            log.warning(FRAMES_DROPPED, missed, self._reader.dropped)

    def report(self) -> dict[str, Any]:
        return super().report() | {"dropped_at_start": self._reader.missed_opening}


class WindowSink(Node):
    """Show pictures in a window, side by side. A file is shown at its own pace."""

    name = "window"
    addresses, for_files = "window", "sink"
    inputs = (Port("pictures", repeats=True),)
    outputs = ()
    waits = True

    labels = options.several((), "a label for each input")
    room = replace(
        options.frame_size("the most of the screen that the window may take"), default="1280x840"
    )
    folder = options.path("where snapshots and recordings go, if not in the current folder")
    frames = options.integer(None, "close after showing this many", least=1)

    _viewer: "Viewer | None" = None

    @classmethod
    def fitted(cls, name: str, nodes: dict[str, Declaration]) -> dict[str, Declaration]:
        """It takes over a `panels` node's work, since it must fit them to the screen."""
        nodes, window = dict(nodes), nodes[name]
        feeder = nodes.get(window.inputs[0]) if len(window.inputs) == 1 else None
        if feeder and feeder.type is Panels and feeder.settings.get("view", ALL) == ALL:
            readers = [node for node in nodes.values() if feeder.name in node.inputs]
            if readers == [window]:
                settings = {"labels": feeder.settings.get("labels", ())} | window.settings
                nodes[name] = replace(
                    window, inputs=nodes.pop(feeder.name).inputs, settings=settings
                )
        for node in [node for node in nodes.values() if issubclass(node.type, LinkSource)]:
            nodes[node.name] = replace(node, settings={"backlog": WATCHED_BACKLOG} | node.settings)
        return nodes

    def open_viewer(self) -> "Viewer":
        from streamdither.live.viewer import Viewer

        if min(room := options.sides(self.room)) < LEAST_ROOM:
            raise StreamditherError(f"room: {self.room} is too small; give {LEAST_ROOM} each way")
        return Viewer(room, Path(self.folder or "."), self.frames)

    def labels_for(self, count: int) -> Sequence[str]:
        if self.labels and len(self.labels) != count:
            raise StreamditherError(f"it has {count} inputs but {len(self.labels)} labels")
        return self.labels or [str(number + 1) * (count > 1) for number in range(count)]

    def open(self, *clips: Clip) -> None:
        self._labels, self._clip = self.labels_for(len(clips)), clips[0]
        self._pacer = Pacer(self.ending)
        self._viewer = self.open_viewer()
        self._viewer.on_quit = self.ending.set

    def run(self, *streams: Iterator[Frame]) -> Iterator[None]:
        assert self._viewer
        yield from super().run(*streams)
        if self._clip.still:
            self.ending.wait()

    def process(self, *frames: Frame) -> None:
        from streamdither.live.overlay import LabelledFrame

        assert self._viewer
        panels = list(map(LabelledFrame, self._labels, frames))
        if self._clip.live:
            # A decoder cannot skip frames, so a window that lags behind one must.
            self._viewer.offer(panels)
            return
        self._pacer.wait_for(frames[0].time)
        while self._viewer.paused and not self.ending.wait(PAUSE_TICK):
            pass
        self._viewer.show(panels)

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()

    def report(self) -> dict[str, Any]:
        return self._viewer.report() if self._viewer else {}
