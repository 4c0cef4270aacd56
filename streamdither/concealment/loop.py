"""Runs a method of concealment inside the loop of an H.264 decoder."""

from collections.abc import Callable
from functools import partial

from streamdither.concealment.coded.guided import CodedPicture
from streamdither.concealment.method import Concealment, DamagedPicture, apply
from streamdither.concealment.methods import Guided
from streamdither.concealment.undithering import undithered
from streamdither.frame import Format, Plane
from streamdither.picture.planes import subsamplings

MOST_REDRAFTED = 6  # frames that a decoder may conceal anew when an earlier one turns exact


def undithers_in_loop(method: Concealment) -> bool:
    """`guided` reads the dots themselves, each of which bounds the mean of its cell."""
    return method.uses_copy and type(method) is not Guided


class LoopConcealer:
    """Serves one stream. The decoder predicts the next picture from what it returns."""

    def __init__(
        self,
        method: Callable[[], Concealment] = Guided,
        inverse: str = "adaptive",
    ) -> None:
        self._method, self._inverse = method(), inverse
        self._shown: dict[int, tuple[Plane, ...]] = {}

    def remember(self, frame: int, planes: tuple[Plane, ...]) -> None:
        """Note the best picture there is of a frame, exact or concealed."""
        oldest = frame - self._method.history - MOST_REDRAFTED
        self._shown = {each: kept for each, kept in self._shown.items() if each >= oldest}
        self._shown[frame] = planes

    def conceal(self, picture: CodedPicture) -> tuple[Plane, ...]:
        """The same planes, if the method has nothing to change."""
        if not (picture.lost.any() or self._method.whole_picture):
            return picture.planes
        earlier = [] if picture.is_first else [picture.previous]
        while earlier and picture.frame - len(earlier) - 1 in self._shown:
            earlier.append(self._shown[picture.frame - len(earlier) - 1])
        damaged = DamagedPicture(
            picture.planes,
            subsamplings(Format.YUV420),
            picture.lost,
            picture.frame,
            earlier[: self._method.history],
            previous_motion=picture.hints[0],
            motion=picture.hints[1],
            next_motion=picture.hints[2],
            coded=picture,
            undither=partial(undithered, picture, self._inverse),
        )
        planes = apply(self._method, damaged)
        return picture.planes if planes is picture.planes else tuple(planes)
