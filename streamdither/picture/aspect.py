"""Sizes for pictures whose pixels are not square."""

from fractions import Fraction

from streamdither.frame import Clip

NEARLY_SQUARE = Fraction(1, 100)  # so small a stretch is not worth the blur of resampling


def size_in_square_pixels(
    clip: Clip, width: int | None = None, height: int | None = None
) -> tuple[int, int]:
    """The size that shows the clip in its true shape, given neither side, one or both."""
    pixel_aspect = clip.pixel_aspect if abs(clip.pixel_aspect - 1) > NEARLY_SQUARE else 1
    shape = Fraction(clip.width, clip.height) * pixel_aspect
    height = height or (max(1, round(width / shape)) if width else clip.height)
    return width or max(1, round(height * shape)), height
