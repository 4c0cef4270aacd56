"""The `halftone` node. Its options are also those of `streamdither.halftone`."""

import itertools
import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from streamdither.frame import Clip, Frame, Needs
from streamdither.graph import options
from streamdither.graph.node import Node
from streamdither.halftoning.diffusion.matrices import MATRICES
from streamdither.halftoning.grids import grid_as_text
from streamdither.halftoning.ordered.masks import MASK_METHODS, SCREEN_ANGLE, SCREEN_SIZE
from streamdither.halftoning.palettes.reading import FILE_FORMS, PALETTES, palette_as_text
from streamdither.halftoning.settings import HalftoneSettings
from streamdither.limits import MAX_COLOURS
from streamdither.picture.colour import LUMINANCES

log = logging.getLogger(__name__)

METHODS = (*MATRICES, *MASK_METHODS)

# A palette is chosen from frames across the clip, or else from its first frames. A small one has
# little to spare for a glimpse, and dithers so fast that decoding twice would double the job.
SMALL_PALETTE, SAMPLES_A_SECOND = 16, 5
FEWEST_SAMPLES, MOST_SAMPLES, EVERY_FRAME = 8, 1000, 1_000_000
MOST_FRAMES_HELD = 32
MOST_PIXELS_HELD = 2**25


def _file_or_inline(
    help: str, accepts: str, as_text: Callable[[Any], str]
) -> options.Option[str | None]:
    """Python's lists and arrays become the inline notation, so that every setting is plain text."""

    def parse(value: object) -> str:
        return os.fsdecode(value) if isinstance(value, str | os.PathLike) else as_text(value)

    return options.Option(None, help, accepts, parse, options.file_if_there)


def _samples_for(clip: Clip) -> int:
    wanted = int(SAMPLES_A_SECOND * clip.length / clip.rate) if clip.length else MOST_SAMPLES
    return min(max(wanted, FEWEST_SAMPLES), MOST_SAMPLES)


class Halftone(Node):
    """Dither to black and white, to a few levels, or to a palette."""

    name = "halftone"
    chunkable = True

    method = options.choice("floyd-steinberg", "how the dots are placed", among=METHODS)
    matrix = _file_or_inline(
        "your own diffusion matrix, in place of a method",
        "a file, or rows such as '. X 7; 3 5 1'",
        grid_as_text,
    )
    mask = _file_or_inline(
        "your own ordered mask, in place of a method",
        "a text or image file, or rows such as '0 2; 3 1'",
        grid_as_text,
    )
    levels = options.integer(2, "levels of grey, or of each channel", least=2, most=256)
    channels = options.choice(
        None,
        "dither the brightness (the default without a palette), R, G and B, four inks,"
        " the frame's own planes, or R, G and B at a 16-bit display's levels",
        among=("grey", "rgb", "cmyk", "planes", "rgb565"),
    )
    palette = _file_or_inline(
        "the colours to use; MEASURED=WRITTEN or MEASURED=CODE gives a device its own",
        f"{', '.join(PALETTES)}, a list of colours, or a file: {FILE_FORMS}",
        palette_as_text,
    )
    colors = options.integer(
        None, "choose a palette of this many colours for the whole clip", least=2, most=MAX_COLOURS
    )
    perceptual = options.flag(False, "match palette colours as the eye does, in Oklab")
    linear = options.flag(False, "keep the amount of light, not the mean of the coded values")
    luminance = options.choice(
        None,
        "how colour becomes grey; by default video's own luma, and bt601 for RGB",
        among=LUMINANCES,
    )
    threshold = options.integer(128, "the first value that turns white", least=1, most=255)
    strength = options.share(1.0, "how much error is passed on, or how much of the mask is used")
    serpentine = options.flag(False, "diffuse every other row from right to left")
    screen_size = options.number(SCREEN_SIZE, "pixels between clustered dots", least=2, most=64)
    screen_angle = options.number(
        SCREEN_ANGLE, "degrees that the clustered dots' rows are turned", least=-360, most=360
    )
    seed = options.integer(0, "for the random method")
    dot_size = options.integer(1, "pixels along the side of a dot", least=1, most=256)
    steady = options.flag(True, "hold the dots still where the picture is still")

    def plain_settings(self) -> HalftoneSettings:
        declared = self.options()
        attributes = (name.replace("-", "_") for name in declared)
        values = {attribute: getattr(self, attribute) for attribute in attributes}
        given = (name for name, value in self.settings.items() if value != declared[name].default)
        return HalftoneSettings(**values, given=frozenset(given))

    def input_needs(self) -> Needs:
        return self.output_needs

    def open(self, clip: Clip) -> Clip:
        from streamdither.halftoning.halftoner import Halftoner

        self._halftoner = Halftoner(self.plain_settings())
        if self.output_needs.opaque:
            clip = replace(clip, has_alpha=False)
        self._clip, self._has_warned = clip, False
        self.independent_frames = not self._halftoner.remembers_frames
        if self.colors and clip.sample and not clip.still:
            count = EVERY_FRAME if self.colors > SMALL_PALETTE else _samples_for(clip)
            self._halftoner.choose_palette(map(self._as_seen, clip.sample(count)), clip)
        if self._halftoner.lacks_palette:
            most = FEWEST_SAMPLES if clip.live else MOST_FRAMES_HELD
            self.holds = min(most, -(-MOST_PIXELS_HELD // (clip.width * clip.height)))
        return replace(
            clip,
            format=self._halftoner.format_from(clip.format),
            halftoning=self._halftoner.halftoning,
            fragile=None,
            sample=None,
        )

    def run(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        first = list(itertools.islice(frames, self.holds))
        if first:
            self._halftoner.choose_palette(map(self._as_seen, first), self._clip)
        while first:
            yield self.process(first.pop(0))
        yield from super().run(frames)

    def process(self, frame: Frame) -> Frame:
        dithered = self._halftoner.dither(self._as_seen(frame))
        self._palette_used = dithered.palette
        return dithered

    def _as_seen(self, frame: Frame) -> Frame:
        """Dots cannot be blended: a soft shadow would be all or nothing."""
        if frame.alpha is None or not self.output_needs.opaque:
            return frame
        from streamdither.picture.background import LAID_ON_WHITE, WHITE, flatten

        if not self._has_warned:
            log.warning(LAID_ON_WHITE, "the output")
            self._has_warned = True
        return flatten(frame, WHITE)

    def settled(self) -> dict[str, object]:
        return {"colors": None, "palette": self._palette_used} if self.colors else {}
