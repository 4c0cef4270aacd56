"""What a sink needs of any kind of output."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Frame
from streamdither.io.formats import FileFormat


@dataclass(frozen=True)
class BitLayout:
    """How a device wants its dots. The `sink` node has each setting's meaning."""

    arrangement: str = "rows"
    bit_order: str | None = None
    invert: bool = False


@dataclass(frozen=True)
class OutputSpec:
    """What is to be written."""

    file: Path  # where the bytes go for now
    format: FileFormat
    suffix: str  # as the user spelled it, for messages
    clip: Clip
    quality: int | None = None  # 1 to 100 for a lossy format; None leaves it to the format
    name: Path = Path()  # what the file will be called
    layout: BitLayout = BitLayout()
    max_size: int | None = None  # bytes


class Writer(ABC):
    """Writes one file. Its constructor refuses what it cannot write."""

    def __init__(self, spec: OutputSpec) -> None:
        self.spec = spec

    @abstractmethod
    def write(self, frames: Iterator[Frame]) -> None:
        """Write the frames, of which there is at least one, and complete the file."""

    def close(self) -> None:  # noqa: B027
        """Let go of everything, whether or not the file is complete."""


def open_for_planes(file: Path, buffering: int = -1) -> BinaryIO:
    """Once a file has been truncated, even an empty one, ext4 makes `close` wait for the disk."""
    has_bytes = file.exists() and file.stat().st_size
    return file.open("wb" if has_bytes else "ab", buffering)


def only_frame(frames: Iterator[Frame], spec: OutputSpec) -> Frame:
    """For a format that holds one picture."""
    frame = next(frames)
    if next(frames, None):
        raise too_many_frames(spec.suffix)
    return frame


def too_many_frames(suffix: str) -> StreamditherError:
    return StreamditherError(
        f"a {suffix} file holds one frame; number them, as in frame%04d{suffix}, or write video"
    )
