"""Finds the best quality at which a file keeps within a limit, in a few passes."""

import math
from collections.abc import Callable
from pathlib import Path

from streamdither.errors import StreamditherError
from streamdither.files import make_scratch_folder, remove_scratch_folder
from streamdither.frame import Clip
from streamdither.picture.aspect import size_in_square_pixels

WORST_QUALITY, BEST_QUALITY = 1, 100
NEAR_ENOUGH = 0.98  # of the limit
MOST_PASSES = 7  # once one has fitted
PASSES_TO_CREEP = 2  # down towards the limit; later ones take longer strides
MARGIN = 0.95  # of the limit, for a setting that is suggested


class TooLargeError(StreamditherError):
    """Even the worst quality gives `size` bytes."""

    def __init__(self, size: int, limit: int) -> None:
        super().__init__(f"the lowest quality takes {in_bytes(size)}, over {in_bytes(limit)}")
        self.size, self.limit = size, limit

    def __reduce__(self) -> tuple[type, tuple[int, int]]:
        return type(self), (self.size, self.limit)


def write_within(
    limit: int,
    file: Path,
    write: Callable[[Path, float], None],
    *,
    first: float,
    doubling: float,
    best: float = BEST_QUALITY,
    step: float = 1,
) -> float:
    """Leave in `file` the best that `write(path, quality)` makes within the limit. Its quality.

    `first` is the quality to try first, and `doubling` roughly how much more doubles the size.
    The others that are tried are multiples of `step`, up to `best`.
    """
    sizes: dict[float, int] = {}
    fitting: float | None = None
    quality: float | None = min(first, best)
    folder = make_scratch_folder(file.parent)
    try:
        while quality is not None:
            write(attempt := folder / file.name, quality)
            sizes[quality] = attempt.stat().st_size
            if sizes[quality] <= limit:
                attempt.replace(file)
                fitting = quality
            quality = _next_quality(sizes, limit, doubling, best, step)
    finally:
        remove_scratch_folder(folder)
    if fitting is None:
        raise TooLargeError(sizes[WORST_QUALITY], limit)
    return fitting


def _next_quality(
    sizes: dict[float, int], limit: int, doubling: float, best: float, step: float
) -> float | None:
    """The secant method on the logarithm of the size, between what fits and what does not."""
    fits = max((quality for quality, size in sizes.items() if size <= limit), default=None)
    over = min((quality for quality, size in sizes.items() if size > limit), default=None)
    lowest = WORST_QUALITY if fits is None else fits + step
    highest = best if over is None else max(over - step, WORST_QUALITY)
    if over == WORST_QUALITY or lowest > highest + step / 2:
        return None
    if fits is not None and (sizes[fits] >= NEAR_ENOUGH * limit or len(sizes) >= MOST_PASSES):
        return None
    *earlier, latest = sizes
    if earlier:
        other = min(earlier, key=lambda quality: abs(quality - latest))
        slope = math.log2(sizes[latest] / sizes[other]) / (latest - other)
        doubling = 1 / slope if slope > 0 else BEST_QUALITY**2  # no effect yet, so go to the end
    change = doubling * math.log2(limit * (1 + NEAR_ENOUGH) / 2 / sizes[latest])
    if fits is not None and change < step / 2 and latest == fits:
        return None
    guess = latest + change * max(len(sizes) - PASSES_TO_CREEP if fits is None else 1, 1)
    if fits is not None and over is not None and not fits < guess < over:
        guess = (fits + over) / 2
    return min(max(round(guess / step) * step, lowest), highest)


def largest_within(
    limit: int, value: int, size: int, size_at: Callable[[int], int], power: float
) -> int | None:
    """A width or a rate at which a file was seen to fit, or None. `value` gave `size` bytes.

    The size is taken to grow as the value to about that power.
    """
    while size > limit * (1 + MARGIN) / 2:
        if value <= 1:
            return None
        value = max(min(int(value * (MARGIN * limit / size) ** (1 / power)), value - 1), 1)
        size = size_at(value)
    return value


def size_flags(clip: Clip, width: int, step: int = 1) -> str:
    """Both sides, since a new width beside a height that the user gave would change the shape."""
    return "--width {} --height {}".format(*size_in_square_pixels(clip, width, step=step))


def in_bytes(size: int) -> str:
    if size < 10_000:
        return f"{size} bytes"
    return f"{size / 1e3:.0f} kB" if size < 1e6 else f"{size / 1e6:.2f} MB"
