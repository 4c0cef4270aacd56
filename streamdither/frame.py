"""What flows between nodes: frames or packets, and the description of the clip they belong to."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Motion = NDArray[np.float32]  # (rows, columns, 2): pixels down and across; NaN where unknown
Rgb = tuple[int, int, int]
ColourMatrix = Literal["bt601", "bt709", "bt2020"]
ChromaSiting = Literal["left", "centre", "top-left"]

BLOCK = 16  # luma pixels along the side of a block, as in a macroblock
DEFAULT_RATE = Fraction(25)
# By their numbers in ITU-T H.273. FCC (4) and SMPTE 240M (7) are within 1% of their neighbours.
MATRIX_BY_CODE: dict[int, ColourMatrix] = {
    1: "bt709",
    4: "bt601",
    5: "bt601",
    6: "bt601",
    7: "bt709",
    9: "bt2020",
    10: "bt2020",
}


class Format(StrEnum):
    """How a frame's planes hold its picture. Every sample is one byte."""

    GREY = "grey"  # one plane, 0 black to 255 white
    YUV420 = "yuv420"  # Y, then U and V at half the size, rounded up
    RGB = "rgb"  # one plane of height x width x 3
    INDEXED = "indexed"  # one plane of indices into the frame's palette


@dataclass(frozen=True)
class Colour:
    """What the samples of a YUV frame mean. The other formats are always full range."""

    matrix: ColourMatrix = "bt601"
    full_range: bool = False


class Box(NamedTuple):
    """A rectangle of a frame, in pixels."""

    left: int
    top: int
    width: int
    height: int

    def slices(self, subsampling: int = 1) -> tuple[slice, slice]:
        """Its rows and columns in a plane; chroma planes have a subsampling of 2."""
        return (
            slice(self.top // subsampling, -(-(self.top + self.height) // subsampling)),
            slice(self.left // subsampling, -(-(self.left + self.width) // subsampling)),
        )


@dataclass(frozen=True, eq=False)
class Region:
    """A part of a frame, as a grid of square blocks. Those at the far edges may overhang."""

    blocks: Mask
    side: int = BLOCK  # in pixels of the frame's first plane

    def pixels(self, shape: tuple[int, ...], subsampling: int = 1) -> Mask:
        """The region as a mask for a plane of `shape`; chroma planes have a subsampling of 2."""
        rows, columns = (np.arange(length) * subsampling // self.side for length in shape[:2])
        return self.blocks.take(columns, axis=1).take(rows, axis=0)


@dataclass(frozen=True)
class Halftoning:
    """How a frame's dots were made, which spares the inverse from guessing."""

    method: str
    levels: int = 2  # in each plane, evenly spaced from 0 to 255
    dot_size: int = 1
    codes: tuple[int, ...] | None = None  # a device's for the palette's entries, if not 0, 1, 2...
    channels: Literal["cmyk", "rgb565"] | None = None  # where the pixels alone do not show it


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture. Several nodes may read it at once, so its planes are never written."""

    planes: tuple[Plane, ...]
    format: Format
    number: int = 0
    time: Fraction = Fraction(0)  # seconds
    duration: Fraction = 1 / DEFAULT_RATE
    colour: Colour = field(default_factory=Colour)
    palette: Plane | None = None  # (N, 3) RGB, for Format.INDEXED
    alpha: Plane | None = None
    halftoning: Halftoning | None = None
    damage: Region | None = None  # where the pixels are known to be wrong
    wanted: Region | None = None  # all that later nodes will read; None is everything
    undithered: Plane | None = None  # how much of each pixel an inverse replaced, from 0 to 255

    def __post_init__(self) -> None:
        # numba compiles anew for strided and for read-only arrays, so frames hold neither.
        planes = tuple([p if p.flags.carray else np.array(p, order="C") for p in self.planes])
        object.__setattr__(self, "planes", planes)

    @property
    def width(self) -> int:
        return int(self.planes[0].shape[1])

    @property
    def height(self) -> int:
        return int(self.planes[0].shape[0])

    def subsampling(self, plane: int) -> int:
        """How many pixels, each way, share one sample of that plane."""
        return 2 if plane else 1


@dataclass(frozen=True, eq=False)
class Packets:
    """The NAL units, without start codes, that are sent in one frame's time. There may be none."""

    units: tuple[bytes, ...]
    number: int = 0
    time: Fraction = Fraction(0)
    duration: Fraction = 1 / DEFAULT_RATE
    decode_time: Fraction | None = None  # only where pictures are sent out of order
    stamped: bool = False  # the time is a container's or a link's own, and not a count
    hidden: bool = False  # an edit list has the picture decoded, and not shown

    @property
    def send_time(self) -> Fraction:
        """When it is sent and decoded, which may be before it is shown."""
        return self.time if self.decode_time is None else self.decode_time


class Silence(Packets):
    """A link has brought nothing up to this time. It goes only to nodes that need a steady pace."""


class CutOff(Silence):
    """A file has ended early. Its last frame should have had this time."""


@dataclass(frozen=True)
class Origin:
    """The stretch of a file that a clip came from, where a sink finds its sound and subtitles."""

    path: Path
    start: Fraction = Fraction(0)  # the time in the file that is the clip's time zero
    duration: Fraction | None = None
    retimed: bool = False  # the clip plays at another speed, so those no longer fit it


@dataclass(frozen=True)
class Clip:
    """What is known of a port's frames before the first one comes."""

    width: int
    height: int
    format: Format
    rate: Fraction = DEFAULT_RATE  # nominal; each frame has its own time
    length: int | None = None  # frames, as far as the container's word can be trusted
    colour: Colour = field(default_factory=Colour)
    pixel_aspect: Fraction = Fraction(1)
    has_alpha: bool = False
    still: bool = False  # a single image
    live: bool = False  # frames come in their own time, and cannot be asked for again
    halftoning: Halftoning | None = None
    fragile: str | None = None  # why every bit of the pixels must survive, if it must
    marked: bool = False  # it bears a mark that scaling would destroy
    origin: Origin | None = None
    sample: Callable[[int], Iterator[Frame]] | None = None  # up to N frames from across the clip
    dpi: float | None = None  # across; down, it is this times the pixel aspect
    within_bars: Box | None = None  # where the picture is, if bars were put around it
    chroma_siting: ChromaSiting = "left"  # of 4:2:0, among its four pixels
    plays: int | None = None  # how often an animation plays; 0 is for ever


@dataclass(frozen=True)
class Needs:
    """What the outputs ask of the nodes before them. It goes upstream, as a Clip comes down."""

    opaque: bool = False  # transparency would be lost
    even_size: bool = False  # an odd side would be padded
    steady_pace: bool = False  # frames are awaited in real time, even while a link is down
    covered_start: bool = False  # a stretch opens with what is on screen, even if that came earlier

    def __and__(self, other: "Needs") -> "Needs":
        """What suits two branches."""
        return Needs(
            self.opaque and other.opaque,
            self.even_size or other.even_size,
            self.steady_pace or other.steady_pace,
            self.covered_start or other.covered_start,
        )
