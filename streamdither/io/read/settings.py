"""What a source's user asked of its frames, whichever reader makes them."""

from dataclasses import dataclass, replace

import numpy as np

from streamdither.frame import Clip, Format, Frame, Rgb
from streamdither.picture.background import WHITE, flatten, letterbox
from streamdither.picture.colour import usual_colour
from streamdither.picture.convert import convert, resize


@dataclass(frozen=True)
class ReadSettings:
    format: Format | None = None  # None is the nearest to what the input holds
    background: Rgb | None = None  # None keeps transparency, unless YUV was asked for
    deinterlace: bool = True

    def shape(self, clip: Clip) -> Clip:
        """The clip that `conform` should make of an input."""
        opaque = self.background is not None or self.format is Format.YUV420
        format = clip.format
        if opaque and clip.has_alpha and format is not Format.YUV420:
            format = Format.RGB
        format = self.format or format
        colour = clip.colour
        if format is Format.YUV420 and clip.format is not Format.YUV420:
            colour = usual_colour(clip.width, clip.height)
            clip = replace(clip, chroma_siting="centre")  # each sample is the mean of four pixels
        return replace(clip, format=format, colour=colour, has_alpha=clip.has_alpha and not opaque)

    def conform(self, frame: Frame, clip: Clip) -> Frame:
        """The frame with the clip's size, format and alpha, which may change within an input."""
        if not clip.has_alpha:
            frame = flatten(frame, self.background or WHITE)
        elif frame.alpha is None:
            frame = replace(frame, alpha=np.full((frame.height, frame.width), 255, np.uint8))
        # Where pixels are not square, a change of size is a change of their shape.
        fit = letterbox if clip.pixel_aspect == 1 else resize
        return convert(fit(frame, clip.width, clip.height), clip.format, clip.colour)
