"""A palette's entries, each with what it looks like and what is written for it."""

from typing import NamedTuple, Self

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Plane
from streamdither.limits import MAX_COLOURS


class Swatch(NamedTuple):
    measured: bytes  # R, G and B as the device shows them, which the dither works with
    written: bytes | None = None  # the colour that the device must be sent, if it is another
    code: int | None = None  # or the number, if it is not the entry's place


class DevicePalette(NamedTuple):
    """Swatches as columns. The colours are (N, 3) RGB."""

    measured: Plane
    written: Plane
    codes: tuple[int, ...] | None = None

    @classmethod
    def of(cls, swatches: list[Swatch], name: str) -> Self:
        if not 2 <= (count := len(swatches)) <= MAX_COLOURS:
            held = "1 colour" if count == 1 else f"{count} colours"
            raise StreamditherError(f"{name} has {held}; a palette needs 2 to {MAX_COLOURS}")
        codes = tuple(each.code for each in swatches if each.code is not None)
        if 0 < len(codes) < count:
            raise StreamditherError(
                f"{name} has codes for {len(codes)} of its {count} colours; give all or none"
            )
        measured = np.array([list(each.measured) for each in swatches], np.uint8)
        written = np.array([list(each.written or each.measured) for each in swatches], np.uint8)
        return cls(measured, written, codes or None)


def swatches_of(triples: bytes) -> list[Swatch]:
    return [Swatch(triples[at : at + 3]) for at in range(0, len(triples), 3)]
