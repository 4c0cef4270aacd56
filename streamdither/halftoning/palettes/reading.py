"""Palettes by name, as inline hex, and from files. A palette is (N, 3) RGB, in the order given."""

import itertools
import os
import re
from pathlib import Path

import numpy as np

from streamdither.errors import StreamditherError, unknown
from streamdither.frame import Plane
from streamdither.halftoning.grids import LONGEST_QUOTE
from streamdither.io.formats import format_of
from streamdither.textfile import fold, read_lines

MAX_COLOURS = 256

# The e-paper and console palettes are in the order of their hardware's indices.
PALETTES = {
    "game-boy": "0f380f 306230 8bac0f 9bbc0f",
    "cga": "000 5ff f5f fff",
    "ega": "000 00a 0a0 0aa a00 a0a a50 aaa 555 55f 5f5 5ff f55 f5f ff5 fff",
    "pico-8": "000000 1d2b53 7e2553 008751 ab5236 5f574f c2c3c7 fff1e8"
    " ff004d ffa300 ffec27 00e436 29adff 83769c ff77a8 ffccaa",
    "web-safe": " ".join(map("".join, itertools.product("0369cf", repeat=3))),
    "e-paper": "000 fff 0f0 00f f00 ff0 ff8000",
    "e-paper-6": "000 fff ff0 f00 00f 0f0",
    "e-paper-red": "000 fff f00",
    "e-paper-yellow": "000 fff ff0",
}

HEX = re.compile(r"(?:#|0x|\$)?(?:(?:ff)?([0-9a-f]{6})|([0-9a-f]{3}))")
DECIMAL = re.compile(r"[-+]?\d+(\.0*)?")
SEPARATOR = re.compile(r"""[\s,;"']+""")
COMMENT = re.compile(r"//|(^|\s);|#(\s|#|$)")  # a # that touches a word starts a colour
GIMP_HEADER = re.compile(r"#|(name|columns|channels)\s*:")
RIFF_HEADER_BYTES = 24
RAW_PALETTE_BYTES = (48, 192, 768)


def load_palette(source: str) -> Plane:
    """From a palette's name, a file's name, or hex colours."""
    names = {name.replace("-", ""): name for name in PALETTES}
    if name := names.get(fold(source).replace("-", "")):
        return _palette(_hex_colours(PALETTES[name]), name)
    path = Path(source)
    if os.path.exists(source) or path.suffix or "/" in source:  # noqa: PTH110 (Path's may raise)
        return _palette(_read_colours(path), source)
    if not re.search("[#, ]", source) and not HEX.fullmatch(source.lower()):
        raise unknown("palette", source, PALETTES)
    return _palette(_hex_colours(" ".join(map(_named_as_hex, _words(source)))), "the palette")


def palette_as_text(colours: object) -> str:
    """Inline hex for a list of hex colours, or for rows of R, G and B."""
    if isinstance(colours, list | tuple) and all(isinstance(each, str) for each in colours):
        return ",".join(colours) + ","
    try:
        rows = np.asarray(colours)
    except ValueError:  # ragged
        rows = np.empty(0)
    if rows.dtype.kind not in "iu" or rows.shape[1:] != (3,) or np.any((rows < 0) | (rows > 255)):
        raise StreamditherError(
            "expected a name, a file, hex colours, or rows of R, G and B as whole numbers to 255"
        )
    return rows.astype(np.uint8).tobytes().hex(",", 3) + ","


def distinct_colours(pixels: Plane) -> Plane:
    """Of (N, 3) pixels, in the order of their first appearance."""
    codes = pixels @ np.array([1 << 16, 1 << 8, 1], np.int32)
    return pixels[np.sort(np.unique(codes, return_index=True)[1])]


