"""Sizes and places that keep a picture's shape, whether or not its pixels are square."""

from fractions import Fraction

from streamdither.frame import Box, Clip

NEARLY_SQUARE = Fraction(1, 100)  # so small a stretch is not worth the blur of resampling
UNSEEN_STRETCH = 0.02  # of the aspect ratio: encoders round sizes to whole blocks


def shape_of(clip: Clip) -> Fraction:
    """Width over height, as it is shown."""
    pixel_aspect = clip.pixel_aspect if abs(clip.pixel_aspect - 1) > NEARLY_SQUARE else 1
    return Fraction(clip.width, clip.height) * pixel_aspect


def size_in_square_pixels(
    clip: Clip, width: int | None = None, height: int | None = None, step: int = 1
) -> tuple[int, int]:
    """The size that shows the clip in its true shape, given neither side, one or both.

    If the picture must be resampled, a side that was not given is a multiple of `step`.
    """
    shape = shape_of(clip)
    if width:
        tall = height or width / shape
    else:
        # Video keeps its lines, as players do. A scan keeps its finer resolution.
        tall = height or max(clip.height, clip.width / shape if clip.dpi else 0)
    wide = width or tall * shape
    if (round(wide), round(tall)) == (clip.width, clip.height):
        return clip.width, clip.height
    return width or _rounded(wide, step), height or _rounded(tall, step)


def largest_box(shape: Fraction, width: int, height: int, step: int = 1) -> Box:
    """The largest box of that shape in the middle of a picture, with its edges on a grid."""
    wide = min(width, _rounded(height * shape, step)) if height * shape < width else width
    tall = min(height, _rounded(width / shape, step)) if width / shape < height else height
    left, top = ((room // (2 * step)) * step for room in (width - wide, height - tall))
    return Box(left, top, wide, tall)


def is_stretched(shape: Fraction, width: int, height: int) -> bool:
    """Whether a picture of that shape would look wrong at this size."""
    return abs(Fraction(width, height) / shape - 1) > UNSEEN_STRETCH


def _rounded(length: Fraction | int, step: int) -> int:
    return max(1, round(Fraction(length, step))) * step
