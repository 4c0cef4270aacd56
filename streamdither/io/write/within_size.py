"""Writes a file again at lower qualities until it keeps within a size."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from streamdither.errors import StreamditherError
from streamdither.frame import Frame
from streamdither.io.ffmpeg import open_input
from streamdither.io.size_limit import BEST_QUALITY, TooLargeError, in_bytes, write_within
from streamdither.io.spool import FrameSpool
from streamdither.io.write.encodings import usual_quality
from streamdither.io.write.h264_level import what_would_fit
from streamdither.io.write.writer import OutputSpec, Writer

log = logging.getLogger(__name__)

QUALITY_A_DOUBLING = 16  # of the size, roughly
QUALITY_TO_SPARE = 8  # so far below the usual, dots are noisier but still the right ones


class WithinSize(Writer):
    """Stands before a format's own writer. It never goes above the quality that was asked for."""

    def __init__(self, spec: OutputSpec, open_writer: Callable[[OutputSpec], Writer]) -> None:
        super().__init__(spec)
        assert spec.max_size
        self._limit, self._open_writer = spec.max_size, open_writer
        self._first_size = self._other_tracks = 0  # bytes

    def write(self, frames: Iterator[Frame]) -> None:
        is_webp = self.spec.format.suffix == ".webp"
        if not is_webp and (not self.spec.format.codec or self.spec.format.exact):
            self._write(self.spec.file, self.spec.quality, frames)
            if self._first_size > self._limit:
                raise self._refusal(f"{self.spec.suffix} takes {in_bytes(self._first_size)}")
            return
        with closing(FrameSpool(self.spec.file.parent)) as spool:
            for frame in frames:
                spool.append(frame)
            (self._fit_webp if is_webp else self._fit_codec)(spool)

    def _fit_codec(self, spool: FrameSpool) -> None:
        usual = usual_quality(next(iter(spool)), self.spec.format)
        best = self.spec.quality or usual
        if (quality := self._search(spool, best)) < best:
            self._tell_of(quality, smears=quality < usual - QUALITY_TO_SPARE)

    def _fit_webp(self, spool: FrameSpool) -> None:
        """It is lossless unless it is given a quality, so that is tried first."""
        if self.spec.quality is None:
            self._write(self.spec.file, None, iter(spool))
            if self._first_size <= self._limit:
                return
        quality = self._search(spool, self.spec.quality or BEST_QUALITY)
        if quality != self.spec.quality:
            self._tell_of(quality, smears=True)

    def _search(self, spool: FrameSpool, best: int) -> float:
        try:
            return write_within(
                self._limit,
                self.spec.file,
                lambda file, quality: self._write(file, round(quality), iter(spool)),
                first=best,
                best=best,
                doubling=QUALITY_A_DOUBLING,
            )
        except TooLargeError as error:
            least = min(error.size, self._first_size)  # dots may take less without any loss
            raise self._refusal(f"at its smallest it takes {in_bytes(least)}") from None

    def _tell_of(self, quality: float, *, smears: bool) -> None:
        if self.spec.clip.halftoning and smears:
            log.warning("it fits at quality %d, which smears the dots; %s", quality, self._advice())
        else:
            log.info("it fits at quality %d", quality)

    def _write(self, file: Path, quality: int | None, frames: Iterator[Frame]) -> None:
        spec = replace(self.spec, file=file, quality=quality, max_size=None)
        voice = _quietly() if self._first_size else nullcontext()
        with voice, closing(self._open_writer(spec)) as writer:
            writer.write(frames)
        if not self._first_size:
            self._first_size = file.stat().st_size
            if spec.format.tracks:
                with open_input(file, format=spec.format.muxer) as container:
                    others = (each for each in container.demux() if each.stream.type != "video")
                    self._other_tracks = sum(packet.size for packet in others)

    def _refusal(self, smallest: str) -> StreamditherError:
        return StreamditherError(f"{smallest}, over {in_bytes(self._limit)}; {self._advice()}")

    def _advice(self) -> str:
        if (room := self._limit - self._other_tracks) <= 0:
            return f"the sound alone takes {in_bytes(self._other_tracks)}, so give --duration"
        share = room / (self._first_size - self._other_tracks)
        clip = self.spec.clip
        if self.spec.format.codec != "h264":  # what a size of dot costs is known only there
            clip = replace(clip, halftoning=None)
        return f"try {what_would_fit(clip, share)}"


@contextmanager
def _quietly() -> Iterator[None]:
    """What the writers have to say, they said in the first pass."""
    writers = logging.getLogger(__package__)
    level = writers.level
    writers.setLevel(logging.ERROR)
    try:
        yield
    finally:
        writers.setLevel(level)
