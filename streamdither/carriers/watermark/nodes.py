"""Hide a dithered copy in a picture, and find it again."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from streamdither.carriers.watermark.header import Header
from streamdither.concealment.damage import ROUGHEST_PICTURE, probe_blocks, shrink_between
from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Clip, Format, Frame, Region
from streamdither.graph import options
from streamdither.graph.node import Node, Port
from streamdither.picture.planes import CONTINUOUS_FORMATS, cells, merge, subsamplings

if TYPE_CHECKING:
    from streamdither.carriers.pixels.carrier import PixelsCarrier
    from streamdither.carriers.spread.carrier import SpreadCarrier
    from streamdither.carriers.watermark.packing import Extraction

log = logging.getLogger(__name__)

CARRIERS = ("pixels", "spread")
KEY_HELP = "keys the spread carrier's watermark; the receiver needs the same"
USUAL_SHRINK = 4
FRAMES_TO_FIND_COPY = 120  # frames that may pass before the first sign of a copy
FRAMES_SAMPLED = 3
UNMARKED = "%d of %d frames bear no readable copy, and were left as they came"
UNFORESEEN = (
    "%d copies differ in size or format from what could be foreseen, and a sink converts them;"
    " read them from a file that has one kind of copy"
)


@dataclass(frozen=True)
class WatermarkedClip(Clip):
    """Lets an `extract` in the same graph declare the copy. It still reads only the pixels."""

    header: Header = field(kw_only=True)


class Embed(Node):
    """Hide a small halftoned copy of each picture in it, as a watermark."""

    name = "embed"
    independent_frames = True
    inputs = (Port(), Port("copy", formats=CONTINUOUS_FORMATS))
    carrier = options.choice(
        "pixels", "`pixels` needs a lossless link; `spread` survives JPEG", among=CARRIERS
    )
    strength = options.integer(5, "of the spread carrier's watermark", least=2, most=12)
    key = options.integer(0, KEY_HELP, most=2**63 - 1)

    _carrier: "PixelsCarrier | SpreadCarrier"

    def open(self, picture: Clip, copy: Clip) -> Clip:
        if min(picture.width, picture.height) < BLOCK:
            raise StreamditherError(
                f"a {picture.width}x{picture.height} picture has no room for a copy;"
                f" it must be {BLOCK}x{BLOCK} or larger"
            )
        picture = _unindexed(picture)
        self._format, self._header = picture.format, self._describe(picture, copy)
        shape = (picture.height, picture.width)
        if self.carrier == "pixels":
            from streamdither.carriers.pixels.carrier import PixelsCarrier

            self._carrier = PixelsCarrier(shape, picture.format)
            fragile = "the pixels carrier hides its copy in the lowest bits"
        else:
            from streamdither.carriers.spread.carrier import SpreadCarrier

            self._carrier, fragile = SpreadCarrier(shape, self.key, self.strength), None
        self._packing, self._frames = self._carrier.packing(self._header), 0
        marked = replace(picture, fragile=fragile, marked=True, halftoning=None, sample=None)
        fields: dict[str, Any] = vars(marked) | {"header": self._header}
        return WatermarkedClip(**fields)

    def _describe(self, picture: Clip, copy: Clip) -> Header:
        if copy.halftoning is None or copy.halftoning.dot_size != 1:
            raise StreamditherError("the copy must come from a halftone node, one dot to a pixel")
        has_colour = copy.format is not Format.GREY
        if has_colour and self.carrier == "spread":
            raise StreamditherError("the spread carrier takes a grey copy; halftone it in grey")
        if has_colour and copy.format is not picture.format:
            raise StreamditherError(
                f"the copy is {copy.format} but the picture is {picture.format};"
                ' halftone it with channels = "planes" or in grey'
            )
        return Header(shrink_between(picture, copy), copy.halftoning, has_colour)

    def run(self, pictures: Iterator[Frame], copies: Iterator[Frame]) -> Iterator[Frame]:
        for frame in super().run(pictures, copies):
            self._frames += 1
            yield frame

    def process(self, picture: Frame, copy: Frame) -> Frame:
        from streamdither.picture.convert import convert

        picture = convert(picture, self._format)
        return replace(self._carrier.embed(picture, copy, self._header), halftoning=None)

    def report(self) -> dict[str, Any]:
        copy_bits, parity_bits = (bits * self._frames for bits in self._packing.bits)
        return {
            "copy_bits": copy_bits,
            "parity_bits": parity_bits,
            "loss_limit": self._packing.loss_limit,
        }


class Extract(Node):
    """Find the damage and the hidden copy, from the pixels alone, whichever the carrier.

    Where no copy is needed or none arrived, that port's frame is a blank that is all damage.
    """

    name = "extract"
    outputs = (Port("picture"), Port("copy"))
    key = options.integer(0, KEY_HELP, most=2**63 - 1)
    required = options.flag(True, "refuse a video in which no copy is found")
    whole_copy = options.flag(
        False, "give the whole copy of every frame, not just what repair needs"
    )

    def open(self, clip: Clip) -> tuple[Clip, Clip]:
        clip = _unindexed(clip)
        self._shape, self._format = (clip.height, clip.width), clip.format
        self._carriers: dict[str, PixelsCarrier | SpreadCarrier] = {}
        self._found: str | None = None
        self._frames = self._unmarked = self._damaged = self._short_of_copy = self._unforeseen = 0
        self._grid = cells(self._shape, BLOCK)
        self._probes = probe_blocks(self._grid)
        self._shrink, self._copy_format = self._foresee_copy(clip)
        height, width = size = cells(self._shape, self._shrink)
        blank = [np.zeros(cells(size, step), np.uint8) for step in subsamplings(self._copy_format)]
        self._blank = merge(blank, self._copy_format)
        picture = replace(clip, fragile=None, halftoning=None, sample=None)
        copy = replace(picture, width=width, height=height, format=self._copy_format)
        return picture, replace(copy, has_alpha=False)

    def _foresee_copy(self, clip: Clip) -> tuple[int, Format]:
        """Its shrink and format. Repair goes by each frame's own, and so is spared the sampling."""
        if isinstance(clip, WatermarkedClip):
            return clip.header.shrink, clip.format if clip.header.has_colour else Format.GREY
        if self.whole_copy and clip.sample:
            scout = Extract(key=self.key, whole_copy=True)
            scout.open(replace(clip, sample=None))
            for frame, copy in map(scout.process, clip.sample(FRAMES_SAMPLED)):
                if copy.halftoning:
                    return shrink_between(frame, copy), copy.format
        return USUAL_SHRINK, clip.format

    def run(self, frames: Iterator[Frame]) -> Iterator[tuple[Frame, Frame]]:
        for frame in frames:
            yield self.process(frame)
            if self._frames == FRAMES_TO_FIND_COPY:
                self._insist_on_a_copy(f"the first {FRAMES_TO_FIND_COPY} frames")
        if self._frames:
            self._insist_on_a_copy("the picture" if self._frames == 1 else "the video")
        if self.required and self._found:
            blocks = self._frames * self._probes.size
            found = f"{self._damaged} of {blocks} blocks damaged" if self._damaged else "no damage"
            log.info("found a copy in the %s carrier, and %s", self._found, found)
        if self._unmarked:
            log.warning(UNMARKED, self._unmarked, self._frames)
        if self._unforeseen and self.whole_copy:
            log.warning(UNFORESEEN, self._unforeseen)

    def process(self, frame: Frame) -> tuple[Frame, Frame]:
        from streamdither.picture.convert import convert

        self._frames += 1
        frame = convert(frame, self._format)
        extraction = self._receive(frame)
        if extraction is not None:
            damage = extraction.damage
        elif self._found and not _shows_something(frame):
            damage = Region(np.ones(self._grid, np.bool_))
        else:
            self._unmarked += 1
            return replace(frame, damage=None), self._no_copy(frame)
        self._damaged += int(np.count_nonzero(damage.blocks))
        if extraction is None or extraction.copy is None:
            self._short_of_copy += bool(damage.blocks.any())
            return replace(frame, damage=damage), self._no_copy(frame)
        copy = extraction.copy
        self._short_of_copy += copy.damage is not None
        shrink = shrink_between(frame, copy)
        self._unforeseen += (shrink, copy.format) != (self._shrink, self._copy_format)
        wanted = None if self.whole_copy else Region(damage.blocks | self._probes, BLOCK // shrink)
        return replace(frame, damage=damage), replace(copy, wanted=wanted)

    def _receive(self, frame: Frame) -> "Extraction | None":
        if min(self._shape) < BLOCK:
            return None
        for name in sorted(CARRIERS, key=lambda name: name != self._found):
            if name not in self._carriers:
                self._carriers[name] = self._open_carrier(name)
            if extraction := self._carriers[name].extract(frame):
                self._found = name
                return extraction
            if self._found and not _shows_something(frame):
                break
        return None

    def _open_carrier(self, name: str) -> "PixelsCarrier | SpreadCarrier":
        from streamdither.carriers.pixels.carrier import PixelsCarrier
        from streamdither.carriers.spread.carrier import SpreadCarrier

        if name == "pixels":
            return PixelsCarrier(self._shape, self._format, always_unpack=self.whole_copy)
        return SpreadCarrier(self._shape, self.key, always_unpack=self.whole_copy)

    def _no_copy(self, frame: Frame) -> Frame:
        everywhere = np.ones(self._grid, np.bool_)
        side = BLOCK // self._shrink
        blank = Frame(self._blank, self._copy_format, frame.number, frame.time, frame.duration)
        damage, wanted = Region(everywhere, side), Region(~everywhere, side)
        return replace(blank, colour=frame.colour, damage=damage, wanted=wanted)

    def _insist_on_a_copy(self, where: str) -> None:
        if self.required and not self._found:
            raise StreamditherError(
                f"no embedded copy in {where}: it was never protected, or has since been"
                " compressed, cropped or scaled, or has another key; run `protect` on the original"
            )

    def report(self) -> dict[str, Any]:
        return {
            "carrier": self._found,
            "damaged_blocks": self._damaged,
            "loss": self._damaged / max(self._frames * self._probes.size, 1),
            "frames_short_of_copy": self._short_of_copy,
            "frames_unmarked": self._unmarked,
        }


def _unindexed(clip: Clip) -> Clip:
    """A watermark would ruin a palette's indices, so they become colours."""
    return replace(clip, format=Format.RGB) if clip.format is Format.INDEXED else clip


def _shows_something(frame: Frame) -> bool:
    """Tells an unmarked picture from what a lost frame holds, which is flat or noise."""
    steps = np.abs(np.diff(frame.planes[0][::BLOCK].astype(np.int16), axis=1))
    return bool(0 < steps.mean() < ROUGHEST_PICTURE)
