"""How H.264 carries a halftone: as coarsely as leaves every dot what it was."""

import math

import numpy as np

from streamdither.frame import Format, Frame, Plane
from streamdither.picture.colour import FULL_RANGE, LIMITED_BLACK, LIMITED_WHITE, yuv_from_rgb
from streamdither.picture.convert import yuv420_of_grey
from streamdither.picture.palette import palette_of_dots

# At the first, no pixel of black and white dots strays more than about 0.3 of the way over.
COARSEST_QUANTISER, FINEST_QUANTISER = 38, 22
QUANTISERS_A_DOUBLING = 6  # of the step
MOST_OVERSHOOT = 8  # levels of luma
TRANSFORM_BLOCK = 4

# Adaptive quantisation and deblocking take dots for noise, and B-frames make them pulse.
CRISP = "no-deblock=1:aq-mode=0:psy=0:bframes=0:mbtree=0"
# Rounding towards zero would save a little, and lose the lone dots that change. The lowest
# frequencies carry the tone, so their steps are finer.
COARSE = "deadzone-inter=3:deadzone-intra=3:no-dct-decimate=1:cqm4=8,14,16,16,14" + ",16" * 11


def x264_options(frame: Frame, quantiser: int) -> dict[str, str]:
    """Fine dots do not move with the picture, so a search for motion finds next to nothing."""
    assert frame.halftoning
    preset, settings = "veryfast", CRISP
    if usual_quantiser(frame) > FINEST_QUANTISER:
        settings += f":{COARSE}"
        if frame.halftoning.dot_size <= TRANSFORM_BLOCK:
            preset, settings = "ultrafast", f"{settings}:cabac=1"  # a fifth smaller than CAVLC
    return {"preset": preset, "qp": str(quantiser), "x264-params": settings}


def usual_quantiser(frame: Frame) -> int:
    """The quantiser's step is in proportion to the gap between the two closest colours."""
    doublings = math.log2(max(_smallest_gap(frame), 1) / 255)
    quantiser = round(COARSEST_QUANTISER + QUANTISERS_A_DOUBLING * doublings)
    return min(max(quantiser, FINEST_QUANTISER), COARSEST_QUANTISER)


def is_black_and_white(frame: Frame) -> bool:
    return frame.format is Format.GREY and bool(frame.halftoning and frame.halftoning.levels == 2)


def overshooting_planes(frame: Frame, quantiser: int) -> tuple[Plane, ...]:
    """Black and white dots in 4:2:0, a little beyond video's range.

    A player cuts off the noise that goes outwards and shows what goes inwards, which greys the
    picture. From further out, most of that is cut off too.
    """
    step = 2 ** (min(quantiser - COARSEST_QUANTISER, 0) / QUANTISERS_A_DOUBLING)
    black, white = LIMITED_BLACK - MOST_OVERSHOOT * step, LIMITED_WHITE + MOST_OVERSHOOT * step
    return yuv420_of_grey(frame.planes[0], black, white - black)


def _smallest_gap(frame: Frame) -> float:
    """Out of 255. Hue tells dots apart only if each has chroma samples of its own."""
    assert frame.halftoning
    if (palette := palette_of_dots(frame)) is None:
        return 0
    channels = 1 if frame.halftoning.dot_size % 2 else 3
    colours = np.unique(palette, axis=0) @ yuv_from_rgb(FULL_RANGE)[:channels, :3].T
    gaps = np.linalg.norm(colours[:, None] - colours, axis=2)
    return float(gaps[np.triu_indices(len(colours), 1)].min(initial=255))
