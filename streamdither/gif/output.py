"""Writes a clip for the web: in one pass, or in several to meet a size."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Frame
from streamdither.gif.encoder import QUALITY_TO_DOUBLE_SIZE
from streamdither.gif.passes import EncodingPass
from streamdither.gif.retiming import at_rate, bounced, is_sequence
from streamdither.gif.steering import Steering
from streamdither.io.formats import FileFormat
from streamdither.io.size_limit import (
    WORST_QUALITY,
    TooLargeError,
    in_bytes,
    largest_within,
    size_flags,
    write_within,
)
from streamdither.io.spool import FrameSpool
from streamdither.io.write.pacing import GIF_CLOCK, WEBP_CLOCK, Clock, paced
from streamdither.io.write.writer import OutputSpec
from streamdither.picture.aspect import size_in_square_pixels
from streamdither.picture.convert import resize

log = logging.getLogger(__name__)

SIZE_BY_WIDTH, SIZE_BY_RATE = 1.7, 0.8  # roughly the powers of each that the size grows as
QUALITY_STEP = 0.1


@dataclass
class WebOutput:
    file: Path
    format: FileFormat  # GIF or WebP
    clip: Clip
    quality: float  # with a limit, the first to try; afterwards, the one that was used
    best: float  # that a limit may lead to
    limit: int | None
    colours: int
    bounce: bool
    is_abandoned: Callable[[], bool]
    passes: int = 0

    def write(self, frames: Iterator[Frame]) -> None:
        if self._is_gif and self.limit and (seconds := self._seconds_to_steer_by()):
            self._steer(self._paced(frames), self.limit, seconds)
        elif self.limit or self.bounce:
            with closing(FrameSpool(self.file.parent)) as spool:
                for frame in self._paced(frames):
                    spool.append(frame)
                self._write_spooled(lambda: self._replayed(spool))
        else:
            self._pass(self.file, self._paced(frames), self.quality)

    @property
    def _is_gif(self) -> bool:
        return self.format.suffix == ".gif"

    @property
    def rate(self) -> Fraction:
        """The clip's, or the most that the format holds."""
        return min(self.clip.rate, 1 / self._clock.shortest)

    @property
    def _clock(self) -> Clock:
        return GIF_CLOCK if self._is_gif else WEBP_CLOCK

    def _paced(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        return paced(frames, self._clock)

    def _seconds_to_steer_by(self) -> Fraction | None:
        """The length of a clip that comes only once, if it is known and the clip can be steered."""
        clip = self.clip
        if clip.sample or not clip.length or clip.has_alpha or self.bounce:
            return None
        return clip.length / clip.rate

    def _pass(self, path: Path, frames: Iterable[Frame], quality: float) -> None:
        self.passes += 1
        if self._is_gif:
            EncodingPass(path, self.colours, self.clip.plays or 0).at_quality(frames, quality)
        else:
            from streamdither.io.write.webp import WebpWriter

            spec = OutputSpec(path, self.format, self.format.suffix, self.clip, round(quality))
            WebpWriter(spec).write(iter(frames))

    def _replayed(self, spool: FrameSpool) -> Iterator[Frame]:
        for frame in bounced(spool) if self.bounce else spool:
            if self.is_abandoned():
                raise StreamditherError("the run was stopped")
            yield frame

    def _steer(self, frames: Iterator[Frame], limit: int, seconds: Fraction) -> None:
        self.passes, steering = 1, Steering(limit, seconds, self.quality, self.best)
        try:
            EncodingPass(self.file, self.colours, self.clip.plays or 0).steered(frames, steering)
        except TooLargeError as error:
            smaller = self._flags_for(limit / (error.size * seconds * self.clip.rate))
            raise StreamditherError(f"for one frame {error}; try {smaller}") from None
        self.quality = steering.mean_quality
        if steering.left_out:
            log.warning(
                "%d frames were left out to keep within %s; about %s would fit whole",
                *(steering.left_out, in_bytes(limit), self._flags_for(limit / steering.least_size)),
            )

    def _flags_for(self, share: float | Fraction) -> str:
        width = int(0.9 * self.clip.width * min(float(share), 1) ** (1 / SIZE_BY_WIDTH))
        return size_flags(self.clip, max(width, 1))

    def _write_spooled(self, frames: Callable[[], Iterable[Frame]]) -> None:
        if self.limit is None:
            self._pass(self.file, frames(), self.quality)
            return
        try:
            self.quality = write_within(
                self.limit,
                self.file,
                lambda path, quality: self._pass(path, frames(), quality),
                first=self.quality,
                doubling=QUALITY_TO_DOUBLE_SIZE,
                best=self.best,
                step=QUALITY_STEP if self._is_gif else 1,
            )
        except TooLargeError as error:
            raise StreamditherError(f"{error}; {self._remedy(frames, error)}") from None

    def _remedy(self, frames: Callable[[], Iterable[Frame]], error: TooLargeError) -> str:
        """A width and a rate, each of which was tried and fitted."""
        clip = self.clip

        def size_of(changed: Iterable[Frame]) -> int:
            self._pass(self.file, changed, WORST_QUALITY)
            return self.file.stat().st_size

        def size_at_width(width: int) -> int:
            size = size_in_square_pixels(clip, width)
            return size_of(resize(frame, *size) for frame in frames())

        def size_at_rate(rate: int) -> int:
            return size_of(self._paced(at_rate(frames(), Fraction(rate))))

        # A rate drops none of a folder's images; it only says how fast they play.
        limit, size = error.limit, error.size
        rate = 1 if clip.still or is_sequence(clip) else round(clip.rate)
        flags = []
        if width := largest_within(limit, clip.width, size, size_at_width, SIZE_BY_WIDTH):
            flags.append(size_flags(clip, width))
        if fps := largest_within(limit, rate, size, size_at_rate, SIZE_BY_RATE):
            flags.append(f"--fps {fps}")
        if not flags:
            return "no width would fit, so shorten it with --duration"
        return f"{' or '.join(flags)} would fit"
