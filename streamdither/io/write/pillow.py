"""Frames as Pillow images, in the smallest mode that holds them exactly."""

from io import BytesIO
from typing import Any

import numpy as np
from PIL import Image

from streamdither.arrays import array_of
from streamdither.frame import Clip, Format, Frame, Plane
from streamdither.io.write.encodings import JPEG_QUALITY
from streamdither.limits import MAX_COLOURS
from streamdither.picture.colour import FULL_RANGE
from streamdither.picture.convert import convert
from streamdither.picture.palette import indexed

BLACK_AND_WHITE = {(0, 0, 0), (255, 255, 255)}
MOST_PACKED_COLOURS = 16  # with more, a pixel takes a whole byte


def dpi_setting(clip: Clip) -> dict[str, Any]:
    """For `Image.save`."""
    return {"dpi": (clip.dpi, float(clip.dpi * clip.pixel_aspect))} if clip.dpi else {}


def plain_image(frame: Frame) -> Image.Image:
    """Grey or RGB, with any alpha."""
    plain = frame if frame.format is Format.GREY else convert(frame, Format.RGB)
    return Image.fromarray(array_of(plain))


def palette_image(indices: Plane, palette: Plane) -> Image.Image:
    image = Image.fromarray(indices)
    image.putpalette(palette.tobytes())
    return image


def compact_image(frame: Frame) -> Image.Image:
    """1-bit or indexed for dots. Any other frame is read back in the format that it has."""
    is_dots = frame.format is Format.INDEXED or frame.halftoning is not None
    may_pack = frame.format is Format.GREY or (is_dots and frame.format is not Format.YUV420)
    few = indexed(frame) if may_pack else None
    if few is None or few.palette is None:
        return plain_image(frame)
    if frame.alpha is None and set(map(tuple, few.palette.tolist())) <= BLACK_AND_WHITE:
        return Image.fromarray((few.palette[:, 0] > 0).take(few.planes[0]))
    if not is_dots or (frame.format is Format.GREY and len(few.palette) > MOST_PACKED_COLOURS):
        return plain_image(frame)
    if frame.alpha is not None:
        return _translucent(few.planes[0], few.palette, frame.alpha) or plain_image(frame)
    return palette_image(few.planes[0], few.palette)


def _translucent(indices: Plane, palette: Plane, alpha: Plane) -> Image.Image | None:
    """An entry for each pair of colour and opacity in use, if a palette has room for them."""
    pairs = indices * np.uint16(256) + alpha
    in_use = np.bincount(pairs.ravel()) > 0
    if in_use.sum() > MAX_COLOURS:
        return None
    colours, opacities = np.divmod(np.flatnonzero(in_use), 256)
    entries = (np.cumsum(in_use) - 1).astype(np.uint8)
    image = palette_image(entries[pairs], palette[colours])
    image.info["transparency"] = opacities.astype(np.uint8).tobytes()
    return image


def jpeg_bytes(frame: Frame, quality: int | None, **settings: Any) -> bytes:
    """A baseline JPEG, with `quality` on libjpeg's scale. YUV goes in without becoming RGB."""
    if frame.format is Format.YUV420:
        luma, *chroma = convert(frame, Format.YUV420, FULL_RANGE).planes
        # libjpeg takes the mean of each four again, which gives these samples back.
        doubled = (
            plane.repeat(2, 0).repeat(2, 1)[: frame.height, : frame.width] for plane in chroma
        )
        image = Image.merge("YCbCr", [Image.fromarray(plane) for plane in (luma, *doubled)])
    else:
        image = plain_image(frame)
    file = BytesIO()
    subsampling = "4:2:0" if frame.format is Format.YUV420 else "4:4:4"
    image.save(file, "JPEG", quality=quality or JPEG_QUALITY, subsampling=subsampling, **settings)
    return file.getvalue()
