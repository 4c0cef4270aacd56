"""Formats that hold one image, and formats that are bare images end to end."""

from collections.abc import Iterator

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame
from streamdither.io.write.pillow import compact_image, jpeg_bytes, plain_image
from streamdither.io.write.writer import OutputSpec, Writer
from streamdither.picture.convert import convert


class StillWriter(Writer):
    """JPEG, WebP, TIFF, BMP and the Netpbm formats."""

    def __init__(self, spec: OutputSpec) -> None:
        super().__init__(spec)
        if (spec.clip.length or 1) > 1:
            raise self._only_one()

    def write(self, frames: Iterator[Frame]) -> None:
        frame = next(frames)
        if next(frames, None):
            raise self._only_one()
        file, quality = self.spec.file, self.spec.quality
        match self.spec.format.suffix:
            case ".jpg":
                file.write_bytes(jpeg_bytes(frame, quality))
            case ".webp":
                lossless = quality is None
                plain_image(frame).save(file, "WEBP", lossless=lossless, quality=quality or 50)
            case ".tif":
                image = compact_image(frame) if frame.alpha is None else plain_image(frame)
                image.save(file, "TIFF", compression="tiff_lzw")
            case ".bmp":
                compact_image(frame).save(file, "BMP")
            case ".pbm":
                if (image := compact_image(convert(frame, Format.GREY))).mode != "1":
                    raise StreamditherError("PBM holds only black and white; write .png")
                image.save(file, "PPM")
            case _:
                [format] = self.spec.format.exact
                plain_image(convert(frame, format)).save(file, "PPM")

    def _only_one(self) -> StreamditherError:
        suffix = self.spec.suffix
        return StreamditherError(
            f"a {suffix} file holds one frame; number them, as in frame%04d{suffix}, or write video"
        )


class MotionJpegWriter(Writer):
    def write(self, frames: Iterator[Frame]) -> None:
        with self.spec.file.open("wb") as file:
            for frame in frames:
                file.write(jpeg_bytes(frame, self.spec.quality))


class PackedWriter(Writer):
    """Each dot's level or palette index in 1, 2, 4 or 8 bits, as a display's memory holds it."""

    def __init__(self, spec: OutputSpec) -> None:
        super().__init__(spec)
        if spec.clip.format not in (Format.GREY, Format.INDEXED):
            raise StreamditherError(
                f"{spec.suffix} holds grey levels or palette indices; dither to grey or a palette"
            )

    def write(self, frames: Iterator[Frame]) -> None:
        with self.spec.file.open("wb") as file:
            for frame in frames:
                file.write(packed(frame))


def packed(frame: Frame) -> bytes:
    """The leftmost dot is in the highest bits, and each row starts on a byte."""
    values = frame.planes[0]
    if frame.palette is not None:
        count = len(frame.palette)
    else:
        count = frame.halftoning.levels if frame.halftoning else 256
        values = ((values * np.uint16(count - 1) + 127) // 255).astype(np.uint8)
    bits = next(bits for bits in (1, 2, 4, 8) if count <= 1 << bits)
    per_byte = 8 // bits
    values = np.pad(values, ((0, 0), (0, -frame.width % per_byte)))
    rows = np.zeros((frame.height, values.shape[1] // per_byte), np.uint8)
    for place in range(per_byte):
        rows |= values[:, place::per_byte] << (8 - bits * (place + 1))
    return rows.tobytes()
