"""The nodes of the `gif` command."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

from streamdither.errors import StreamditherError
from streamdither.files import PendingFile
from streamdither.frame import Clip, Frame, Needs
from streamdither.gif.retiming import at_rate, at_speed, is_sequence
from streamdither.graph import options
from streamdither.graph.node import Node
from streamdither.io.formats import format_of
from streamdither.io.names import NumberedName
from streamdither.io.size_limit import BEST_QUALITY, in_bytes
from streamdither.limits import MAX_COLOURS
from streamdither.textfile import fold

log = logging.getLogger(__name__)

USUAL_QUALITY = 80
PLAYS = {"forever": 0, "once": 1}
MOST_PLAYS = 0xFFFF


def _plays(value: object) -> int:
    if (word := fold(str(value))) in PLAYS:
        return PLAYS[word]
    if not (word.isdecimal() and len(word) < 9 and int(word) <= MOST_PLAYS):
        raise StreamditherError(f"{value!r} is not once, forever, or a number up to {MOST_PLAYS}")
    return int(word)


class Retime(Node):
    """Play faster or slower, and at another frame rate."""

    name = "retime"
    speed = options.ratio(Fraction(1), "play this many times as fast", least=0.01, most=1000)
    fps = options.ratio(None, "drop or repeat frames to reach this rate", least=0.01, most=1000)
    fastest = options.ratio(
        None, "without fps, thin a video evenly until its rate is no more than this", least=0.01
    )

    def input_needs(self) -> Needs:
        return self.output_needs

    def open(self, clip: Clip) -> Clip:
        own = clip.rate * self.speed
        self._rate = None if clip.still else self.fps
        # Each frame of an animation or of a folder of images was put there on purpose.
        is_video = clip.plays is None and not is_sequence(clip)
        if not self.fps and self.fastest and own > self.fastest and is_video and not clip.still:
            self._rate = own / math.ceil(own / self.fastest)
            log.info("thinned to %.4g frames a second; --fps chooses another rate", self._rate)
        if clip.origin and self.speed != 1:
            clip = replace(clip, origin=replace(clip.origin, retimed=True))
        rate = self._rate or own
        return replace(clip, rate=rate, length=clip.length and math.ceil(clip.length * rate / own))

    def run(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        frames = at_speed(frames, self.speed)
        return at_rate(frames, self._rate) if self._rate else frames


class GifSink(Node):
    """Write full colour as a small GIF, choosing its dots and their compression together."""

    name = "gif"
    outputs = ()

    path = options.path("the .gif or .webp file to write")
    force = options.flag(False, "replace the file if it exists")
    quality = options.integer(
        None,
        f"lower is smaller and grainier; {USUAL_QUALITY} unless given, and with max-size the most",
        least=1,
        most=100,
    )
    max_size = options.file_size(None, "use the best quality that fits in this")
    colors = options.integer(
        MAX_COLOURS, "the most colours in each frame's palette", least=2, most=MAX_COLOURS
    )
    loop: options.Option[int | None] = options.Option(
        None,
        "how often it plays; otherwise as the input does, and a video for ever",
        "a number, once or forever",
        _plays,
    )
    bounce = options.flag(False, "play forwards and then backwards")

    _pending: PendingFile | None = None

    def input_needs(self) -> Needs:
        return Needs(covered_start=True)  # a slide, or a screen at rest, is one long frame

    def open(self, clip: Clip) -> None:
        from streamdither.gif.output import WebOutput

        if self.path is None:
            raise StreamditherError("there is nowhere to write; name an output")
        format = format_of(self.path)
        if format.suffix not in (".gif", ".webp"):
            raise StreamditherError(f"cannot write {self.path}: name a .gif or a .webp file")
        if NumberedName.parse(Path(self.path)):
            raise StreamditherError("this makes one file; `dither` can write one for each frame")
        if format.suffix == ".webp" and "colors" in self.settings:
            raise StreamditherError("WebP has no palette; leave out colors, or use `dither`")
        if (most := format.longest_side) and max(clip.width, clip.height) > most:
            raise StreamditherError(f"{format.suffix} holds {most} pixels a side")
        if clip.fragile:
            raise StreamditherError(f"it would change the pixels, but {clip.fragile}")
        source = clip.origin.path if clip.origin else None
        self._pending = PendingFile(Path(self.path), force=self.force, source=source)
        self._output = WebOutput(
            self._pending.temporary,
            format,
            clip if self.loop is None else replace(clip, plays=self.loop),
            quality=self.quality or USUAL_QUALITY,
            best=self.quality or BEST_QUALITY,
            limit=self.max_size,
            colours=self.colors,
            bounce=self.bounce,
            is_abandoned=lambda: self.ending.is_set() and not clip.live,
        )

    def run(self, frames: Iterator[Frame]) -> Iterator[Any]:
        if (first := next(frames, None)) is None:
            raise StreamditherError(f"no frames came, so {self.path} was not written")
        self._output.write(chain([first], frames))
        self._size = self._output.file.stat().st_size
        yield from ()

    def commit(self) -> None:
        assert self._pending
        self._pending.commit()
        clip, quality = self._output.clip, self._output.quality
        rate = "" if clip.still else f" at {float(self._output.rate):.4g} frames a second"
        shape = f"{clip.width}x{clip.height}{rate}"
        log.info("wrote %s: %s, quality %.0f", in_bytes(self._size), shape, quality)

    def close(self) -> None:
        if self._pending:
            self._pending.discard()

    def report(self) -> dict[str, Any]:
        output = self._output
        return {"bytes": self._size, "quality": round(output.quality, 1), "passes": output.passes}
