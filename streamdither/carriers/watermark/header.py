"""What a receiver must know of a copy to unpack it, in twenty bits. See docs/formats.md."""

from dataclasses import dataclass
from typing import Self

from streamdither.errors import StreamditherError
from streamdither.frame import Halftoning

VERSION = 1
HEADER_BITS = 20
LARGEST_SHRINK = 8

# A method's code is its place here, so this list only ever grows, at its end, to 32 names.
METHODS = (
    "matrix",
    "mask",
    "floyd-steinberg",
    "false-floyd-steinberg",
    "jarvis-judice-ninke",
    "stucki",
    "atkinson",
    "burkes",
    "sierra",
    "two-row-sierra",
    "sierra-lite",
    "one-dimensional",
    "bayer-2",
    "bayer-4",
    "bayer-8",
    "bayer-16",
    "freitas",
    "clustered-dot",
    "blue-noise",
    "threshold",
    "random",
)


@dataclass(frozen=True)
class Header:
    """Describes a copy. Its size and planes follow from the picture that carries it."""

    shrink: int
    halftoning: Halftoning
    has_colour: bool

    @property
    def bits_per_dot(self) -> int:
        return (self.halftoning.levels - 1).bit_length()

    def to_bits(self) -> int:
        method = self.halftoning.method
        return (
            VERSION
            | (self.shrink.bit_length() - 1) << 3
            | self.has_colour << 6
            | (self.halftoning.levels - 1) << 7
            | (METHODS.index(method) if method in METHODS else 0) << 15
        )

    @classmethod
    def from_bits(cls, bits: int) -> Self:
        version, shrink, levels = bits & 7, 1 << (bits >> 3 & 7), (bits >> 7 & 255) + 1
        if version > VERSION:
            raise StreamditherError(
                f"the copy has format version {version}, and this release reads up to {VERSION};"
                " upgrade streamdither"
            )
        if version == 0 or shrink > LARGEST_SHRINK or levels < 2:
            raise StreamditherError("the copy's header is not valid; protect the video again")
        code = bits >> 15 & 31
        method = METHODS[code if code < len(METHODS) else 0]
        return cls(shrink, Halftoning(method, levels), bool(bits >> 6 & 1))