def _palette(colours: bytes, what: str) -> Plane:
    if not 2 <= (count := len(colours) // 3) <= MAX_COLOURS:
        held = "1 colour" if count == 1 else f"{count} colours"
        raise StreamditherError(f"{what} has {held}; a palette needs 2 to {MAX_COLOURS}")
    return np.frombuffer(colours, np.uint8).reshape(count, 3).copy()


def _hex_colours(text: str, place: str = "") -> bytes:
    colours = b""
    for word in _words(text):
        if not (written := HEX.fullmatch(word)):
            raise StreamditherError(f"{place}{word[:LONGEST_QUOTE]!r} is not a colour like #ff8000")
        colours += bytes.fromhex(written[1] or "".join(2 * digit for digit in written[2]))
    return colours


def _named_as_hex(word: str) -> str:
    """A CSS colour's name becomes its hex, and any other word stays."""
    if not word.isalpha() or HEX.fullmatch(word):
        return word
    from PIL import ImageColor

    return bytes(ImageColor.getrgb(word)).hex() if word in ImageColor.colormap else word


def _words(text: str) -> list[str]:
    return [word for word in SEPARATOR.split(text.lower()) if word]


def _read_colours(path: Path) -> bytes:
    if format_of(path).pillow:
        from streamdither.io.read.image_files import explaining_image, open_image

        with explaining_image(path), open_image(path) as image:
            pixels = np.asarray(image.convert("RGBA")).reshape(-1, 4)
        return distinct_colours(pixels[pixels[:, 3] > 0, :3]).tobytes()
    if (colours := _binary_colours(path)) is not None:
        return colours
    lines = [(f"{path}, line {n}: ", line) for n, line in read_lines(path, COMMENT) if _words(line)]
    title = _words(lines[0][1]) if lines else []
    if title == ["jasc-pal"]:
        return _jasc_colours(lines)
    if title == ["gimp", "palette"] or path.suffix.lower() == ".gpl":
        body = lines[1:] if title == ["gimp", "palette"] else lines
        lines = [(place, line) for place, line in body if not GIMP_HEADER.match(line.lower())]
        return b"".join(_decimal_colour(line, place) for place, line in lines)
    return b"".join(
        _decimal_colour(line, place) if _is_decimal(line) else _hex_colours(line, place)
        for place, line in lines
    )


def _binary_colours(path: Path) -> bytes | None:
    """A `.pal` file may also be Microsoft's RIFF, or bare RGB bytes as emulators have them."""
    if path.suffix.lower() != ".pal" or not os.path.isfile(path):  # noqa: PTH113
        return None
    with path.open("rb") as file:
        data = file.read(RIFF_HEADER_BYTES + 4 * MAX_COLOURS + 4)
    if data[:4] == b"RIFF" and data[8:16] == b"PAL data":
        count = int.from_bytes(data[RIFF_HEADER_BYTES - 2 : RIFF_HEADER_BYTES], "little")
        entries = bytearray(data[RIFF_HEADER_BYTES:][: 4 * count])
        if len(entries) < 4 * min(count, MAX_COLOURS + 1):
            raise StreamditherError(f"{path} is cut short; it should hold {count} colours")
        del entries[3::4]  # flags
        return bytes(entries)
    is_text = re.match(rb"[\xef\xbb\xbf\xfe\xff]{0,3}[\s -~]{8}", data.replace(b"\0", b""))
    return data if len(data) in RAW_PALETTE_BYTES and not is_text else None


def _jasc_colours(lines: list[tuple[str, str]]) -> bytes:
    """The title, a version, the count, then the colours."""
    place, count = lines[min(2, len(lines) - 1)]
    colours = lines[3:]
    if _words(count) != [str(len(colours))]:
        raise StreamditherError(
            f"{place}the count of colours is {count[:LONGEST_QUOTE]!r}, but {len(colours)} follow"
        )
    return b"".join(_decimal_colour(line, place) for place, line in colours)


def _is_decimal(line: str) -> bool:
    words = _words(line)
    return len(words) == 3 and all(len(word) < 6 and DECIMAL.fullmatch(word) for word in words)


def _decimal_colour(line: str, place: str) -> bytes:
    """R, G and B. A name or an opacity may follow."""
    words = _words(line)[:3]
    if len(words) < 3 or not all(map(DECIMAL.fullmatch, words)):
        raise StreamditherError(f"{place}expected R, G and B, not {line[:LONGEST_QUOTE]!r}")
    for word in words:
        if not 0 <= float(word) <= 255:
            raise StreamditherError(f"{place}{word[:LONGEST_QUOTE]} is not from 0 to 255")
    return bytes(int(float(word)) for word in words)
