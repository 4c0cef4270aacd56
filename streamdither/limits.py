"""Bounds on what we accept, checked before anything is allocated."""

from streamdither.errors import StreamditherError

MAX_SIDE = 32_768
MAX_PIXELS = 2**28
MAX_COLOURS = 256  # in a palette, since an index is one byte
MAX_TEXT_BYTES = 64 * 2**20
MAX_NODES = 256


def check_frame_size(width: int, height: int) -> None:
    if min(width, height) < 1:
        raise StreamditherError(f"a picture of {width}x{height} has no pixels")
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise StreamditherError(
            f"a picture of {width}x{height} is too large; the limits are {MAX_SIDE} pixels a side"
            f" and {MAX_PIXELS // 10**6} megapixels"
        )
