"""Finds the reader for a name, and gives the stretch of it that was asked for."""

import math
import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile
from pathlib import Path
from typing import Any

from streamdither.errors import StreamditherError
from streamdither.frame import DEFAULT_RATE, Clip, Frame, Origin
from streamdither.io.formats import RAW_YUV, format_of
from streamdither.io.names import NumberedName, images_named_by, is_image
from streamdither.io.raw_layout import RawLayout
from streamdither.io.read.pipe import Pipe
from streamdither.io.read.reader import ClipReader
from streamdither.io.read.settings import ReadSettings
from streamdither.io.timeline import TimedPicture, covering, cut, resampled


class Input:
    """The frames of a file, a sequence of images, or standard input (`-`)."""

    def __init__(
        self,
        name: str,
        settings: ReadSettings | None = None,
        *,
        start: Fraction = Fraction(0),
        duration: Fraction | None = None,
        rate: Fraction | None = None,
        layout: RawLayout | None = None,
    ) -> None:
        self._name, self._settings = name, settings or ReadSettings()
        self._start, self._duration, self._rate = start, duration, rate
        self._layout = layout or RawLayout()
        if self._layout != RawLayout() and format_of(name) is not RAW_YUV:
            raise StreamditherError(f"size and pixel-format describe raw .yuv, which {name} is not")
        self.reader = self._open()
        self.clip = self._describe(self.reader.clip)

    def frames(self, *, covered_start: bool = False) -> Iterator[Frame]:
        shown = self.reader.pictures(self._start)
        if covered_start:
            shown = covering(shown, self._start)
        if self._rate and not (self.clip.still or format_of(self._name) is RAW_YUV):
            shown = resampled(shown, self._rate, self._start)
        picture, frame = None, None
        for number, each in enumerate(cut(shown, self._start, self._duration)):
            if frame is None or each.picture is not picture:
                picture, frame = each.picture, self.reader.frame(each.picture)
            yield replace(frame, number=number, time=each.time, duration=each.duration)
        if frame is None:
            raise StreamditherError(
                f"{self._name} has no frame {self._stretch()}; choose another start or duration"
            )

    def close(self) -> None:
        self.reader.close()

    def _open(self) -> ClipReader[Any]:
        if self._name == "-":
            if os.isatty(0):
                raise StreamditherError("standard input is a terminal; pipe a video into it")
            if (pipe := Pipe(0)).head.startswith(b"GIF8"):
                from streamdither.io.read.gif import GifReader

                return GifReader(pipe, self._settings)
            return self._open_video(None, pipe)
        path = Path(self._name)
        if path.exists() and not path.is_dir():
            if format_of(path) is RAW_YUV:
                from streamdither.io.read.raw import RawReader

                return RawReader(path, self._settings, RawLayout(rate=self._rate) | self._layout)
            if is_image(path):
                from streamdither.io.read.images import image_reader

                if reader := image_reader(path, self._settings):
                    return reader
            return self._open_video(path)
        if images := images_named_by(path):
            from streamdither.io.read.images import SequenceReader

            return SequenceReader(images, self._settings, self._rate or DEFAULT_RATE)
        is_pattern = NumberedName.parse(path) or "*" in path.name
        fault = "matches no images" if is_pattern else "does not exist"
        fault = "holds no images" if path.is_dir() else fault
        raise StreamditherError(f"{self._name} {fault}")

    def _open_video(self, path: Path | None, pipe: Pipe | None = None) -> ClipReader[Any]:
        from streamdither.io.read.video import VideoReader  # only now: a still needs no PyAV

        return VideoReader(path, self._settings, pipe)

    def _describe(self, clip: Clip) -> Clip:
        rate, length, origin = self._rate or clip.rate, clip.length, clip.origin
        if not clip.still and (self._rate or self._start or self._duration):
            length = None if (span := self._span()) is None else math.ceil(span * rate)
        if origin:
            origin = Origin(origin.path, origin.start + self._start, self._duration)
        sample = self._sample if self.reader.rereadable else None
        return replace(clip, rate=rate, length=length, origin=origin, sample=sample)

    def _span(self) -> Fraction | None:
        """How long the stretch lasts, as far as the input's word goes."""
        if self.reader.seconds is None:
            return self._duration
        left = max(self.reader.seconds - self._start, Fraction(0))
        return min(left, self._duration or left)

    def _sample(self, count: int) -> Iterator[Frame]:
        # With a reader of its own, sampling leaves the run's place in the input alone.
        with closing(self._open()) as reader:
            start = self._start
            span = self._span() or reader.measure() - start
            end = start + self._duration if self._duration else math.inf
            pictures: Iterator[Any]
            shown: Iterator[TimedPicture[Any]]
            if count >= span * reader.clip.rate > 0:
                shown = takewhile(lambda each: each.time < end, reader.pictures(start))
                if self._rate and self._rate < reader.clip.rate:
                    shown = resampled(shown, self._rate, start)
                pictures = (each.picture for each in shown if each.time + each.duration > start)
            else:
                times = [start + span * Fraction(2 * n + 1, 2 * count) for n in range(count)]
                pictures = reader.glimpses(times, start) if span > 0 and times else iter(())
            for number, picture in enumerate(pictures):
                yield replace(reader.frame(picture), number=number)

    def _stretch(self) -> str:
        start = f"from {float(self._start):g} s"
        if self._duration is None:
            return f"{start} on"
        return f"{start} to {float(self._start + self._duration):g} s"
