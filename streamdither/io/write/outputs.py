"""Finds the writer for a name, and sees that its files appear whole or not at all."""

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from streamdither.errors import StreamditherError, explaining
from streamdither.files import PendingFile, check_output, make_scratch_folder, remove_scratch_folder
from streamdither.frame import Clip, Frame
from streamdither.io.formats import BY_SUFFIX, Y4M, FileFormat, format_of, suffixes_where
from streamdither.io.names import NumberedName
from streamdither.io.write.encodings import matroska_keeps_aspect
from streamdither.io.write.writer import BitLayout, OutputSpec, Writer
from streamdither.io.write.y4m import Y4mWriter
from streamdither.picture.aspect import size_in_square_pixels
from streamdither.picture.background import LAID_ON_WHITE, WHITE, flatten_dots
from streamdither.picture.convert import resize

log = logging.getLogger(__name__)


class Output:
    """A file, numbered files, or standard output (`-`). Call `write`, `commit` and `close`."""

    def __init__(
        self,
        name: str,
        clip: Clip,
        *,
        force: bool = False,
        quality: int | None = None,
        layout: BitLayout | None = None,
        max_size: int | None = None,
        is_part: bool = False,  # of a file that will be joined, and only then judged
    ) -> None:
        path = Path(name)
        suffix = Y4M.suffix if name == "-" else path.suffix.lower()
        self._name = "standard output" if name == "-" else name
        self._format = _format_for(name, suffix, clip)
        layout = layout or BitLayout()
        _check_layout(layout, self._format, suffix)
        self._keeps_alpha = self._format.alpha and layout.arrangement != "grey8"
        self._size = self._size_for(clip)
        if (most := self._format.longest_side) and max(self._size) > most:
            roomier = self._format.lossless_suffix
            raise StreamditherError(f"{suffix} holds {most} pixels a side; write {roomier}")
        source = clip.origin.path if clip.origin else None
        if self._size != (clip.width, clip.height):
            clip = replace(
                clip, width=self._size[0], height=self._size[1], pixel_aspect=Fraction(1)
            )
        spec = OutputSpec(path, self._format, suffix, clip, quality, path, layout, max_size)
        self._target: _File | _NumberedFiles | _StandardOutput
        if name == "-":
            self._target = _StandardOutput(spec)
        elif numbered := NumberedName.parse(path):
            self._target = _NumberedFiles(numbered, spec, force, source)
        else:
            self._target = _File(PendingFile(path, force=force, source=source), spec, is_part)
        self._origin = clip.origin

    def write(self, frames: Iterator[Frame]) -> None:
        with explaining(f"cannot write {self._name}"):
            if (first := next(frames, None)) is None:
                raise StreamditherError(f"no frames came, so {self._name} was not written")
            # Nobody expects sound in a picture, an animation or a device's bits.
            if not (self._format.tracks or self._format.image or self._format.packed):
                from streamdither.io.write.tracks import warn_of_tracks_left_out

                warn_of_tracks_left_out(self._origin)
            if first.alpha is not None and not self._keeps_alpha:
                log.warning(LAID_ON_WHITE, self._name)
            self._target.write(map(self._fit, chain([first], frames)))

    def commit(self) -> None:
        with explaining(f"cannot write {self._name}"):
            self._target.commit()

    def close(self) -> None:
        self._target.close()

    def _size_for(self, clip: Clip) -> tuple[int, int]:
        stored, shown = (clip.width, clip.height), size_in_square_pixels(clip)
        keeps_aspect = self._format.aspect or (
            self._format.codec == "ffv1" and matroska_keeps_aspect(clip)
        )
        if keeps_aspect or (self._format.dpi and clip.dpi) or shown == stored:
            return stored
        if clip.halftoning or clip.fragile or clip.marked:
            log.warning(
                "%s cannot say that its pixels are not square; .y4m and .mp4 can", self._name
            )
            return stored
        return shown

    def _fit(self, frame: Frame) -> Frame:
        return resize(frame if self._keeps_alpha else flatten_dots(frame, WHITE), *self._size)


