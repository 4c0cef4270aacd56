"""The interface of every method of concealment, ours and users'."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Mask, Motion, Plane, Region
from streamdither.graph.options import Option, declared_options

if TYPE_CHECKING:
    from streamdither.concealment.coded.guided import CodedPicture

Planes = Sequence[Plane]

SQUARE = BLOCK // 2  # pixels along the squares by which a copy is missing


@dataclass(frozen=True)
class Guide:
    """The undithered copy: a small picture of the whole frame, in continuous tone."""

    planes: list[Plane]  # those of the frame, or only the first
    shrink: int
    missing: Mask | None = None  # by squares of half a block's side, two for each block each way


@dataclass(frozen=True, eq=False)
class DamagedPicture:
    """A picture with lost blocks, and all else that the receiver has."""

    planes: Planes  # Y, U and V; or grey; or G, R and B
    subsamplings: tuple[int, ...]  # of each plane: 2 for U and V, else 1
    lost: Mask  # one for each block of 16x16 pixels; those at the far edges may overhang
    number: int
    earlier: Sequence[Planes]  # repaired pictures, the latest first; none at a clip's start
    # Where each block was in the picture before it: H.264's own vectors, or else searched for.
    # Those that a method writes into `motion` come back in the next picture's `previous_motion`.
    motion: Motion
    previous_motion: Motion
    next_motion: Motion
    bit_errors: Mask | None = None  # lost blocks that hold their own pixels, a few bits flipped
    coded: "CodedPicture | None" = None  # in H.264's loop: the copy's dots as they came
    undither: Callable[[], Guide | None] = field(default=lambda: None, repr=False)

    @property
    def previous(self) -> Planes | None:
        return self.earlier[0] if self.earlier else None

    @cached_property
    def copy(self) -> Guide | None:
        """None if no copy was sent, or none of it came."""
        return self.undither()

    def holes(self, plane: int) -> Mask:
        """The lost samples of one plane."""
        return Region(self.lost).pixels(self.planes[plane].shape, self.subsamplings[plane])

    def enlarged_copy(self) -> list[Plane]:
        """The copy at full size. What it lacks, be it everything, is interpolated."""
        from streamdither.concealment.baselines import enlarged_copy

        return [enlarged_copy(self, index) for index in range(len(self.planes))]

    def predicted(self, motion: ArrayLike) -> list[Plane]:
        """The previous picture, moved by a vector for each block or by one for all. NaN is none."""
        from streamdither.concealment.vectors import predicted

        if not self.earlier:
            raise StreamditherError("there is no picture to predict from; check `previous` first")
        vectors = np.broadcast_to(np.asarray(motion, np.float32), self.motion.shape)
        return predicted(self, vectors, np.ones_like(self.lost))


class Concealment:
    """A method. A subclass declares its name and options as a node does, and defines `conceal`.

    One instance serves one clip. In H.264 a picture is concealed again when late parity has made
    an earlier one exact, so go by `earlier` rather than by what the last call left behind.
    """

    name: ClassVar[str]
    history: ClassVar[int] = 2  # the most pictures in `earlier`
    uses_copy: ClassVar[bool] = True
    uses_motion: ClassVar[bool] = True  # if not, no vectors are searched for where none were sent
    # Whether its result counts outside the lost blocks too. In H.264 it is then also given the
    # pictures that lost nothing, but were predicted from a concealed one.
    whole_picture: ClassVar[bool] = False

    def __init__(self, /, **settings: object) -> None:
        options = self.options()
        self.settings = {name: options[name].check(value) for name, value in settings.items()}

    @classmethod
    def options(cls) -> dict[str, Option[Any]]:
        return declared_options(cls)

    def conceal(self, damaged: DamagedPicture) -> Sequence[NDArray[Any]]:
        """The picture's planes, as numbers of any type, which are rounded and held to 0..255."""
        raise NotImplementedError(f"{self.name} must define conceal()")


def unknown_vectors(grid: tuple[int, ...]) -> Motion:
    """For the picture before, the picture itself, and the one after."""
    return np.full((3, *grid, 2), np.nan, np.float32)


def apply(method: Concealment, damaged: DamagedPicture) -> Planes:
    """What a method makes of a picture, checked, and confined to the lost blocks."""
    is_ours = type(method).__module__.startswith(f"{__package__}.")
    result = method.conceal(damaged if is_ours else _guarded(damaged))
    planes = result if is_ours else _checked(result, damaged.planes, method.name)
    if method.whole_picture:
        return planes
    return [
        np.where(damaged.holes(index), plane, damaged.planes[index])
        for index, plane in enumerate(planes)
    ]


def _guarded(damaged: DamagedPicture) -> DamagedPicture:
    """Rivals read the same arrays, so a user's method gets its own or locked ones."""

    def locked(array: NDArray[Any]) -> NDArray[Any]:
        view = array.view()
        view.flags.writeable = False
        return view

    return replace(
        damaged,
        planes=[plane.copy() for plane in damaged.planes],
        lost=locked(damaged.lost),
        earlier=[[locked(plane) for plane in planes] for planes in damaged.earlier],
        bit_errors=None if damaged.bit_errors is None else locked(damaged.bit_errors),
        undither=lambda: deepcopy(damaged.copy),
    )


def _checked(result: object, like: Planes, name: str) -> list[Plane]:
    shapes = [plane.shape for plane in like]
    planes = [np.asarray(each) for each in result] if isinstance(result, list | tuple) else None
    if planes is None or [plane.shape for plane in planes] != shapes:
        given = [plane.shape for plane in planes] if planes else type(result).__name__
        raise StreamditherError(f"{name} must return a list of planes shaped {shapes}, not {given}")
    if any(plane.dtype.kind not in "iuf" or np.isnan(plane).any() for plane in planes):
        raise StreamditherError(f"{name} returned samples that are not numbers")
    rounded = (np.rint(plane) if plane.dtype.kind == "f" else plane for plane in planes)
    return [np.clip(plane, 0, 255).astype(np.uint8, order="C") for plane in rounded]
