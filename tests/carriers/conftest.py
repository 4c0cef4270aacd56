"""Marked clips, made and read by the real nodes."""

from dataclasses import replace

import numpy as np
import pytest

from streamdither.carriers.watermark.nodes import Embed, Extract
from streamdither.frame import Clip, Format, Frame, Region
from streamdither.halftoning.nodes import Halftone
from streamdither.picture.convert import shrink

USUAL_COPY = {"pixels": (4, 32, "planes"), "spread": (8, 16, "grey")}


def clip_of(frame):
    return Clip(frame.width, frame.height, frame.format, colour=frame.colour)


class Link:
    """Both ends of a link, and ways to harm what lies between."""

    @staticmethod
    def protect(frames, carrier="pixels", copy=None, **settings):
        """The marked frames and their copies. `copy` is its shrink, levels and colour."""
        factor, levels, colour = copy or USUAL_COPY[carrier]
        small = [shrink(frame, factor) for frame in frames]
        halftone = Halftone(levels=levels, channels=colour, steady=False)
        embed = Embed(carrier=carrier, **settings)
        embed.open(clip_of(frames[0]), halftone.open(clip_of(small[0])))
        copies = [halftone.process(frame) for frame in small]
        return list(map(embed.process, frames, copies)), copies

    @staticmethod
    def receive(frames, **settings):
        """Each frame's picture and copy, from a receiver that knows only the pixels."""
        extract = Extract(**settings)
        extract.open(clip_of(frames[0]))
        bare = (
            Frame(frame.planes, frame.format, number, colour=frame.colour)
            for number, frame in enumerate(frames)
        )
        return list(extract.run(bare))

    @staticmethod
    def losses(frame, share, seed=0):
        grid = (-(-frame.height // 16), -(-frame.width // 16))
        return np.random.default_rng(seed).random(grid) < share

    @staticmethod
    def overwrite(frame, lost, filler):
        """`filler` is a frame, a value, or "noise"."""
        planes = []
        for index, plane in enumerate(frame.planes):
            holes = Region(lost).pixels(plane.shape, frame.subsampling(index))
            if isinstance(filler, Frame):
                fill = filler.planes[index]
            elif filler == "noise":
                fill = np.random.default_rng(index).integers(0, 256, plane.shape, np.uint8)
            else:
                fill = np.uint8(filler)
            planes.append(
                np.where(holes[..., None] if frame.format is Format.RGB else holes, fill, plane)
            )
        return replace(frame, planes=tuple(planes))


@pytest.fixture(scope="session")
def link():
    return Link


@pytest.fixture(scope="session")
def scene():
    """Frames of drifting waves, in whole numbers so that they are the same on every machine."""

    def waves(shape, time, plane):
        y, x = np.indices(shape[:2])
        ramps = [abs((x * a + y * b + time * 2 * a) % 240 - 120) for a, b in ((3, 1), (-2, 5))]
        grain = (x + 2 * time) * (y + 3) * 7919 % 13
        return (40 + (ramps[0] + ramps[1]) * 2 // 3 + grain + 5 * plane).astype(np.uint8)

    def make(width, height, count=1, format=Format.YUV420):
        frames = []
        for time in range(count):
            half = (-(-height // 2), -(-width // 2))
            shapes = [(height, width), *2 * [half if format is Format.YUV420 else (height, width)]]
            planes = [waves(shape, time, plane) for plane, shape in enumerate(shapes)]
            if format is not Format.YUV420:
                planes = [np.dstack(planes)] if format is Format.RGB else planes[:1]
            frames.append(Frame(tuple(planes), format, time))
        return frames

    return make
