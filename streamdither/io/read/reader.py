"""What a source needs of any kind of input."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from typing import Generic

from streamdither.frame import Clip, Frame
from streamdither.io.timeline import Picture, TimedPicture


class ClipReader(ABC, Generic[Picture]):
    """Gives pictures in a cheap form, and makes frames only of those that are wanted."""

    clip: Clip
    seconds: Fraction | None = None  # the input's length, if it says
    rereadable = True
    bits = 8  # in each sample of a video as it is stored

    @abstractmethod
    def pictures(self, start: Fraction) -> Iterator[TimedPicture[Picture]]:
        """Every picture from `start` on. Some earlier ones may come first."""

    @abstractmethod
    def frame(self, picture: Picture) -> Frame:
        """The picture as `clip` describes it."""

    def measure(self) -> Fraction:
        """The length in seconds of an input that does not state it, found by reading it."""
        return max(
            (each.time + each.duration for each in self.pictures(Fraction(0))), default=Fraction(0)
        )

    def glimpses(self, times: list[Fraction], earliest: Fraction) -> Iterator[Picture]:
        """A picture from about each of the times, which ascend, and none before `earliest`."""
        waiting = times[::-1]
        for shown in self.pictures(times[0]):
            if waiting[-1] < shown.time + shown.duration:
                yield shown.picture
            while waiting and waiting[-1] < shown.time + shown.duration:
                waiting.pop()
            if not waiting:
                return

    def damage(self) -> str | None:
        """What was wrong with the part that has been read."""
        return None

    def close(self) -> None:
        """Let go of the input."""
