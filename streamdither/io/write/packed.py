"""Dots as a display's or a printer's memory holds them: bare, as XBM, or as an array in C."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame, Halftoning, Plane
from streamdither.io.write.writer import BitLayout, OutputSpec, Writer, only_frame
from streamdither.picture.convert import convert
from streamdither.picture.light import darkest_first
from streamdither.picture.palette import palette_of_dots

CMYK_BITS = (3, 2, 1, 0)  # of an index; each is clear where its ink is
BYTES_A_LINE = 16


class PackedWriter(Writer):
    """Frames end to end, with no header."""

    def __init__(self, spec: OutputSpec) -> None:
        super().__init__(spec)
        clip, arrangement = spec.clip, spec.layout.arrangement
        if _is_rgb565(clip.halftoning):
            if arrangement != "rows":
                raise StreamditherError(f"RGB565 goes in rows; leave out --layout {arrangement}")
        elif clip.format not in (Format.GREY, Format.INDEXED) and arrangement != "grey8":
            raise StreamditherError(
                f"{spec.suffix} holds grey levels, palette indices or RGB565; dither to grey or"
                " a palette, or give --channels rgb565"
            )

    def write(self, frames: Iterator[Frame]) -> None:
        with self.spec.file.open("wb") as file:
            for frame in frames:
                file.write(packed(frame, self.spec.layout))


class CArrayWriter(PackedWriter):
    """A header with the size as macros, and an array that has a row for each frame of a clip."""

    def write(self, frames: Iterator[Frame]) -> None:
        first, second = next(frames), next(frames, None)
        name, layout = _identifier(self.spec), self.spec.layout
        word = 2 if _is_rgb565(first.halftoning) else 1
        length = len(packed(first, layout)) // word
        shape = f"[{length}]" if second is None else f"[][{length}]"
        with self.spec.file.open("w", newline="\n") as file:
            file.write(
                "#pragma once\n#include <stdint.h>\n\n"
                f"#define {name.upper()}_WIDTH {first.width}\n"
                f"#define {name.upper()}_HEIGHT {first.height}\n\n"
                f"static const uint{8 * word}_t {name}_bits{shape}\n"
                "#ifdef PROGMEM\nPROGMEM\n#endif\n= {\n"
            )
            count = 1
            if second is None:
                file.write(_as_c(packed(first, layout), word))
            else:
                for count, frame in enumerate(chain([first, second], frames), 1):
                    file.write(f"{{ /* {count} */\n{_as_c(packed(frame, layout), word)}}},\n")
            file.write(f"}};\n\n#define {name.upper()}_FRAMES {count}\n")


class XbmWriter(Writer):
    """X11's bitmap: the leftmost dot is in the lowest bit, and a set bit is black."""

    def write(self, frames: Iterator[Frame]) -> None:
        frame, name = only_frame(frames, self.spec), _identifier(self.spec)
        grey = convert(frame, Format.GREY).planes[0]
        if not np.isin(grey, (0, 255)).all():
            raise StreamditherError("XBM holds only black and white; write .h or .png")
        dots = grey == (255 if self.spec.layout.invert else 0)
        rows = _in_rows(dots.view(np.uint8), 1, low_first=self.spec.layout.bit_order != "msb")
        self.spec.file.write_text(
            f"#define {name}_width {frame.width}\n#define {name}_height {frame.height}\n"
            f"static unsigned char {name}_bits[] = {{\n{_as_c(rows.tobytes())[:-2]} }};\n",
            newline="\n",
        )


def packed(frame: Frame, layout: BitLayout) -> bytes:
    """Each row or page starts on a byte, and bits that are left over are clear."""
    in_pages = layout.arrangement == "pages"
    low_first = layout.bit_order == "lsb" if layout.bit_order else in_pages
    if _is_rgb565(frame.halftoning):
        red, green, blue = np.moveaxis(frame.planes[0].astype(np.uint16), 2, 0)
        words = red >> 3 << 11 | green >> 2 << 5 | blue >> 3
        order = "<u2" if low_first else ">u2"
        return np.asarray(~words if layout.invert else words, order).tobytes()
    if layout.arrangement == "grey8":
        planes, bits = [convert(frame, Format.GREY).planes[0]], 8
    elif layout.arrangement == "planes":
        planes, bits = _bare_of_each_ink(frame), 1
    else:
        codes, bits = _codes(frame)
        planes = [codes]
    if in_pages and bits > 1:
        raise StreamditherError("a page holds one bit for each dot; dither to two levels")
    if layout.invert:
        planes = [plane ^ np.uint8((1 << bits) - 1) for plane in planes]
    if in_pages:
        return _in_rows(planes[0].T, bits, low_first).T.tobytes()
    return b"".join(_in_rows(plane, bits, low_first).tobytes() for plane in planes)


def _is_rgb565(halftoning: Halftoning | None) -> bool:
    return halftoning is not None and halftoning.channels == "rgb565"


def _indices(frame: Frame) -> tuple[Plane, int]:
    """Each dot's place in the palette or among the greys, and how many places there are."""
    if frame.palette is not None:
        return frame.planes[0], len(frame.palette)
    count = frame.halftoning.levels if frame.halftoning else 256
    return ((frame.planes[0] * np.uint16(count - 1) + 127) // 255).astype(np.uint8), count


def _codes(frame: Frame) -> tuple[Plane, int]:
    """What the device calls each dot, and the bits that this takes."""
    values, count = _indices(frame)
    if frame.halftoning and (codes := frame.halftoning.codes):
        values, count = np.array(codes, np.uint8)[values], max(codes) + 1
    return values, next(bits for bits in (1, 2, 4, 8) if count <= 1 << bits)


def _bare_of_each_ink(frame: Frame) -> list[Plane]:
    """0 where the ink goes, as for black in a plain bitmap. The lightest colour is the paper."""
    indices, count = _indices(frame)
    if frame.halftoning and frame.halftoning.channels == "cmyk":
        return [(indices >> bit & 1).astype(np.uint8) for bit in CMYK_BITS]
    if (palette := palette_of_dots(frame)) is None:
        raise StreamditherError("--layout planes needs a halftone, whose colours are the inks")
    paper = darkest_first(palette)[-1]
    return [(indices != ink).view(np.uint8) for ink in range(count) if ink != paper]


def _in_rows(values: Plane, bits: int, low_first: bool) -> Plane:
    per_byte = 8 // bits
    values = np.pad(values, ((0, 0), (0, -values.shape[1] % per_byte)))
    rows = np.zeros((len(values), values.shape[1] // per_byte), np.uint8)
    for place in range(per_byte):
        rows |= values[:, place::per_byte] << bits * (place if low_first else per_byte - 1 - place)
    return rows


def _identifier(spec: OutputSpec) -> str:
    """The file's name, as near as C allows."""
    name = "_".join(re.findall("[A-Za-z0-9]+", spec.name.stem))
    return name if name[:1].isalpha() else f"image_{name}".rstrip("_")


def _as_c(data: bytes, word: int = 1) -> str:
    lines = (data[at : at + BYTES_A_LINE] for at in range(0, len(data), BYTES_A_LINE))
    return "".join(f"  0x{line.hex(' ', word).replace(' ', ', 0x')},\n" for line in lines)
