"""The black margins of letterboxed and digitised video, which stay put while the scene moves.

Moved along with it, a margin would be drawn into the picture, and grow with every frame.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamdither.frame import Plane

BLACK = 40  # the brightest luma in a margin
LEAST_EDGE = 12  # levels by which the scene beside a margin is brighter, on average
FRINGE = 2  # lines between a margin and the scene, which are a blend of both
WIDEST = 3  # a margin takes less than one part in this many


@dataclass(frozen=True)
class Margins:
    """Even numbers of luma lines."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def of(cls, luma: Plane, widest: int | None = None) -> Self:
        sides = luma, luma[::-1], luma.T, luma.T[::-1]
        return cls(*(_margin(lines[: len(lines) // WIDEST], widest) for lines in sides))

    def painted_out(self, planes: tuple[Plane, ...]) -> tuple[Plane, ...]:
        """The picture with the scene's outermost lines repeated over the margins."""
        if not self:
            return planes
        return tuple(
            np.pad(plane[self._scene(plane, by)], self._widths(by), "edge")
            for plane, by in zip(planes, (1, 2, 2), strict=True)
        )

    def restored(self, planes: tuple[Plane, ...], source: tuple[Plane, ...]) -> tuple[Plane, ...]:
        """The scene of `planes` inside the margins of `source`."""
        if not self:
            return planes
        framed = tuple(plane.copy() for plane in source)
        for out, plane, by in zip(framed, planes, (1, 2, 2), strict=True):
            out[self._scene(plane, by)] = plane[self._scene(plane, by)]
        return framed

    def __bool__(self) -> bool:
        return any((self.top, self.bottom, self.left, self.right))

    def _widths(self, by: int) -> tuple[tuple[int, int], tuple[int, int]]:
        return (self.top // by, self.bottom // by), (self.left // by, self.right // by)

    def _scene(self, plane: Plane, by: int) -> tuple[slice, ...]:
        sides = zip(self._widths(by), plane.shape, strict=True)
        return tuple(slice(before, length - after) for (before, after), length in sides)


def _margin(lines: Plane, widest: int | None) -> int:
    """A dark scene has no margin: it fades into black, where a margin has an edge."""
    for count in range(len(lines) - FRINGE)[:widest]:
        if lines[count].max() > BLACK:
            is_edge = count and lines[count + FRINGE].mean() > lines[0].mean() + LEAST_EDGE
            return (count + FRINGE) // 2 * 2 if is_edge else 0
    return 0
