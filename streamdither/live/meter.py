"""The figures of the window's overlay."""

import time
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from streamdither.frame import Format
from streamdither.live.feed import Stamp
from streamdither.live.overlay import LabelledFrame, has_dots
from streamdither.metrics.psnr import psnr
from streamdither.picture.convert import convert

WARM_UP = 3  # frames by which a graph has compiled its kernels
INTERVAL = 0.5  # seconds between updates; faster figures cannot be read
LONGEST_DELAY = 10_000  # milliseconds that the histogram tells apart


class Meter:
    """Counts frames as they reach the screen. The first few wait for kernels, and are left out."""

    def __init__(self) -> None:
        self.line = ""
        self.shown = 0
        self._timed = self._dropped = 0
        self._last_serial: int | None = None
        self._seconds = self._longest_gap = 0.0
        self._last_shown: float | None = None
        self._gaps: list[float] = []  # since the line was last written, as are the delays
        self._delays: list[float] = []
        self._histogram = np.zeros(LONGEST_DELAY + 1, np.int64)

    def count(self, panels: Sequence[LabelledFrame], stamp: Stamp | None) -> None:
        now = time.monotonic()
        self.shown += 1
        if self.shown > WARM_UP and self._last_shown is not None:
            self._gaps.append(now - self._last_shown)
            self._timed += 1
            self._seconds += self._gaps[-1]
            self._longest_gap = max(self._longest_gap, self._gaps[-1])
            if stamp and self._last_serial is not None:
                self._dropped += max(stamp.serial - self._last_serial - 1, 0)
                self._delays.append(1000 * (now - stamp.moment))
                self._histogram[min(round(self._delays[-1]), LONGEST_DELAY)] += 1
        if self.shown == 1 or sum(self._gaps) >= INTERVAL:
            self._write_line(panels)
        self._last_shown, self._last_serial = now, stamp.serial if stamp else None

    def rest(self) -> None:
        """The frames that pass during a pause are not dropped ones."""
        self._last_shown = None

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"shown": self.shown}
        if self._seconds:
            figures["rate"] = self._timed / self._seconds
            figures["longest_gap_ms"] = 1000 * self._longest_gap
        if self._histogram.any():
            shares = np.cumsum(self._histogram) / self._histogram.sum()
            median, high = np.searchsorted(shares, (0.5, 0.99)).tolist()
            figures |= {"dropped": self._dropped, "delay_ms": median, "delay_ms_99": high}
        return figures

    def _write_line(self, panels: Sequence[LabelledFrame]) -> None:
        parts = [f"{1 / fmean(self._gaps):.1f} fps"] if self._gaps else []
        if self._delays:
            parts += [f"delay {fmean(self._delays):.0f} ms", f"dropped {self._dropped}"]
        if qualities := _qualities(panels):
            parts.append(f"PSNR: {', '.join(qualities)}")
        self.line, self._gaps, self._delays = " | ".join(parts), [], []


def _qualities(panels: Sequence[LabelledFrame]) -> list[str]:
    """The luma PSNR, against the first panel, of each other one that is a picture of its size."""
    reference = panels[0].frame
    rivals = [
        (label.partition(":")[0], frame)
        for label, frame in panels[1:]
        if (frame.width, frame.height) == (reference.width, reference.height)
        and not has_dots(frame)
    ]
    if not rivals:
        return []
    luma = convert(reference, Format.YUV420, reference.colour).planes[0]
    return [
        f"{name} {psnr(luma, convert(frame, Format.YUV420, reference.colour).planes[0]):.1f} dB"
        for name, frame in rivals
    ]
