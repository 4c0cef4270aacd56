"""Raw .yuv: bare planes of 8-bit 4:2:0, as reference codecs read them."""

import logging
from collections.abc import Iterator

from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame
from streamdither.io.raw_layout import USUAL_PIXEL_FORMAT, RawLayout
from streamdither.io.write.writer import OutputSpec, Writer, open_for_planes
from streamdither.picture.colour import usual_colour
from streamdither.picture.convert import convert

log = logging.getLogger(__name__)


class RawWriter(Writer):
    """4:2:0 goes out as it is. The rest take the colours that a reader will assume."""

    def __init__(self, spec: OutputSpec) -> None:
        super().__init__(spec)
        clip, named = spec.clip, RawLayout.named_by(spec.name)
        size = clip.width, clip.height
        if named.size not in (None, size) or named.pixel_format not in (None, USUAL_PIXEL_FORMAT):
            raise StreamditherError(
                f"{spec.name} would be misread, since its frames are {clip.width}x{clip.height}"
                f" {USUAL_PIXEL_FORMAT} and its name says otherwise; rename it"
            )
        self._colour, self._is_named = usual_colour(*size), named.size is not None

    def write(self, frames: Iterator[Frame]) -> None:
        clip = self.spec.clip
        with open_for_planes(self.spec.file) as file:
            for frame in frames:
                is_exact = frame.format is Format.YUV420
                kept = frame if is_exact else convert(frame, Format.YUV420, self._colour)
                for plane in kept.planes:
                    file.write(plane.data)
        if not self._is_named:
            log.info("read it with --size %dx%d --fps %s", clip.width, clip.height, clip.rate)
        if clip.format is Format.YUV420 and clip.colour != self._colour:
            log.warning(
                ".yuv cannot say that its colours are %s in %s range, so a reader must be told",
                clip.colour.matrix,
                "full" if clip.colour.full_range else "limited",
            )
