"""VMAF (Li and others, at Netflix, 2016), by libvmaf's filter in PyAV's FFmpeg."""

import gc
import json
import tempfile
import time
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import av.filter

from streamdither.errors import StreamditherError, explaining
from streamdither.frame import Colour, Format, Frame
from streamdither.io.ffmpeg import video_frame
from streamdither.picture.convert import convert

SMALLEST_SIDE = 33  # libvmaf does not check. Up to 32 pixels it reads stray memory, or crashes
# Here one of its wavelet bands is 17 or 18 wide. libvmaf 3.2.0, at least with AVX-512, then gives
# a picture as little as 43 against itself, and not the same each time.
UNSOUND_WIDTHS = (range(33, 37), range(65, 73), range(129, 145), range(257, 273))
MODEL = "vmaf_v0.6.1"  # named, so that a new default in FFmpeg cannot move the figures
TICK = Fraction(1, 25)  # it counts frames, and pays no heed to their times
LOG_ATTEMPTS, LOG_PAUSE = 100, 0.05


class Vmaf:
    """Give it every pair of frames, then take the scores: each depends on the frame after it."""

    def __init__(self, width: int, height: int) -> None:
        if "libvmaf" not in av.filter.filters_available:
            raise StreamditherError(
                "vmaf needs libvmaf, which this build of PyAV lacks; install PyAV's own wheel,"
                " or leave vmaf out"
            )
        if min(width, height) < SMALLEST_SIDE:
            raise StreamditherError(
                f"vmaf needs at least {SMALLEST_SIDE} pixels a side, not {width}x{height}"
            )
        for unsound in UNSOUND_WIDTHS:
            if width in unsound:
                raise StreamditherError(
                    f"libvmaf's scores can be wrong at widths from {unsound[0]} to {unsound[-1]};"
                    " crop or scale the clips to another, or leave vmaf out"
                )
        self._size, self._frames = (width, height), 0
        self._folder = tempfile.TemporaryDirectory(prefix="streamdither-vmaf-")
        self._log = Path(self._folder.name) / "scores.json"
        with explaining("cannot start libvmaf"):
            self._filter: _LibvmafGraph | None = _LibvmafGraph(width, height, self._log)

    def add(self, reference: Frame, picture: Frame) -> None:
        assert self._filter
        if (reference.width, reference.height) != self._size:
            raise StreamditherError("vmaf cannot follow a change of size; scale the clips first")
        # YUV is measured as it is coded. The rest become limited range, as the model expects.
        colour = reference.colour if reference.format is Format.YUV420 else Colour()
        pair = [convert(frame, Format.YUV420, colour) for frame in (picture, reference)]
        with explaining("libvmaf failed"):
            self._filter.push(pair, self._frames)
        self._frames += 1

    def scores(self) -> list[float]:
        """The filter writes them only when it is freed, which takes the garbage collector."""
        self._filter = None
        for _ in range(LOG_ATTEMPTS if self._frames else 0):
            gc.collect()  # it does nothing while another thread is collecting
            with suppress(OSError, ValueError):
                frames = json.loads(self._log.read_bytes())["frames"]
                if len(frames) == self._frames:
                    return [float(frame["metrics"]["vmaf"]) for frame in frames]
            time.sleep(LOG_PAUSE)
        if self._frames:
            raise StreamditherError(f"libvmaf could not write its scores in {self._folder.name}")
        return []

    def close(self) -> None:
        if self._filter:
            self._filter = None
            gc.collect()
        self._folder.cleanup()


class _LibvmafGraph:
    def __init__(self, width: int, height: int, log: Path) -> None:
        self._graph = av.filter.Graph()
        libvmaf = self._graph.add(
            "libvmaf", model=f"version={MODEL}", log_path=str(log), log_fmt="json"
        )
        shape = {"video_size": f"{width}x{height}", "pix_fmt": "yuv420p", "time_base": str(TICK)}
        self._inputs = [self._graph.add("buffer", **shape) for _ in ("picture", "reference")]
        for port, source in enumerate(self._inputs):
            source.link_to(libvmaf, 0, port)
        self._sink = self._graph.add("buffersink")
        libvmaf.link_to(self._sink)
        self._graph.configure()

    def push(self, pair: list[Frame], number: int) -> None:
        for source, frame in zip(self._inputs, pair, strict=True):
            pushed = video_frame(frame.planes, frame.width, frame.height, "yuv420p")
            pushed.pts, pushed.time_base = number, TICK
            source.push(pushed)
        self._sink.pull()
