"""The nodes that read and write pictures."""

import logging
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Format, Frame, Needs
from streamdither.graph import options
from streamdither.graph.node import Node
from streamdither.io.formats import LAYOUTS, UNKNOWN, format_of
from streamdither.io.raw_layout import PIXEL_FORMATS, RawLayout

if TYPE_CHECKING:
    from streamdither.io.read.inputs import Input
    from streamdither.io.write.outputs import Output

log = logging.getLogger(__name__)

DEPTH = "bits"  # in a source's report, if its frames have lost some
DEPTH_LOST = (
    "video of more than 8 bits a sample is measured at 8,"
    " so the figures do not compare with a reference codec's"
)


class Source(Node):
    """Read a video, an image, a folder or pattern of images, or standard input."""

    name = "source"
    inputs = ()

    path = options.path("the file, folder or pattern to read; - is standard input")
    start = options.seconds(Fraction(0), "skip to this time")
    duration = options.seconds(None, "read no more than this")
    fps = options.ratio(
        None,
        "drop or repeat frames to reach this rate; raw .yuv simply has it",
        least=0.01,
        most=1000,
    )
    size = options.frame_size("of raw .yuv, if its name does not tell")
    pixel_format = options.choice(
        None, "of raw .yuv; yuv420p unless its name says otherwise", among=PIXEL_FORMATS
    )
    format = options.choice(
        "auto",
        "the form of the frames; auto is the nearest to the file's",
        among=("auto", Format.GREY.value, Format.YUV420.value, Format.RGB.value),
    )
    background = options.colour("the colour behind transparent pictures, and of any bars")
    deinterlace = options.flag(True, "make whole pictures of frames that are marked interlaced")

    _input: "Input | None" = None

    def open(self) -> Clip:
        from streamdither.io.read.inputs import Input
        from streamdither.io.read.settings import ReadSettings

        if self.path is None:
            raise StreamditherError("there is nothing to read; name an input")
        if self.duration == 0:
            raise StreamditherError("a duration of 0 holds no frames")
        format = None if self.format == "auto" else Format(self.format)
        settings = ReadSettings(format, self.background, self.deinterlace)
        layout = RawLayout(options.sides(self.size) if self.size else None, None, self.pixel_format)
        self._input = Input(
            self.path,
            settings,
            start=self.start,
            duration=self.duration,
            rate=self.fps,
            layout=layout,
        )
        self.waits = not self._input.reader.rereadable
        return self._input.clip

    def run(self) -> Iterator[Frame]:
        assert self._input
        yield from self._input.frames(covered_start=self.output_needs.covered_start)
        if damage := self._input.reader.damage():
            log.warning("%s; the rest was read", damage)

    def report(self) -> dict[str, Any]:
        bits = self._input.reader.bits if self._input else 0
        return {DEPTH: bits} if bits > 8 else {}

    def close(self) -> None:
        if self._input:
            self._input.close()


class Sink(Node):
    """Write a video, an image, numbered images, or Y4M on standard output."""

    name = "sink"
    outputs = ()

    path = options.path("the file to write, whose extension picks the format; - is standard output")
    force = options.flag(False, "replace the file if it exists")
    quality = options.integer(
        None, "of a lossy format; for JPEG, on libjpeg's scale", least=1, most=100
    )
    max_size = options.file_size(None, "lower the quality until the file is no larger than this")
    layout = options.choice(
        "rows",
        "of packed bits: rows, an SSD1306's pages, or a plane for each ink;"
        " grey8 is a byte for each dot, in PNG too",
        among=LAYOUTS,
    )
    bit_order = options.choice(
        None,
        "which end of a byte has the first dot, or of RGB565 comes first;"
        " by default lsb in pages and XBM, and otherwise msb",
        among=("msb", "lsb"),
    )
    invert = options.flag(False, "flip packed bits, as for a printer, where 1 is black")

    _output: "Output | None" = None
    _writes_a_part = False

    def input_needs(self) -> Needs:
        format = format_of(self.path) if self.path else UNKNOWN
        opaque = not format.alpha or self.layout == "grey8"
        return Needs(opaque=opaque, even_size=format.codec == "h264", steady_pace=self.path == "-")

    def open(self, clip: Clip) -> None:
        from streamdither.io.write.outputs import Output
        from streamdither.io.write.writer import BitLayout

        if self.path is None:
            raise StreamditherError("there is nowhere to write; name an output")
        self.waits = self.path == "-"
        layout = BitLayout(self.layout, self.bit_order, self.invert)
        self._output = Output(
            self.path,
            clip,
            force=self.force,
            quality=self.quality,
            layout=layout,
            max_size=self.max_size,
            is_part=self._writes_a_part,
        )

    def run(self, frames: Iterator[Frame]) -> Iterator[Any]:
        assert self._output
        self._output.write(frames)
        yield from ()

    def commit(self) -> None:
        assert self._output
        self._output.commit()

    def close(self) -> None:
        if self._output:
            self._output.close()
