"""Reads images through Pillow: stills, animations that FFmpeg cannot read, and sequences."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from streamdither.arrays import frame_of
from streamdither.errors import StreamditherError
from streamdither.frame import DEFAULT_RATE, Clip, Format, Frame, Origin
from streamdither.io.formats import format_of
from streamdither.io.read.endings import whole_part_of_webp
from streamdither.io.read.gif import GifReader
from streamdither.io.read.image_files import (
    PILLOW_FAULTS,
    explaining_image,
    identify,
    open_image,
    our_limits,
)
from streamdither.io.read.reader import ClipReader
from streamdither.io.read.settings import ReadSettings
from streamdither.io.timeline import LARGEST_DELAY_TERM, TimedPicture, delay_in_browsers
from streamdither.limits import check_frame_size
from streamdither.picture.aspect import NEARLY_SQUARE

GREY_MODES = ("1", "L", "LA", "I", "F", "I;16", "I;16B", "I;16L")
ORIENTATION_TAG = 0x0112
PROBED_FRAMES = 8  # for an animation's nominal rate
TRANSPOSING_ORIENTATIONS = (5, 6, 7, 8)
RESOLUTION_TAG = 0x011A
# Outside these the figure stands for "unknown", as TIFF's 1 does, or is a mistake.
LEAST_DPI, MOST_DPI, MOST_UNEQUAL_DPI = 2, 65_535, 8

Dpi = tuple[float, float]  # across and down


def image_reader(path: Path, settings: ReadSettings) -> ClipReader[Any] | None:
    """The reader for an image file, or None if FFmpeg would read it better."""
    try:
        with open_image(path) as image:
            animated = _is_animated(image) or whole_part_of_webp(path) is not None  # even one frame
            if animated and image.format == "GIF":
                return GifReader(path, settings)
            if settings.format is Format.YUV420 and _is_plain_jpeg(image):
                with suppress(OSError):
                    image.load()  # Pillow notices one that is cut off
                    return None  # FFmpeg gives the planes as they are stored
    except StreamditherError:
        raise
    except PILLOW_FAULTS:
        return None
    return AnimationReader(path, settings) if animated else SequenceReader([path], settings)


class SequenceReader(ClipReader[Path]):
    """Image files as the frames of a clip, which has the size of the first."""

    def __init__(
        self, paths: list[Path], settings: ReadSettings, rate: Fraction = DEFAULT_RATE
    ) -> None:
        self._paths, self._settings = paths, settings
        self._truncated: list[Path] = []
        self._unreadable: dict[Path, StreamditherError] = {}
        self._dpi: Dpi | None = None  # of the image that was loaded last
        if (first := next(filter(None, map(self._load, paths)), None)) is None:
            raise self._unreadable[paths[0]]
        self._first = self._latest = first
        format, has_alpha = first.format, first.alpha is not None
        if paths[1:] and format is not Format.GREY:
            format = Format.RGB
        for path in paths[1:]:
            # One that cannot be opened is dealt with when its turn comes.
            with suppress(*PILLOW_FAULTS), open_image(path) as image:
                format = format if image.mode in GREY_MODES else Format.RGB
                has_alpha |= image.has_transparency_data
        self.seconds = len(paths) / rate
        clip = Clip(first.width, first.height, format, rate, len(paths), has_alpha=has_alpha)
        clip = _with_dpi(clip, self._dpi)
        self.clip = settings.shape(replace(clip, still=len(paths) == 1, origin=Origin(paths[0])))

    def pictures(self, start: Fraction) -> Iterator[TimedPicture[Path]]:
        step = 1 / self.clip.rate
        return (TimedPicture(path, index * step, step) for index, path in enumerate(self._paths))

    def frame(self, picture: Path) -> Frame:
        """An image that cannot be read leaves the one before on screen, so time is kept."""
        loaded = self._first if picture == self._paths[0] else self._load(picture)
        self._latest = loaded or self._latest
        return self._settings.conform(self._latest, self.clip)

    def damage(self) -> str | None:
        faults = [
            f"{paths[0]}{f' (and {len(paths) - 1} more)' if paths[1:] else ''} {fault}"
            for paths, fault in (
                (self._truncated, "is damaged: part of the picture is missing"),
                (list(self._unreadable), "cannot be read, so a neighbour takes its place"),
            )
            if paths
        ]
        return ", and ".join(faults) or None

    def _load(self, path: Path) -> Frame | None:
        try:
            return self._decode(path)
        except StreamditherError as error:
            self._unreadable[path] = error.with_traceback(None)
            return None

    def _decode(self, path: Path) -> Frame:
        if format_of(path).image == "ffmpeg":
            from streamdither.io.read.video import VideoReader

            with closing(VideoReader(path, ReadSettings())) as reader:
                return reader.frame(next(reader.pictures(Fraction(0))).picture)
        with explaining_image(path):
            try:
                with open_image(path) as image:
                    self._dpi = _dpi_of(image)
                    return _frame(image)
            except OSError:
                with open_image(path, truncated=True) as image:
                    frame = _frame(image)
                self._truncated.append(path)
                return frame


class AnimationReader(ClipReader[Image.Image]):
    """An animated PNG, WebP or AVIF, or the pages of a TIFF."""

    def __init__(self, path: Path, settings: ReadSettings) -> None:
        self._path, self._settings = path, settings
        self._lost = 0
        with explaining_image(path), open_image(path) as image:
            # An APNG may start with a stand-in for programs that cannot animate.
            self._first = int(image.info.get("default_image", 0))
            length = getattr(image, "n_frames", 1) - self._first
            image.seek(self._first)
            dpi, first = _dpi_of(image), _frame(image)
            format = Format.RGB if first.format is Format.INDEXED else first.format
            plays, may_have_alpha = image.info.get("loop"), image.has_transparency_data
        self._length = length
        delays = [shown.duration for shown in islice(self.pictures(Fraction(0)), PROBED_FRAMES)]
        if not delays:
            raise StreamditherError(f"{path} has no picture that can be decoded")
        rate = len(delays) / sum(delays, Fraction(0))
        self.seconds = length / rate
        frames = (_frame(shown.picture) for shown in self.pictures(Fraction(0)))
        has_alpha = may_have_alpha and any(frame.alpha is not None for frame in frames)
        clip = Clip(first.width, first.height, format, rate, length, has_alpha=has_alpha)
        clip = replace(clip, plays=plays)
        self.clip = settings.shape(replace(_with_dpi(clip, dpi), origin=Origin(path)))

    def pictures(self, start: Fraction) -> Iterator[TimedPicture[Image.Image]]:
        time, length = Fraction(0), self._length
        with whole_part_of_webp(self._path) or self._path.open("rb") as file:
            with our_limits():
                image = identify(file)
            for index in range(length):
                try:
                    with our_limits():
                        image.seek(self._first + index)
                        check_frame_size(*image.size)
                        picture = image.copy()
                except PILLOW_FAULTS:
                    self._lost = length - index
                    return
                yield TimedPicture(picture, time, _delay(image))
                time += _delay(image)

    def frame(self, picture: Image.Image) -> Frame:
        return self._settings.conform(_frame(picture), self.clip)

    def damage(self) -> str | None:
        if whole_part_of_webp(self._path):
            return f"{self._path} is damaged: it is cut off after frame {self._length}"
        lost = f"{self._lost} of its {self.clip.length} frames cannot be decoded"
        return f"{self._path} is damaged: {lost}" if self._lost else None


def _is_animated(image: Image.Image) -> bool:
    try:
        return image.format != "MPO" and bool(getattr(image, "is_animated", False))
    except (*PILLOW_FAULTS, IndexError):
        if image.format != "GIF":
            raise
        return True  # Pillow tripped on what follows the first picture, and our reader will not


def _is_plain_jpeg(image: Image.Image) -> bool:
    upright = image.format == "JPEG" and image.getexif().get(ORIENTATION_TAG, 1) == 1
    return upright and image.mode == "RGB" and "icc_profile" not in image.info


def _dpi_of(image: Image.Image) -> Dpi | None:
    """Of the upright picture. It is asked before loading, which makes a TIFF forget its turn."""
    with suppress(*PILLOW_FAULTS, ZeroDivisionError):
        across, down = map(float, image.info["dpi"])
        exif = image.getexif()
        # For a JPEG that states none, Pillow makes up 72.
        if image.format == "JPEG" and not (image.info.get("jfif_unit") or RESOLUTION_TAG in exif):
            return None
        least, most = sorted((across, down))
        if LEAST_DPI <= least <= most <= min(MOST_DPI, MOST_UNEQUAL_DPI * least):
            turned = exif.get(ORIENTATION_TAG) in TRANSPOSING_ORIENTATIONS
            return (down, across) if turned else (across, down)
    return None


def _with_dpi(clip: Clip, dpi: Dpi | None) -> Clip:
    """Unequal dpi, as a fax has, is a shape of pixel."""
    if dpi is None:
        return clip
    across, down = dpi
    aspect = Fraction(down / across).limit_denominator(1000)
    is_square = abs(aspect - 1) <= NEARLY_SQUARE
    return replace(clip, dpi=across, pixel_aspect=Fraction(1) if is_square else aspect)


def _delay(image: Image.Image) -> Fraction:
    if "duration" not in image.info:
        return 1 / DEFAULT_RATE
    # APNG stores a ratio, which Pillow gives as a float.
    delay = (Fraction(image.info["duration"]) / 1000).limit_denominator(LARGEST_DELAY_TERM)
    return delay_in_browsers(delay)


def _frame(image: Image.Image) -> Frame:
    image.load()
    with suppress(*PILLOW_FAULTS):  # a broken EXIF block is no reason to refuse the picture
        image = ImageOps.exif_transpose(image)
    alpha = None
    if image.has_transparency_data and image.mode not in ("I", "I;16"):
        alpha = np.array(image.convert("RGBA").getchannel("A"))
        alpha = alpha if alpha.min() < 255 else None
    if image.mode != "P":
        return replace(frame_of(_in_srgb(image)), alpha=alpha)
    indices = np.array(image)
    colours = np.array(image.getpalette("RGB") or (), np.uint8).reshape(-1, 3)
    unlisted = max(int(indices.max()) + 1 - len(colours), 0)
    palette = np.pad(colours, ((0, unlisted), (0, 0)))
    return Frame((indices,), Format.INDEXED, palette=palette, alpha=alpha)


def _in_srgb(image: Image.Image) -> Image.Image:
    """Apply an embedded colour profile, as for CMYK or Display P3. Without one, assume sRGB."""
    if not image.info.get("icc_profile") or image.mode not in ("RGB", "RGBA", "CMYK"):
        return image
    from PIL import ImageCms

    with suppress(ImageCms.PyCMSError, OSError):
        profile = ImageCms.ImageCmsProfile(BytesIO(image.info["icc_profile"]))
        if "srgb" not in ImageCms.getProfileDescription(profile).lower():
            srgb = ImageCms.createProfile("sRGB")
            return ImageCms.profileToProfile(image, profile, srgb, outputMode="RGB") or image
    return image
