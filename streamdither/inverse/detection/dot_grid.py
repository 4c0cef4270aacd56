"""Finds dots that were enlarged by repeating pixels, by any factor and from any offset."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane

Indices = NDArray[np.intp]

SAMPLED_LINES = 96
FEWEST_DOTS = 12  # along each side
LEAST_PITCH = 1.2
FAINT_EDGE = 0.1  # beside the edges near it, as coding noise leaves them
CAPTION_EDGE = 0.5  # as text leaves them that was drawn later
LEAST_AGREEMENT = 0.97


@dataclass(frozen=True, eq=False)
class GridLines:
    edges: Indices  # where each dot starts, and where the last one ends
    pitch: float

    @property
    def centres(self) -> Indices:
        return (self.edges[:-1] + self.edges[1:] - 1) // 2

    @property
    def span(self) -> tuple[float, float]:
        """Where the picture starts and ends, counted in dots. The outermost may be cut off."""
        widths = np.diff(self.edges)
        first, last = (max(1 - widths[end] / np.floor(self.pitch), 0) for end in (0, -1))
        return first, len(widths) - last


@dataclass(frozen=True, eq=False)
class DotGrid:
    down: GridLines
    across: GridLines

    @property
    def description(self) -> str:
        """To follow the description of the dither."""
        return f", in dots of {self.across.pitch:.3g} pixels"

    def shrunk(self, samples: NDArray[Any]) -> NDArray[Any]:
        """One pixel for each dot."""
        return samples.take(self.down.centres, axis=0).take(self.across.centres, axis=1)

    def repeated(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Back to the picture's size, in blocks as it came."""
        return samples.repeat(np.diff(self.across.edges), 1).repeat(np.diff(self.down.edges), 0)

    def enlarged(self, samples: Plane) -> Plane:
        """Smoothly back to the picture's size."""
        from PIL import Image

        (top, bottom), (left, right) = self.down.span, self.across.span
        size = int(self.across.edges[-1]), int(self.down.edges[-1])
        box = left, top, right, bottom
        return np.array(Image.fromarray(samples).resize(size, Image.Resampling.BICUBIC, box))


def find_grid(dots: Plane) -> DotGrid | None:
    if not (across := _axis(dots)):
        return None
    down = _axis(dots.T)
    if not _are_alike(down, across):  # a caption has edges of its own in every one of its rows
        plainer = _axis(dots.T, CAPTION_EDGE)
        down = plainer if _are_alike(plainer, across) else down
    if not down:
        return None
    grid = DotGrid(down, across)
    return grid if np.mean(grid.repeated(grid.shrunk(dots)) == dots) >= LEAST_AGREEMENT else None


def _are_alike(down: GridLines | None, across: GridLines) -> bool:
    return down is not None and abs(down.pitch / across.pitch - 1) < 0.1


def _axis(dots: Plane, faint: float = FAINT_EDGE) -> GridLines | None:
    """The dots along the rows, if they are wider than a pixel."""
    lines, length = dots[:: len(dots) // SAMPLED_LINES | 1], dots.shape[1]
    if length <= FEWEST_DOTS:
        return None
    changes = np.count_nonzero(lines[:, 1:] != lines[:, :-1], axis=0)
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(changes, 4), 9).max(axis=1)
    edges = np.flatnonzero(changes > faint * nearby) + 1
    if len(edges) < FEWEST_DOTS:
        return None
    # Enlarging by a fraction gives dots of two widths. Wider gaps are several dots alike.
    gaps = np.diff(edges)
    narrowest = np.quantile(gaps, 0.05, method="lower")
    pitch = float(gaps[gaps <= narrowest + 1].mean())
    if pitch < LEAST_PITCH:
        return None
    before = np.arange(edges[0], 0.75, -pitch)[:0:-1]
    after = np.arange(edges[-1], length - 0.75, pitch)
    counted = np.cumsum([0, *np.maximum(np.rint(gaps / pitch), 1)])
    between = np.interp(np.arange(counted[-1]), counted, edges)
    every_edge = np.concatenate([[0], before, between, after, [length]])
    return GridLines(np.unique(np.rint(every_edge).astype(np.intp)), pitch)
