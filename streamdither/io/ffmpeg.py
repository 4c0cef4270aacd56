"""The seam with PyAV: opening files by name, its numbers and its pixels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.stream import Disposition, Stream
from av.video.frame import VideoFrame
from av.video.plane import VideoPlane
from av.video.stream import VideoStream

from streamdither.frame import Plane

Packet: TypeAlias = Any  # av.Packet, whose type parameter differs between releases

TICKS_A_SECOND = 90_000  # of MPEG's clock, by which video is written

# FFmpeg's numbers for colour properties; all but the ranges are those of ITU-T H.273.
MATRIX_CODES = {"bt601": 6, "bt709": 1, "bt2020": 9}
LIMITED, FULL = 1, 2
BT709_CODE, BT2020_CODE = 1, 9

SPLICED_FORMATS = ("mpegts", "mpeg")  # their clocks may leap where recordings were joined

# PyAV 18 refuses a file whose tags are not UTF-8. Later ones neither do so nor take the argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}

# While a stream is silent, as subtitles mostly are, a muxer holds back the others for this long.
INTERLEAVE_MICROSECONDS = 200_000


def open_input(file: Any, **settings: Any) -> InputContainer:
    """Open a Path, whatever protocol or pattern its name resembles, or anything PyAV takes."""
    if isinstance(file, Path):
        if not settings.get("format") and _resembles_a_pattern(file):
            settings["container_options"] = {"pattern_type": "none"}
        file = _url(file)
    container: InputContainer = av.open(file, "r", **settings, **_ANY_TAGS)
    return container


def open_output(path: Path, format: str) -> OutputContainer:
    """Open a muxer that writes the same bytes on every run, and plays while it downloads."""
    options = {"fflags": "+bitexact", "max_interleave_delta": str(INTERLEAVE_MICROSECONDS)}
    if format in ("mp4", "mov"):
        options["movflags"] = "+faststart"
    return av.open(_url(path), "w", format=format, container_options=options)


def abandon(container: OutputContainer) -> None:
    """After a failure, a second one in closing must not hide the first."""
    with suppress(av.FFmpegError, OSError):
        container.close()


def main_video_stream(container: InputContainer) -> VideoStream | None:
    """The one that a player would show. Cover art is not video."""
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    best = container.streams.best("video")
    return next((stream for stream in streams if stream is best), streams[0] if streams else None)


def demuxed(container: InputContainer, *streams: Stream) -> Iterator[Any]:
    """The packets of these streams or of all, past what a damaged or changing broadcast holds."""
    while True:
        try:
            yield from container.demux(*streams)
        except av.BlockingIOError:
            if container.format.name == "mpegts":  # it found no sync byte in 64 kB, so far
                continue
            raise
        except IndexError:
            pass  # at the very end PyAV may try to flush a stream that appeared after it opened
        return


def _resembles_a_pattern(path: Path) -> bool:
    is_image = path.suffix[1:].lower() in av.ContainerFormat("image2", "w").extensions
    return is_image and bool(re.search(r"%[0-9]*d|[*?{]", _url(path)))


def _url(path: Path) -> str:
    return f"file:{path.absolute()}"


def fraction(ratio: Any) -> Fraction:
    """One of FFmpeg's ratios, which is 0 when it is not set."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def samples_of(plane: VideoPlane, channels: int = 1, dtype: type = np.uint8) -> Any:
    """A plane's samples: a view where its rows have no padding, and otherwise a copy."""
    rows: Any = np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)
    rows = rows[:: 1 if plane.line_size > 0 else -1, : plane.width * channels]
    samples = np.require(rows, requirements=("C", "W"))
    return samples.reshape(plane.height, plane.width, channels) if channels > 1 else samples


def video_frame(planes: Sequence[Plane], width: int, height: int, format: str) -> VideoFrame:
    """Copy planes into a frame with the padding that encoders count on."""
    frame = VideoFrame(width, height, format)
    for target, plane in zip(frame.planes, planes, strict=True):
        rows = plane.reshape(target.height, -1)
        padded = np.frombuffer(memoryview(target), np.uint8).reshape(target.height, -1)
        padded[:, : rows.shape[1]] = rows
    return frame
