"""The `guided` method inside H.264's loop: fill along motion, then correct by the copy."""

from dataclasses import dataclass

from streamdither.concealment.coded.copy import Copy
from streamdither.concealment.coded.correction import correct
from streamdither.concealment.coded.motion import conceal
from streamdither.frame import Mask, Motion, Plane


@dataclass(frozen=True, eq=False)
class CodedPicture:
    """An uncropped picture that is not exact: it lost macroblocks, or its reference did."""

    frame: int
    planes: tuple[Plane, ...]
    previous: tuple[Plane, ...]  # what it was predicted from
    lost: Mask
    hints: Motion  # of the frames before, now and after; a repair writes its guesses in the second
    copy: Copy | None = None
    is_first: bool = False  # nothing was shown before it, so `previous` is a grey stand-in
    held: int = 0  # frames for which `previous` stood still in an outage


def repair_coded(picture: CodedPicture) -> tuple[Plane, ...]:
    """The same planes, if nothing in them needs to change."""
    planes, copy = picture.planes, picture.copy
    if picture.lost.any():
        planes, picture.hints[1] = conceal(
            planes, picture.previous, picture.lost, picture.hints, copy, picture.held
        )
    return correct(planes, copy) if copy else planes
