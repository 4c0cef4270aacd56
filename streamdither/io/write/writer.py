"""What a sink needs of any kind of output."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from streamdither.frame import Clip, Frame
from streamdither.io.formats import FileFormat


@dataclass(frozen=True)
class OutputSpec:
    """What is to be written."""

    file: Path  # where the bytes go for now
    format: FileFormat
    suffix: str  # as the user spelled it, for messages
    clip: Clip
    quality: int | None = None  # 1 to 100 for a lossy format; None leaves it to the format
    name: Path = Path()  # what the file will be called


class Writer(ABC):
    """Writes one file. Its constructor refuses what it cannot write."""

    def __init__(self, spec: OutputSpec) -> None:
        self.spec = spec

    @abstractmethod
    def write(self, frames: Iterator[Frame]) -> None:
        """Write the frames, of which there is at least one, and complete the file."""

    def close(self) -> None:  # noqa: B027
        """Let go of everything, whether or not the file is complete."""