def _format_for(name: str, suffix: str, clip: Clip) -> FileFormat:
    if not (format := format_of(name)).writer:
        if "://" in name:
            raise StreamditherError(f"cannot send to {name}; write a file, rtp:// or udp://")
        fault = f"{suffix} is not a format that can be written" if suffix else "it has no extension"
        writable = suffixes_where(lambda each: each.writer)
        raise StreamditherError(f"cannot write {name}: {fault}; use one of {writable}")
    if clip.fragile and clip.format not in format.exact:
        safe = [s for s in (".mkv", ".y4m", ".png") if clip.format in BY_SUFFIX[s].exact]
        raise StreamditherError(
            f"{suffix} would change the pixels, but {clip.fragile}; write {' or '.join(safe)}"
        )
    if clip.marked and format.wipes_watermark:
        log.warning("%s wipes the hidden copy; write .avi or .mkv, or use --carrier stream", suffix)
    return format


def _check_layout(layout: BitLayout, format: FileFormat, suffix: str) -> None:
    if layout.arrangement not in format.layouts:
        fit = suffixes_where(lambda each: layout.arrangement in each.layouts)
        raise StreamditherError(f"--layout {layout.arrangement} is for {fit}, not {suffix}")
    if (layout.bit_order or layout.invert) and not format.packed:
        fit = suffixes_where(lambda each: each.packed)
        raise StreamditherError(f"--bit-order and --invert are for {fit}, not {suffix}")


def _open_writer(spec: OutputSpec) -> Writer:
    if spec.max_size:
        from streamdither.io.write.within_size import WithinSize

        return WithinSize(spec, _open_writer)
    module, _, name = spec.format.writer.partition(".")
    writer: Writer = getattr(import_module(f"streamdither.io.write.{module}"), name)(spec)
    return writer


class _File:
    def __init__(self, pending: PendingFile, spec: OutputSpec, is_part: bool) -> None:
        self._pending, self._spec, self._is_part = pending, spec, is_part
        try:
            self._writer = _open_writer(replace(spec, file=pending.temporary))
        except BaseException:
            pending.discard()
            raise
        self.commit = pending.commit

    def write(self, frames: Iterator[Frame]) -> None:
        self._writer.write(frames)
        if self._spec.format.codec == "h264" and not self._is_part:
            from streamdither.io.write.h264_level import settle_level

            settle_level(self._pending.temporary, self._spec.format, self._spec.clip)

    def close(self) -> None:
        # In this order, an abandoned MP4 is not first rewritten with its index at the front.
        try:
            self._pending.discard()
        except OSError:  # Windows cannot remove a file that is open
            self._writer.close()
            self._pending.discard()
        else:
            self._writer.close()


class _StandardOutput(Y4mWriter):
    def __init__(self, spec: OutputSpec) -> None:
        if spec.max_size:
            raise StreamditherError("--max-size is for a file; what goes down a pipe has gone")
        if os.isatty(1):
            raise StreamditherError("standard output is a terminal; pipe it into another program")
        super().__init__(spec)

    def _open(self) -> BinaryIO:
        return os.fdopen(1, "wb", buffering=0, closefd=False)

    def commit(self) -> None:
        """What went down a pipe has gone."""


class _NumberedFiles:
    """A file for each frame, from 1. They gather in a hidden folder until all are written."""

    def __init__(
        self, names: NumberedName, spec: OutputSpec, force: bool, source: Path | None
    ) -> None:
        self._names = names
        self._spec = replace(spec, clip=replace(spec.clip, length=1, origin=None))
        self._written = 0
        for path in [names.path(1), *names.existing()]:
            check_output(path, force=force, source=source)
        with explaining(f"cannot write in {names.folder}"):
            self._waiting = replace(names, folder=make_scratch_folder(names.folder))

    def write(self, frames: Iterator[Frame]) -> None:
        for frame in frames:
            self._written += 1
            file, name = self._waiting.path(self._written), self._names.path(self._written)
            writer = _open_writer(replace(self._spec, file=file, name=name))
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
        remove_scratch_folder(self._waiting.folder)
