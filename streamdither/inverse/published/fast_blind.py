"""Damera-Venkata, Kite, Venkataraman and Evans, "Fast Blind Inverse Halftoning", ICIP 1998.

A Gaussian blur and a 3x3 median give a smooth picture S. Where its band-pass B passes a threshold,
and does so at most pixels nearby too, there is an edge, and the result is S + gain * B.
"""

import numpy as np
from numpy.typing import NDArray

from streamdither.scanline.filters import Weights, box_taps, convolve_separably, gaussian_taps
from streamdither.scanline.jit import kernel
from streamdither.scanline.window import (
    Line,
    Window,
    inside,
    line,
    load,
    seal,
    sliding_window,
    store,
    whole_line,
)

# Half the difference of two Gaussians: a band-pass that suits the authors' gains and thresholds.
NARROW, WIDE = gaussian_taps(0.8), gaussian_taps(1.2)
BAND_SCALE = np.float32(0.5)
VOTE_SIZE = 5  # of the binary median that clears stray edge pixels


def fast_blind(
    plane: NDArray[np.uint8], *, sigma: float = 1.18, threshold: int = 0, gain: float = 4.0
) -> NDArray[np.uint8]:
    """Blur by `sigma` pixels, then add `gain` times the band-pass where it exceeds `threshold`."""
    out = np.empty(plane.shape, np.uint8)
    blur = gaussian_taps(sigma)
    band_reach, vote_reach = len(WIDE) // 2, VOTE_SIZE // 2
    reaches = len(blur) // 2, 1, band_reach, vote_reach, vote_reach
    dots, blurred, smooth, boosts, edges = (sliding_window(plane.shape, reach) for reach in reaches)
    filters = blur, NARROW, WIDE, box_taps(VOTE_SIZE)
    _undither(
        plane,
        filters,
        np.float32(threshold),
        np.float32(gain),
        dots,
        blurred,
        smooth,
        boosts,
        edges,
        out,
    )
    return out


@kernel
def _undither(
    plane: NDArray[np.uint8],
    filters: tuple[Weights, Weights, Weights, Weights],
    threshold: np.float32,
    gain: np.float32,
    dots: Window,
    blurred: Window,
    smooth: Window,
    boosts: Window,
    edges: Window,
    out: NDArray[np.uint8],
) -> None:
    blur, narrow, wide, vote = filters
    scratch = np.empty(dots.width, np.float32)
    for y in range(dots.height + dots.reach + blurred.reach + smooth.reach + edges.reach):
        load(dots, plane, y)
        row = y - dots.reach
        if inside(dots, row):
            convolve_separably(dots, row, blur, line(blurred, row, 0))
            seal(blurred, row)
        row -= blurred.reach
        if inside(blurred, row):
            _median(blurred, row, line(smooth, row, 0))
            seal(smooth, row)
        row -= smooth.reach
        if inside(smooth, row):
            convolve_separably(smooth, row, narrow, line(boosts, row, 0))
            convolve_separably(smooth, row, wide, scratch)
            _find_edges(line(boosts, row, 0), scratch, threshold, gain, line(edges, row, 0))
            seal(edges, row)
        row -= edges.reach
        if inside(edges, row):  # `smooth` reaches further than `edges`, so it still holds this row
            convolve_separably(edges, row, vote, scratch)
            _enhance(line(smooth, row, 0), line(boosts, row, 0), scratch)
            store(scratch, out, row)


@kernel(inner=True)
def _median(window: Window, y: int, out: Line) -> None:
    """Of the sorted columns, take the middle of: greatest low, middle middle and least high."""
    above, here, below = whole_line(window, y - 1), whole_line(window, y), whole_line(window, y + 1)
    low, middle, high = np.empty_like(here), np.empty_like(here), np.empty_like(here)
    for x in range(len(here)):
        low[x] = min(above[x], here[x], below[x])
        middle[x] = _middle(above[x], here[x], below[x])
        high[x] = max(above[x], here[x], below[x])
    for x in range(len(out)):
        out[x] = _middle(
            max(low[x], low[x + 1], low[x + 2]),
            _middle(middle[x], middle[x + 1], middle[x + 2]),
            min(high[x], high[x + 1], high[x + 2]),
        )


@kernel(inner=True)
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@kernel(inner=True)
def _find_edges(
    narrow: Line, wide: Line, threshold: np.float32, gain: np.float32, edges: Line
) -> None:
    """Mark the edges with 1, and turn `narrow` into what each of them would gain."""
    for x in range(len(edges)):
        band = BAND_SCALE * (narrow[x] - wide[x])
        edges[x] = np.rint(abs(band)) > threshold
        narrow[x] = edges[x] * gain * band


@kernel(inner=True)
def _enhance(smooth: Line, boosts: Line, votes: Line) -> None:
    """Turn `votes`, the share of edge pixels nearby, into the result."""
    for x in range(len(votes)):
        votes[x] = smooth[x] + boosts[x] * np.float32(votes[x] > np.float32(0.5))
