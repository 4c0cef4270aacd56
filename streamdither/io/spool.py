"""Frames kept on disk, for work that goes over a clip more than once."""

import pickle
import tempfile
from collections.abc import Iterator
from pathlib import Path

from streamdither.frame import Frame

MARK = 8  # bytes of the length on either side of a frame, by which it is read in both directions


class FrameSpool:
    """Its file has no name, so it goes with the process. Give a folder that is not in memory."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._end = self._length = 0

    def append(self, frame: Frame) -> None:
        data = pickle.dumps(frame)
        self._file.seek(self._end)
        self._file.writelines((mark := len(data).to_bytes(MARK), data, mark))
        self._end, self._length = self._file.tell(), self._length + 1

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Frame]:
        at = 0
        while at < self._end:
            size = int.from_bytes(self._read(at, MARK))
            yield pickle.loads(self._read(at + MARK, size))
            at += size + 2 * MARK

    def __reversed__(self) -> Iterator[Frame]:
        at = self._end
        while at:
            size = int.from_bytes(self._read(at - MARK, MARK))
            at -= size + 2 * MARK
            yield pickle.loads(self._read(at + MARK, size))

    def close(self) -> None:
        self._file.close()

    def _read(self, at: int, size: int) -> bytes:
        self._file.seek(at)
        return self._file.read(size)
