"""Nodes that prepare a picture for halftoning: its size and its tone."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Format, Frame
from streamdither.graph.node import Node
from streamdither.graph.options import integer, number
from streamdither.limits import MAX_SIDE, check_frame_size
from streamdither.picture.aspect import size_in_square_pixels


class _Filter(Node):
    """Changes each frame by itself, and the clip's samples in the same way."""

    chunkable = True
    _change: Callable[[Frame], Frame] | None = None

    def _changing(self, clip: Clip, change: Callable[[Frame], Frame]) -> Clip:
        self._change = change
        if (sample := clip.sample) is None:
            return clip
        return replace(clip, sample=lambda count: map(change, sample(count)))

    def process(self, frame: Frame) -> Frame:
        return self._change(frame) if self._change else frame


class Scale(_Filter):
    """Change the picture's size, and make its pixels square."""

    name = "scale"
    width = integer(None, "width in pixels; alone, it keeps the shape", least=1, most=MAX_SIDE)
    height = integer(None, "height in pixels; alone, it keeps the shape", least=1, most=MAX_SIDE)
    shrink = integer(None, "divide the size by this, taking exact means", least=1, most=64)

    def open(self, clip: Clip) -> Clip:
        from streamdither.picture.convert import resize, shrink

        if self.shrink and (self.width or self.height):
            raise StreamditherError("give either shrink or a width and height, not both")
        if self.shrink:
            width, height = -(-clip.width // self.shrink), -(-clip.height // self.shrink)
            change = partial(shrink, factor=self.shrink)
        else:
            width, height = size_in_square_pixels(clip, self.width, self.height)
            change = partial(resize, width=width, height=height)
            clip = replace(clip, pixel_aspect=Fraction(1))
        if (width, height) == (clip.width, clip.height):
            return clip
        check_frame_size(width, height)
        if clip.halftoning:
            raise StreamditherError("scaling would smear the dots; put it before the halftone")
        format = Format.RGB if clip.format is Format.INDEXED else clip.format
        return self._changing(replace(clip, width=width, height=height, format=format), change)


class Adjust(_Filter):
    """Change brightness, contrast and gamma."""

    name = "adjust"
    brightness = number(0.0, "added to every tone, where white is 1", least=-1, most=1)
    contrast = number(1.0, "multiplies each tone's distance from mid-grey", most=10)
    gamma = number(1.0, "above 1 lightens the mid-tones, below 1 darkens", least=0.1, most=10)

    def open(self, clip: Clip) -> Clip:
        if (self.brightness, self.contrast, self.gamma) == (0, 1, 1):
            return clip
        from streamdither.picture.tone import adjust

        change = partial(
            adjust, brightness=self.brightness, contrast=self.contrast, gamma=self.gamma
        )
        halftoning = clip.halftoning if clip.format is Format.INDEXED else None
        return self._changing(replace(clip, halftoning=halftoning), change)
