"""Makes each interlaced frame a whole picture, with FFmpeg's bwdif."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby

import av
from av.filter import Graph
from av.video.frame import VideoFrame

SMALLEST_SIDE = 8  # bwdif needs a few rows of chroma


def deinterlaced(frames: Iterable[VideoFrame]) -> Iterator[VideoFrame]:
    """One frame for each frame, on its timestamp. Progressive ones keep their pixels."""
    for _, alike in groupby(frames, lambda frame: (frame.width, frame.height, frame.format.name)):
        bwdif = None
        for frame in alike:
            combed = frame.interlaced_frame and min(frame.width, frame.height) >= SMALLEST_SIDE
            if combed and bwdif is None:
                bwdif = _Bwdif(frame)
            yield from bwdif.filter(frame) if bwdif else (frame,)
        if bwdif:
            yield from bwdif.filter(None)


class _Bwdif:
    def __init__(self, model: VideoFrame) -> None:
        self._stamps: deque[tuple[int | None, int]] = deque()
        self._graph = Graph()
        source = self._graph.add(
            "buffer",
            video_size=f"{model.width}x{model.height}",
            pix_fmt=model.format.name,
            time_base="1/1",
            colorspace=str(model.colorspace),
            range=str(model.color_range),
        )
        bwdif = self._graph.add("bwdif", mode="send_frame", deint="interlaced")
        self._graph.link_nodes(source, bwdif, self._graph.add("buffersink")).configure()

    def filter(self, frame: VideoFrame | None) -> Iterator[VideoFrame]:
        if frame is not None:  # the filter would double the timestamps
            self._stamps.append((frame.pts, frame.duration))
        self._graph.vpush(frame)
        while self._stamps:
            try:
                whole = self._graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
            whole.pts, whole.duration = self._stamps.popleft()
            yield whole
