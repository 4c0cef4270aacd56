"""Formats that hold one image, and formats that are bare images end to end."""

from collections.abc import Iterator

from streamdither.errors import StreamditherError
from streamdither.frame import Format, Frame
from streamdither.io.write.pillow import compact_image, dpi_setting, jpeg_bytes, plain_image
from streamdither.io.write.writer import OutputSpec, Writer, only_frame, too_many_frames
from streamdither.picture.convert import convert


class StillWriter(Writer):
    """JPEG, TIFF, BMP and the Netpbm formats."""

    def __init__(self, spec: OutputSpec) -> None:
        super().__init__(spec)
        if (spec.clip.length or 1) > 1:
            raise too_many_frames(spec.suffix)

    def write(self, frames: Iterator[Frame]) -> None:
        frame = only_frame(frames, self.spec)
        file, quality, dpi = self.spec.file, self.spec.quality, dpi_setting(self.spec.clip)
        match self.spec.format.suffix:
            case ".jpg":
                file.write_bytes(jpeg_bytes(frame, quality, **dpi))
            case ".tif":
                image = compact_image(frame) if frame.alpha is None else plain_image(frame)
                image.save(file, "TIFF", compression="tiff_lzw", **dpi)
            case ".bmp":
                compact_image(frame).save(file, "BMP", **dpi)
            case ".pbm":
                if (image := compact_image(convert(frame, Format.GREY))).mode != "1":
                    raise StreamditherError("PBM holds only black and white; write .png")
                image.save(file, "PPM")
            case _:
                [format] = self.spec.format.exact
                plain_image(convert(frame, format)).save(file, "PPM")


class MotionJpegWriter(Writer):
    def write(self, frames: Iterator[Frame]) -> None:
        with self.spec.file.open("wb") as file:
            for frame in frames:
                file.write(jpeg_bytes(frame, self.spec.quality))
