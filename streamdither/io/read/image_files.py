"""The one way to open an image with Pillow: only formats in our table, and within our limits."""

import struct
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from PIL import Image, ImageFile

from streamdither.errors import StreamditherError, blaming
from streamdither.io.formats import FORMATS
from streamdither.io.read.endings import whole_part_of_webp
from streamdither.limits import check_frame_size

# Pillow has these at hand. The first other one that it tries makes it import some forty modules.
PRELOADED = ("PNG", "JPEG", "GIF", "BMP", "PPM")
PLUGINS = tuple(dict.fromkeys([*PRELOADED, *(each.pillow for each in FORMATS if each.pillow)]))
PILLOW_FAULTS = (OSError, SyntaxError, ValueError, EOFError, TypeError, KeyError, struct.error)

_pillow_settings = threading.RLock()


def identify(file: Path | IO[bytes]) -> Image.Image:
    """Left to itself, Pillow would hand a misnamed EPS file to Ghostscript."""
    Image.preinit()
    return Image.open(file, formats=PLUGINS)


@contextmanager
def our_limits(*, truncated: bool = False) -> Iterator[None]:
    """Pillow's limits are globals of the whole program, so change them only while we read."""
    with _pillow_settings:
        theirs = Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES
        Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = None, truncated
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # on odd tags
                yield
        finally:
            Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = theirs


@contextmanager
def open_image(path: Path, *, truncated: bool = False) -> Iterator[Image.Image]:
    file = whole_part_of_webp(path) or path
    with our_limits(truncated=truncated), identify(file) as image:
        with blaming(str(path)):
            check_frame_size(*image.size)
        yield image


@contextmanager
def explaining_image(path: Path) -> Iterator[None]:
    """Pillow decodes lazily, so this must cover the use of an image too."""
    try:
        yield
    except StreamditherError:
        raise
    except PILLOW_FAULTS as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or not an image"
        raise StreamditherError(f"cannot read {path}: {cause}") from error
