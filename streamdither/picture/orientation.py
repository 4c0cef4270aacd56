"""Quarter turns and mirrors."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

from numpy.typing import NDArray

from streamdither.frame import Clip, Frame


@dataclass(frozen=True)
class Orientation:
    """One of the eight ways to lay a rectangle down: transpose, and then mirror."""

    transposed: bool = False
    mirrored: bool = False
    upside_down: bool = False

    @classmethod
    def of(cls, clockwise: int, flip: str | None) -> Self:
        """A turn in degrees, and then a flip that is horizontal, vertical or both."""
        return cls(
            clockwise in (90, 270),
            (clockwise in (90, 180)) != (flip in ("horizontal", "both")),
            (clockwise in (180, 270)) != (flip in ("vertical", "both")),
        )

    def apply(self, frame: Frame) -> Frame:
        if self == Orientation():
            return frame
        alpha = None if frame.alpha is None else self.turn(frame.alpha)
        planes = tuple(map(self.turn, frame.planes))
        return replace(frame, planes=planes, alpha=alpha, damage=None, wanted=None)

    def describe(self, clip: Clip) -> Clip:
        """The clip that the turned frames make."""
        if not self.transposed:
            return clip
        return replace(
            clip,
            width=clip.height,
            height=clip.width,
            pixel_aspect=1 / Fraction(clip.pixel_aspect),
            dpi=clip.dpi and float(clip.dpi * clip.pixel_aspect),
        )

    @property
    def inverse(self) -> "Orientation":
        return Orientation(True, self.upside_down, self.mirrored) if self.transposed else self

    def turn(self, plane: NDArray[Any]) -> NDArray[Any]:
        plane = plane.swapaxes(0, 1) if self.transposed else plane
        return plane[:: -1 if self.upside_down else 1, :: -1 if self.mirrored else 1].copy()
