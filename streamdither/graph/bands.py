"""Gives a node whose rows are independent a frame in bands, and joins what it makes of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from streamdither.cores import spread
from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Frame, Region

FEWEST_ROWS = 8 * BLOCK
ROWS_A_MARGIN = 8  # which keeps the rows that are worked twice under a quarter


def in_bands(process: Callable[..., Frame], frames: Sequence[Frame], margin: int) -> Frame:
    """The bands' places follow from the margin alone, never from the number of cores."""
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


def _joined(bands: list[Frame]) -> Frame:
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
