"""One pass over a clip, from frames to a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from pathlib import Path

from streamdither.frame import Frame
from streamdither.gif.encoder import GifEncoder
from streamdither.gif.scenes import Scene, scenes
from streamdither.gif.steering import Steering
from streamdither.io.write.gif_blocks import TRAILER, GifImage, blocks, header


@dataclass(frozen=True)
class EncodingPass:
    """The frames that it is given must be paced for GIF."""

    path: Path
    colours: int
    plays: int

    def at_quality(self, frames: Iterable[Frame], quality: float) -> None:
        encoder = GifEncoder(self.colours)
        self._write((encoder.show(encoder.draft(each, quality)), each) for each in scenes(frames))

    def steered(self, frames: Iterable[Frame], steering: Steering) -> None:
        """The frames must be opaque, as one that is left out could not open its holes."""
        self._write(steering.images(GifEncoder(self.colours), scenes(frames)))

    def _write(self, drawn: Iterator[tuple[GifImage | None, Scene]]) -> None:
        """An image stays for as long as the scenes after it have none."""
        held, first = next(drawn)
        assert held
        second = next(drawn, None)
        (height, width), palette, duration = first.pixels.shape, held.palette, first.duration
        with self.path.open("wb") as file:
            file.write(header(width, height, palette, self.plays if second else 1))
            for image, scene in chain([second] if second else [], drawn):
                if image:
                    file.write(blocks(held, duration, palette))
                    held, duration = image, Fraction(0)
                duration += scene.duration
            file.write(blocks(held, duration, palette) + TRAILER)
