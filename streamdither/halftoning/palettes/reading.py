"""Palettes by name, inline, and from files. Their colours keep the order that was given."""

import itertools
import logging
import os
import re
from pathlib import Path

import numpy as np

from streamdither.arrays import frame_of
from streamdither.errors import StreamditherError, unknown
from streamdither.frame import Plane
from streamdither.halftoning.palettes.binary_forms import binary_colours
from streamdither.halftoning.palettes.swatch import DevicePalette, Swatch, swatches_of
from streamdither.halftoning.palettes.text_forms import (
    HEX,
    NotAColourError,
    listed_swatches,
    text_swatches,
)
from streamdither.io.formats import format_of
from streamdither.textfile import NotTextError, fold

log = logging.getLogger(__name__)

FILE_FORMS = (
    "lines of hex, rgb() or R G B, CSV with a header such as r,g,b or name,hex,"
    " .gpl, .pal, .act, .ase, or an image"
)
# The e-paper palettes have the codes of Waveshare's drivers. The six-colour panel skips 4.
PALETTES = {
    "game-boy": "0f380f 306230 8bac0f 9bbc0f",
    "cga": "000 5ff f5f fff",
    "ega": "000 00a 0a0 0aa a00 a0a a50 aaa 555 55f 5f5 5ff f55 f5f ff5 fff",
    "pico-8": "000000 1d2b53 7e2553 008751 ab5236 5f574f c2c3c7 fff1e8"
    " ff004d ffa300 ffec27 00e436 29adff 83769c ff77a8 ffccaa",
    "web-safe": " ".join(map("".join, itertools.product("0369cf", repeat=3))),
    "e-paper": "000 fff 0f0 00f f00 ff0 ff8000",
    "e-paper-6": "000=0 fff=1 ff0=2 f00=3 00f=5 0f0=6",
    "e-paper-4": "000 fff ff0 f00",
    "e-paper-red": "000 fff f00",
    "e-paper-yellow": "000 fff ff0",
}


def read_palette(source: str) -> DevicePalette:
    """From a palette's name, a file's name, or a list of colours."""
    names = {name.replace("-", ""): name for name in PALETTES}
    if name := names.get(fold(source).replace("-", "")):
        return DevicePalette.of(listed_swatches(PALETTES[name]), name)
    path = Path(source)
    looks_like_a_file = (path.suffix or "/" in source) and not re.match(r"(?i).*rgba?\(", source)
    if os.path.exists(source) or looks_like_a_file:  # noqa: PTH110 (Path's may raise)
        try:
            return DevicePalette.of(_swatches_in(path), source)
        except (NotAColourError, NotTextError) as error:
            raise StreamditherError(f"{error}; a palette may be {FILE_FORMS}") from None
    if not re.search("[#, ]", source) and not HEX.fullmatch(source.lower()):
        raise unknown("palette", source, PALETTES)
    if _resembles_decimals(source):
        log.warning("each of the palette's numbers is read as a hex colour; write rgb(R,G,B)")
    return DevicePalette.of(listed_swatches(source, css_names=True), "the palette")


def load_palette(source: str) -> Plane:
    """Only the colours that are written, as (N, 3) RGB."""
    return read_palette(source).written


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


def _swatches_in(path: Path) -> list[Swatch]:
    if format_of(path).pillow:
        return swatches_of(distinct_colours(_visible_pixels(path)).tobytes())
    colours = binary_colours(path)
    return text_swatches(path) if colours is None else swatches_of(colours)


def _visible_pixels(path: Path) -> Plane:
    """As (N, 3) RGB. Pillow's own conversion would clip 16-bit grey, and not scale it."""
    from streamdither.io.read.image_files import explaining_image, open_image

    with explaining_image(path), open_image(path) as image:
        frame = frame_of(image)
    samples = np.broadcast_to(np.atleast_3d(frame.planes[0]), (frame.height, frame.width, 3))
    return samples.reshape(-1, 3) if frame.alpha is None else samples[frame.alpha > 0]


def _resembles_decimals(text: str) -> bool:
    """As 255,255,255 does. The greys 000, 111 and 222 are likelier to be meant as hex."""
    words = text.replace(",", " ").replace(";", " ").split()
    are_bytes = all(re.fullmatch("[0-9]{3}", word) and int(word) <= 255 for word in words)
    return are_bytes and len(words) % 3 == 0 and any(len(set(word)) > 1 for word in words)
