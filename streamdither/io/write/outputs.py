"""Finds the writer for a name, and sees that its files appear whole or not at all."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from importlib import import_module
from itertools import chain
from pathlib import Path

from streamdither.errors import StreamditherError
from streamdither.files import PendingFile, check_output
from streamdither.frame import Clip, Format, Frame
from streamdither.io.ffmpeg import explaining
from streamdither.io.names import Numbered
from streamdither.io.write.encodings import matroska_keeps_aspect
from streamdither.io.write.tracks import Tracks
from streamdither.io.write.writer import Job, Writer
from streamdither.io.write.y4m import Y4mPipeWriter
from streamdither.picture.background import WHITE, flatten_dots
from streamdither.picture.convert import resize
from streamdither.picture.nodes import size_in_square_pixels

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Kind:
    """What a kind of file can hold."""

    writer: str  # module.Class, imported only when it is used
    exact: tuple[Format, ...] = ()  # the formats whose every bit it gives back
    alpha: bool = False
    aspect: bool = False  # pixels that are not square
    tracks: bool = False  # its writer sees to the sound and subtitles

    def open(self, job: Job) -> Writer:
        module, _, name = self.writer.partition(".")
        writer: Writer = getattr(import_module(f"streamdither.io.write.{module}"), name)(job)
        return writer


PLAIN = (Format.GREY, Format.RGB)
WIPE_MARKS = (".mp4", ".m4v", ".mov", ".ts", ".h264", ".264", ".webm", ".gif")
KINDS = {
    suffix: kind
    for suffixes, kind in {
        ".mp4 .m4v .mov .ts .h264 .264": Kind("video.VideoWriter", aspect=True, tracks=True),
        ".mkv": Kind("video.VideoWriter", tuple(Format), alpha=True, tracks=True),
        ".webm": Kind("video.VideoWriter", alpha=True, tracks=True),
        ".avi": Kind("video.AviWriter", tracks=True),
        ".y4m": Kind("y4m.Y4mWriter", (Format.GREY, Format.YUV420), aspect=True),
        ".gif": Kind("gif.GifWriter", alpha=True),
        ".png .apng": Kind("png.PngWriter", PLAIN, alpha=True),
        ".tif .tiff": Kind("stills.StillWriter", PLAIN, alpha=True),
        ".webp": Kind("stills.StillWriter", alpha=True),
        ".bmp": Kind("stills.StillWriter", PLAIN),
        ".ppm": Kind("stills.StillWriter", (Format.RGB,)),
        ".pgm": Kind("stills.StillWriter", (Format.GREY,)),
        ".pbm .jpg .jpeg": Kind("stills.StillWriter"),
        ".mjpeg .mjpg": Kind("stills.MotionJpegWriter"),
        ".raw .bin": Kind("stills.PackedWriter"),
    }.items()
    for suffix in suffixes.split()
}


class Output:
    """A file, numbered files, or standard output (`-`). Call `write`, `commit` and `close`."""

    def __init__(
        self, name: str, clip: Clip, *, force: bool = False, quality: int | None = None
    ) -> None:
        path = Path(name)
        suffix = ".y4m" if name == "-" else path.suffix.lower()
        self._name = "standard output" if name == "-" else name
        self._kind = _kind_for(name, suffix, clip)
        self._size = self._size_for(clip, suffix)
        source = clip.origin.path if clip.origin else None
        if self._size != (clip.width, clip.height):
            clip = replace(
                clip, width=self._size[0], height=self._size[1], pixel_aspect=Fraction(1)
            )
        job = Job(path, suffix, clip, quality)
        self._target: _File | _NumberedFiles | _Pipe
        if name == "-":
            self._target = _Pipe(job)
        elif numbered := Numbered.parse(path):
            self._target = _NumberedFiles(numbered, self._kind, job, force, source)
        else:
            self._target = _File(PendingFile(path, force=force, source=source), self._kind, job)
        self._origin = clip.origin

    def write(self, frames: Iterator[Frame]) -> None:
        with explaining(f"cannot write {self._name}"):
            if (first := next(frames, None)) is None:
                raise StreamditherError(f"no frames came, so {self._name} was not written")
            if not self._kind.tracks:
                Tracks(self._origin, None).close()
            if first.alpha is not None and not self._kind.alpha:
                log.warning(
                    "%s cannot hold transparency, so the picture is laid on white;"
                    " --background chooses another colour",
                    self._name,
                )
            self._target.write(map(self._fit, chain([first], frames)))

    def commit(self) -> None:
        with explaining(f"cannot write {self._name}"):
            self._target.commit()

    def close(self) -> None:
        self._target.close()

    def _size_for(self, clip: Clip, suffix: str) -> tuple[int, int]:
        stored, shown = (clip.width, clip.height), size_in_square_pixels(clip)
        keeps_aspect = matroska_keeps_aspect(clip) if suffix == ".mkv" else self._kind.aspect
        if keeps_aspect or shown == stored:
            return stored
        if clip.halftoning or clip.fragile or clip.marked:
            log.warning(
                "%s cannot say that its pixels are not square; .y4m and .mp4 can", self._name
            )
            return stored
        return shown

    def _fit(self, frame: Frame) -> Frame:
        return resize(frame if self._kind.alpha else flatten_dots(frame, WHITE), *self._size)


def _kind_for(name: str, suffix: str, clip: Clip) -> Kind:
    if suffix not in KINDS:
        fault = f"{suffix} is not a format that can be written" if suffix else "it has no extension"
        raise StreamditherError(f"cannot write {name}: {fault}; use one of {' '.join(KINDS)}")
    if clip.fragile and clip.format not in KINDS[suffix].exact:
        safe = [each for each in (".mkv", ".y4m", ".png") if clip.format in KINDS[each].exact]
        raise StreamditherError(
            f"{suffix} would change the pixels, but {clip.fragile}; write {' or '.join(safe)}"
        )
    if clip.marked and suffix in WIPE_MARKS:
        log.warning("%s wipes the hidden copy; write .avi or .mkv, or use --carrier stream", suffix)
    return KINDS[suffix]


class _File:
    def __init__(self, pending: PendingFile, kind: Kind, job: Job) -> None:
        self._pending = pending
        try:
            self._writer = kind.open(replace(job, file=pending.temporary))
        except BaseException:
            pending.discard()
            raise
        self.write, self.commit = self._writer.write, pending.commit

    def close(self) -> None:
        # In this order, an abandoned MP4 is not first rewritten with its index at the front.
        try:
            self._pending.discard()
        except OSError:  # Windows cannot remove a file that is open
            self._writer.close()
            self._pending.discard()
        else:
            self._writer.close()


class _Pipe(Y4mPipeWriter):
    def __init__(self, job: Job) -> None:
        if os.isatty(1):
            raise StreamditherError("standard output is a terminal; pipe it into another program")
        super().__init__(job)

    def commit(self) -> None:
        """What went down a pipe has gone."""


class _NumberedFiles:
    """A file for each frame, from 1. They gather in a hidden folder until all are written."""

    def __init__(
        self, names: Numbered, kind: Kind, job: Job, force: bool, source: Path | None
    ) -> None:
        self._names, self._kind = names, kind
        self._job = replace(job, clip=replace(job.clip, length=1, origin=None))
        self._written = 0
        for path in [names.path(1), *names.existing()]:
            check_output(path, force=force, source=source)
        with explaining(f"cannot write in {names.folder}"):
            folder = tempfile.mkdtemp(".part", ".streamdither-", names.folder)
        self._waiting = replace(names, folder=Path(folder))

    def write(self, frames: Iterator[Frame]) -> None:
        for frame in frames:
            self._written += 1
            writer = self._kind.open(replace(self._job, file=self._waiting.path(self._written)))
            try:
                writer.write(iter([replace(frame, time=Fraction(0))]))
            finally:
                writer.close()

    def commit(self) -> None:
        for number in range(1, self._written + 1):
            self._waiting.path(number).replace(self._names.path(number))
        if (stale := self._names.path(self._written + 1)).exists():
            log.warning("%s and any after it are left from before", stale)

    def close(self) -> None:
        shutil.rmtree(self._waiting.folder, ignore_errors=True)
