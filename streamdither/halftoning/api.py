"""`streamdither.halftone`."""

import functools
from collections.abc import Hashable

import numpy as np

from streamdither.arrays import frame_of
from streamdither.frame import Plane
from streamdither.halftoning.channels import paint
from streamdither.halftoning.halftoner import Halftoner
from streamdither.halftoning.nodes import Halftone

# These may name a file, which can change, or hang on the picture.
NOT_REUSABLE = {"palette", "colors", "matrix", "mask"}


def halftone(picture: object, method: str | None = None, **options: object) -> Plane:
    """Dither one picture: a grey or RGB array, with or without alpha, or a PIL image.

    The result is a uint8 array of the same height and width. It is grey, 0 and 255 by default,
    or RGB if a palette or colour channels were asked for. Alpha stays as the last channel.

    `method` is Floyd-Steinberg unless given. The options are those of the `halftone` node, such
    as `levels`, `palette`, `colors`, `channels`, `linear`, `serpentine` and `dot_size`:

        halftone(grey, "bayer-8", levels=4)
        halftone(rgb, "atkinson", palette="pico-8")
        halftone(rgb, palette=[(0, 0, 0), (255, 255, 255), (255, 0, 0)])
        halftone(grey, matrix=". X 2; 1 1 .")

    A picture or an option that cannot be used raises StreamditherError.
    """
    frame = frame_of(picture)
    settings = {**options, "method": method, "steady": False}
    if NOT_REUSABLE.isdisjoint(options) and all(isinstance(v, Hashable) for v in settings.values()):
        halftoner = _reusable_halftoner(**settings)
    else:
        halftoner = Halftoner(Halftone(**settings).plain_settings())
    if halftoner.lacks_palette:
        halftoner.choose_palette([frame])
    [dots], palette = halftoner.planes_and_palette(frame)
    if palette is not None:
        dots = paint(dots, palette)
    return dots if frame.alpha is None else np.dstack((dots, frame.alpha))


@functools.lru_cache(maxsize=16, typed=True)
def _reusable_halftoner(**settings: object) -> Halftoner:
    """Checking the options takes as long as an ordered dither of 1080p."""
    return Halftoner(Halftone(**settings).plain_settings())
