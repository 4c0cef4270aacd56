"""Gives a node whose rows are independent a frame in bands, and joins what it makes of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from streamdither.cores import spread
from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Frame, Region

FEWEST_ROWS = 8 * BLOCK
ROWS_A_MARGIN = 8  # which keeps the rows that are worked twice under a quarter


def in_bands(process: Callable[..., Frame], frames: Sequence[Frame], margin: int) -> Frame:
    """The bands' places follow from the margin alone, never from the number of cores."""
    if not isinstance(margin, Integral) or margin < 0:
        raise StreamditherError(f"its row margin must be a whole number, 0 or more, not {margin!r}")
    height = frames[0].height
    if any(frame.height != height for frame in frames):
        raise StreamditherError("it declares a row margin, so its inputs must have one height")
    margin += -margin % BLOCK
    step = max(FEWEST_ROWS, ROWS_A_MARGIN * margin)

    def work(top: int) -> Frame:
        start, stop = max(top - margin, 0), min(top + step + margin, height)
        made = process(*(_rows_of(frame, start, stop) for frame in frames))
        if not isinstance(made, Frame) or made.height != stop - start:
            raise StreamditherError("it declares a row margin, so it must give one frame, as tall")
        return _rows_of(made, top - start, top - start + step)

    return _joined(list(spread(work, range(0, height, step))))


def _rows_of(frame: Frame, start: int, stop: int) -> Frame:
    def region(whole: Region | None) -> Region | None:
        if whole and BLOCK % whole.side:  # its blocks would straddle the cut
            whole = Region(whole.pixels(frame.planes[0].shape), side=1)
        return whole and Region(
            whole.blocks[start // whole.side : -(-stop // whole.side)], whole.side
        )

    return replace(
        frame,
        planes=tuple(
            plane[start // frame.subsampling(number) : -(-stop // frame.subsampling(number))]
            for number, plane in enumerate(frame.planes)
        ),
        alpha=None if frame.alpha is None else frame.alpha[start:stop],
        undithered=None if frame.undithered is None else frame.undithered[start:stop],
        damage=region(frame.damage),
        wanted=region(frame.wanted),
    )


def _shared_by_bands(band: Frame) -> dict[str, object]:
    """What a frame has only one of."""
    return {
        "width": band.width,
        "format": band.format,
        "colour": band.colour,
        "palette": None if band.palette is None else band.palette.tobytes(),
        "alpha": band.alpha is None,
        "undithered": band.undithered is None,
        "damage": band.damage and band.damage.side,
        "wanted": band.wanted and band.wanted.side,
    }


def _joined(bands: list[Frame]) -> Frame:
    first, *others = map(_shared_by_bands, bands)
    for name in first:
        if any(other[name] != first[name] for other in others):
            raise StreamditherError(f"it declares a row margin, but its bands differ in `{name}`")

    def plane(name: str) -> np.ndarray | None:
        parts = [getattr(band, name) for band in bands]
        return None if parts[0] is None else np.concatenate(parts)

    def region(name: str) -> Region | None:
        parts = [getattr(band, name) for band in bands]
        return parts[0] and Region(np.concatenate([part.blocks for part in parts]), parts[0].side)

    return replace(
        bands[0],
        planes=tuple(map(np.concatenate, zip(*(band.planes for band in bands), strict=True))),
        alpha=plane("alpha"),
        undithered=plane("undithered"),
        damage=region("damage"),
        wanted=region("wanted"),
    )
