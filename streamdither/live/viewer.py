"""The window as the user meets it: panels, the overlay, and the keys that any window has."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame, Plane
from streamdither.graph.closing import closing_all
from streamdither.live.feed import Stamp
from streamdither.live.meter import Meter
from streamdither.live.overlay import LabelledFrame, Mosaic
from streamdither.live.recording import Recording
from streamdither.live.screen import ESCAPE, Display

log = logging.getLogger(__name__)

TICK = 0.04  # seconds without a frame after which the keys are read anyway
NOTICE_SECONDS = 4
WAITING_SIZE = (640, 90)
KEYS = (
    "space: pause",
    "1 to 9: one panel alone; 0: all",
    "s: save a snapshot",
    "r: start or stop recording",
    "h: hide this help",
    "q or Esc: quit",
)


class Viewer:
    """Shows panels from any thread, and answers keys whether or not frames are coming."""

    def __init__(self, room: tuple[int, int], folder: Path, frames: int | None) -> None:
        if not folder.is_dir():
            raise StreamditherError(f"there is no folder {folder} for snapshots and recordings")
        self._screen = Display()
        self._room, self._folder, self._most_frames = room, folder, frames
        self.quitting = threading.Event()
        self.paused = False
        # For an owner that has keys of its own: their help, their handler and what they have set.
        self.more_keys: Sequence[str] = ()
        self.on_key: Callable[[str], None] = lambda key: None
        self.caption = ""
        self.on_quit: Callable[[], None] = lambda: None

        self._meter = Meter()
        self._mosaic = Mosaic(1, WAITING_SIZE, WAITING_SIZE)
        self._panels: Sequence[LabelledFrame] = ()
        self._drawn = self._mosaic.draw(())
        self._text_shown: object = None
        self._alone: int | None = None
        self._helping = False
        self._notice, self._notice_until = "", 0.0
        self._recording: Recording | None = None
        self._writing: list[Recording] = []
        self._refreshed = 0.0
        self._offered: deque[Sequence[LabelledFrame]] = deque(maxlen=1)
        self._woken = threading.Event()
        self._lock = threading.Lock()
        self._ticker = threading.Thread(target=self._tick, name="window keys", daemon=True)
        self._ticker.start()

    def show(self, panels: Sequence[LabelledFrame], stamp: Stamp | None = None) -> None:
        """Return when the panels are on the screen. During a pause they are passed over."""
        with self._lock:
            if self.paused or self.quitting.is_set():
                self._meter.rest()
                return
            if not self._panels:
                frames = [panel.frame for panel in panels]
                size = max(each.width for each in frames), max(each.height for each in frames)
                self._mosaic = Mosaic(len(panels), size, self._room)
            self._panels = panels
            self._draw()
            if self._recording:
                self._recording.add(self._as_frame())
            self._refresh()
            self._meter.count(panels, stamp)
            if self._meter.shown == self._most_frames:
                self.quitting.set()

    def offer(self, panels: Sequence[LabelledFrame]) -> None:
        """Return at once. The panels are shown unless newer ones come while the window is busy."""
        self._offered.append(panels)
        self._woken.set()

    def notify(self, notice: str, seconds: float = NOTICE_SECONDS) -> None:
        self._notice, self._notice_until = notice, time.monotonic() + seconds

    def report(self) -> dict[str, Any]:
        return self._meter.report()

    def close(self) -> None:
        """A recording is finished and kept, however the run ended."""
        self.quitting.set()
        self._ticker.join()
        with self._lock, closing_all() as closers:
            closers.append(lambda: self._announce_files(wait=True))
            closers += (*(recording.stop for recording in self._writing), self._screen.close)

    def _tick(self) -> None:
        try:
            while not self.quitting.is_set():
                self._woken.wait(TICK)
                self._woken.clear()
                if self._offered:
                    self.show(self._offered.pop())
                with self._lock:
                    self._announce_files(wait=False)
                    if time.monotonic() - self._refreshed >= TICK:
                        self._refresh()
        finally:
            self.quitting.set()
            self.on_quit()

    def _draw(self) -> None:
        alone = self._alone
        self._drawn = self._mosaic.draw(self._panels if alone is None else [self._panels[alone]])
        self._text_shown = None

    def _refresh(self) -> None:
        text = (self._status(), (*self.more_keys, *KEYS) if self._helping else ())
        changed, self._text_shown = text != self._text_shown, text
        key = self._screen.exchange(self._mosaic.annotated(self._drawn, *text) if changed else None)
        self._refreshed = time.monotonic()
        if key:
            self._press(key)

    def _status(self) -> tuple[str, str]:
        if not self._panels:
            return "waiting for the first frame", "a first run compiles its kernels"
        states = ["PAUSED"] * self.paused + ["RECORDING"] * bool(self._recording)
        is_fresh = time.monotonic() < self._notice_until
        message = [self._notice] if is_fresh else ["h: help", self.caption]
        return self._meter.line, " | ".join(filter(None, states + message))

    def _press(self, key: str) -> None:
        if key in ("q", ESCAPE):
            self.quitting.set()
        elif not self._panels:
            return
        elif key == " ":
            self.paused = not self.paused
            self._meter.rest()
        elif key in "h?":
            self._helping = not self._helping
        elif key in "0123456789"[: len(self._panels) + 1]:
            self._alone = None if int(key) - 1 in (-1, self._alone) else int(key) - 1
            self._draw()
        elif key == "s":
            self._start_writing(still=True)
        elif key == "r" and self._recording:
            self._recording.stop()
            self._recording = None
        elif key == "r":
            self._recording = self._start_writing(still=False)
        else:
            self.on_key(key)

    def _start_writing(self, *, still: bool) -> Recording:
        self._writing.append(Recording(self._folder, self._as_frame(), still=still))
        return self._writing[-1]

    def _as_frame(self) -> Frame:
        """The panels without the overlay, timed by the clock: a change of graph resets theirs."""
        picture: Plane = self._drawn[: self._mosaic.height]
        now = Fraction(round(time.monotonic() * 1000), 1000)
        return Frame((picture,), Format.RGB, 0, now, self._panels[0].frame.duration)

    def _announce_files(self, *, wait: bool) -> None:
        for recording in [each for each in self._writing if wait or each.outcome.done()]:
            self._writing.remove(recording)
            if recording is self._recording:
                self._recording = None
            if error := recording.outcome.exception():
                log.warning("%s", error)
                self.notify(str(error))
            else:
                log.info("saved %s", recording.path)
                self.notify(f"saved {recording.path}")
