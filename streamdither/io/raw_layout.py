"""How the frames of a raw .yuv file are laid out. It has no header, so its name usually tells."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Self

USUAL_PIXEL_FORMAT = "yuv420p"
PIXEL_FORMATS = (
    *(
        planes + depth
        for planes in ("yuv420p", "yuv422p", "yuv444p", "gray")
        for depth in ("", "10le", "12le", "16le")
    ),
    *("nv12", "uyvy422", "yuyv422"),
)
CIF_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "sif": (352, 240),
    "cif": (352, 288),
    "4cif": (704, 576),
}
CIF_RATE = Fraction(30)  # that of the standard test sequences
WIDTHS_BY_LINES = {"720": 1280, "1080": 1920, "2160": 3840}
FASTEST_BARE_RATE = 120  # a larger number after the size counts frames, or is the 420 of 4:2:0

_NUMBER = r"\d{1,3}(?:\.\d+)?"
_SIZE = re.compile(rf"(?<!\d)(\d{{2,5}})x(\d{{2,5}})(?!\d)(?:[_@p-]({_NUMBER})(?![\d.]|_?bit|b))?")
_LINES = re.compile(rf"(?<![\dx])({'|'.join(WIDTHS_BY_LINES)})p_?({_NUMBER}(?![\d.]|_?bit|b))?")
_CIF = re.compile(rf"(?<![^\W_])({'|'.join(CIF_SIZES)})(?![^\W_])")
_NTSC_POINT = re.compile(r"(?<=\D23)_(?=976|98)|(?<=\D29)_(?=97)|(?<=\D59)_(?=94)")  # as in 29_97
_RATE = re.compile(rf"(?<![\d.])({_NUMBER})_?(?:fps|hz)")
_DEPTH = re.compile(
    r"(?:(?<=4[024]{2}p)(?=1[026](?![\dx.]|_?fps|_?hz))|(?<!\d)(?=\d\d(?:_?bit|[lb]e(?![a-z])|b(?![a-z]))))"
    r"(10|12|16)(be)?"
)
# A bare 400 is more likely to count frames.
_CHROMA = re.compile(r"(?:yuv|bit_|[_-][pi]|[_-](?!400))(400|422|444)(?![\dx])")
# Several are as long as planar 4:2:0, so only the name keeps them from being read as that.
_FOURCC = re.compile(
    r"(?<![a-z])(nv12|nv21|nv16|nv24|yv12|yv16|yv24|p010|uyvy|yuyv|yuy2|yvyu)(?:422|le)?(?![^\W_])"
)
_FFMPEG_NAMES = {"uyvy": "uyvy422", "yuyv": "yuyv422", "yuy2": "yuyv422"}


@dataclass(frozen=True)
class RawLayout:
    """None is whatever has not been stated."""

    size: tuple[int, int] | None = None
    rate: Fraction | None = None
    pixel_format: str | None = None

    @classmethod
    def named_by(cls, path: Path) -> Self:
        """As in foreman_cif, BasketballPass_416x240_50, or Tango_3840x2160_60fps_10bit_420."""
        name, size, rate = _NTSC_POINT.sub(".", path.stem.lower()), None, None
        if found := _SIZE.search(name):
            size, rate = (int(found[1]), int(found[2])), _bare_rate(found[3])
        elif found := _LINES.search(name):
            size, rate = (WIDTHS_BY_LINES[found[1]], int(found[1])), _bare_rate(found[2])
        elif found := _CIF.search(name):
            size, rate = CIF_SIZES[found[1]], CIF_RATE
        if found := _RATE.search(name):
            rate = Fraction(found[1])
        return cls(size, rate or None, _pixel_format_in(name))

    def __or__(self, other: "RawLayout") -> "RawLayout":
        """This one, with its gaps filled from the other."""
        return RawLayout(
            self.size or other.size,
            self.rate or other.rate,
            self.pixel_format or other.pixel_format,
        )


def _bare_rate(number: str | None) -> Fraction | None:
    return Fraction(number) if number and float(number) <= FASTEST_BARE_RATE else None


def _pixel_format_in(name: str) -> str | None:
    """It may be one that we do not read."""
    if fourcc := _FOURCC.search(name):
        return _FFMPEG_NAMES.get(fourcc[1], fourcc[1])
    chroma, depth = _CHROMA.search(name), _DEPTH.search(name)
    if not (chroma or depth):
        return None
    planes = f"yuv{chroma[1]}p".replace("yuv400p", "gray") if chroma else USUAL_PIXEL_FORMAT
    return f"{planes}{depth[1]}{depth[2] or 'le'}" if depth else planes
