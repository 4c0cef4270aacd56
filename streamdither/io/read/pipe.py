"""Reads a pipe for FFmpeg, after we have seen how it starts."""

import os

from streamdither.io.read import y4m


class Pipe:
    """A descriptor whose first line can be seen before FFmpeg reads it.

    It takes none of Python's locks, since one that a waiting thread holds would abort the exit.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        head = b""
        while len(head) < y4m.LONGEST_HEADER and (more := os.read(descriptor, y4m.LONGEST_HEADER)):
            head += more
            if b"\n" in more:
                break
        self.head = self._waiting = head

    def read(self, size: int) -> bytes:
        given, self._waiting = self._waiting[:size], self._waiting[size:]
        return given or os.read(self._descriptor, size)
