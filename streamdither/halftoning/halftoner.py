"""Dithers the frames of one clip: picks the planes, and puts their dots together again."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Format, Frame, Halftoning, Plane
from streamdither.halftoning import channels
from streamdither.halftoning.ditherers import ErrorDiffuser, ditherer_for
from streamdither.halftoning.levels import level_table
from streamdither.halftoning.palettes.choosing import choose_palette
from streamdither.halftoning.palettes.reading import read_palette
from streamdither.halftoning.palettes.swatch import DevicePalette
from streamdither.halftoning.settings import HalftoneSettings
from streamdither.limits import MAX_COLOURS
from streamdither.picture.colour import cube_palette
from streamdither.picture.convert import convert, shrink
from streamdither.picture.light import darkest_first
from streamdither.picture.palette import indexed
from streamdither.picture.samples import enlarged

log = logging.getLogger(__name__)

RIVAL_OPTIONS = (
    ("matrix", "mask"),
    ("palette", "colors"),
    ("levels", "palette"),
    ("levels", "colors"),
)
RGB565_LEVELS = (32, 64, 32)


class Halftoner:
    def __init__(self, settings: HalftoneSettings) -> None:
        self._settings = settings
        self._to_palette = bool(settings.colors or settings.palette is not None)
        self._channels = settings.channels or ("rgb" if self._to_palette else "grey")
        self._palette = None if settings.palette is None else read_palette(settings.palette)
        turns = {"grey": (0,), "cmyk": channels.INK_ANGLES}.get(self._channels, (0, 0, 0))
        self._ditherers = [ditherer_for(settings, turn) for turn in turns]
        own = "matrix" if settings.matrix else "mask" if settings.mask else None
        self._method = own or settings.method
        self._check_options()

    @property
    def lacks_palette(self) -> bool:
        return self._to_palette and self._palette is None

    @property
    def remembers_frames(self) -> bool:
        return any(ditherer.remembers_frames for ditherer in self._ditherers)

    @property
    def halftoning(self) -> Halftoning:
        levels = self._settings.colors or self._settings.levels
        plain = Halftoning(self._method, levels, self._settings.dot_size)
        if self._palette is not None:
            return replace(plain, levels=len(self._palette.measured), codes=self._palette.codes)
        if self._channels == "rgb565":  # no fewer even levels hold those of all three channels
            return replace(plain, levels=256, channels="rgb565")
        return replace(plain, channels="cmyk") if self._channels == "cmyk" else plain

    def format_from(self, given: Format) -> Format:
        if self._to_palette or self._channels == "cmyk":
            return Format.INDEXED
        if self._channels == "grey":
            return Format.GREY
        if self._channels == "planes":
            return Format.RGB if given == Format.INDEXED else given
        return Format.INDEXED if self.halftoning.levels**3 <= MAX_COLOURS else Format.RGB

    def choose_palette(self, frames: Iterable[Frame], clip: Clip | None = None) -> None:
        """From some frames of `clip`, or else from one picture."""
        assert self._settings.colors
        # Formats with a palette need one of its indices for transparency.
        count = min(self._settings.colors, MAX_COLOURS - bool(clip and clip.has_alpha))
        pictures = (convert(shrink(frame, self._settings.dot_size), Format.RGB) for frame in frames)
        colours = choose_palette(pictures, count, fill=bool(clip and not clip.still))
        self._palette = DevicePalette(colours, colours)

    def dither(self, frame: Frame) -> Frame:
        planes, palette = self.planes_and_palette(frame)
        format = self.format_from(frame.format)
        return replace(
            frame, planes=tuple(planes), format=format, palette=palette, halftoning=self.halftoning
        )

    def planes_and_palette(self, frame: Frame) -> tuple[list[Plane], Plane | None]:
        if (size := self._settings.dot_size) == 1:
            return self._dots(frame)
        planes, palette = self._dots(shrink(frame, size))
        pairs = zip(planes, frame.planes, strict=False)
        # Dots at the far edges are cut off, so that the picture keeps its size.
        cut = [enlarged(dots, size)[: len(given), : given.shape[1]] for dots, given in pairs]
        return cut, palette

    def _dots(self, frame: Frame) -> tuple[list[Plane], Plane | None]:
        """One dot for each pixel."""
        palette, levels = self._palette, self._settings.levels
        if self._channels == "grey":
            grey, limited_range = self._grey(frame)
            grey = _where_seen(grey, frame, 0)
            if palette is None:
                return self._to_levels([grey], levels, frame, limited_range), None
            order = darkest_first(palette.measured)
            dots = self._to_levels([grey], len(order), frame, limited_range)
            return [order[channels.indices_of(dots, len(order))]], palette.written
        if self._channels == "planes" and frame.format in (Format.GREY, Format.YUV420):
            return self._to_levels(list(frame.planes), levels, frame), None

        rgb = convert(frame, Format.RGB).planes[0]
        if palette is not None:
            return [self._to_indices(rgb, palette, frame)], palette.written
        if self._channels != "planes":
            rgb = _where_seen(rgb, frame, 0)
        if self._channels == "rgb565":
            planes = zip(self._ditherers, channels.split(rgb), RGB565_LEVELS, strict=True)
            dots = [
                ditherer.to_levels(
                    plane, level_table(count, False, self._settings.linear), frame.number
                )
                for ditherer, plane, count in planes
            ]
            return [np.dstack(dots)], None
        if self._channels == "cmyk":
            inks = self._to_levels(channels.separate_inks(rgb), 2, frame)
            return [channels.indices_of(inks, 2)], channels.INK_PALETTE
        dots = self._to_levels(channels.split(rgb), levels, frame)
        if self.format_from(frame.format) == Format.RGB:
            return [np.dstack(dots)], None
        return [channels.indices_of(dots, levels)], cube_palette(levels)

    def _to_indices(self, rgb: Plane, palette: DevicePalette, frame: Frame) -> Plane:
        # Art that is in the palette already stays exact, however close its colours are.
        exact = indexed(
            Frame((_where_seen(rgb, frame, palette.written[0]),), Format.RGB), palette.written
        )
        if exact and exact.palette is not None and len(exact.palette) == len(palette.written):
            return exact.planes[0]
        seen = _where_seen(rgb, frame, palette.measured[0])
        return self._ditherers[0].to_palette(seen, palette.measured, frame.number)

    def _to_levels(
        self, planes: list[Plane], levels: int, frame: Frame, limited_range: bool = False
    ) -> list[Plane]:
        table = level_table(levels, limited_range, self._settings.linear)
        pairs = zip(self._ditherers, planes, strict=False)
        return [ditherer.to_levels(plane, table, frame.number) for ditherer, plane in pairs]

    def _grey(self, frame: Frame) -> tuple[Plane, bool]:
        """The brightness, and whether it has video's limited range, which the kernels expand."""
        if frame.format == Format.GREY:
            return frame.planes[0], False
        if frame.format == Format.YUV420 and self._settings.luminance is None:
            return frame.planes[0], not frame.colour.full_range
        rgb, formula = convert(frame, Format.RGB).planes[0], self._settings.luminance or "bt601"
        return channels.luminance(rgb, formula, self._settings.linear), False

    def _check_options(self) -> None:
        """Refuse options that contradict each other, and name those that will do nothing."""
        given, mode = self._settings.given, self._channels
        for first, second in (*RIVAL_OPTIONS, ("method", "matrix"), ("method", "mask")):
            if first in given and second in given:
                raise StreamditherError(f"give {first} or {second}, not both")
        if self._to_palette and mode in ("cmyk", "planes", "rgb565"):
            raise StreamditherError(f"channels {mode} cannot have a palette; leave one of them out")
        if mode == "cmyk" and (self._method != "clustered-dot" or "levels" in given):
            raise StreamditherError("channels cmyk needs the method clustered-dot, at two levels")
        if mode == "rgb565" and "levels" in given:
            raise StreamditherError("channels rgb565 has its own levels; leave out levels")
        if mode == "planes" and self._settings.linear:
            raise StreamditherError("channels planes dithers the coded values; leave out linear")
        matches_colours = self._to_palette and mode == "rgb"
        applies = {
            "serpentine": isinstance(self._ditherers[0], ErrorDiffuser),
            "screen-size": self._method == "clustered-dot",
            "screen-angle": self._method == "clustered-dot",
            "perceptual": matches_colours,
            "threshold": not matches_colours,
            "luminance": mode == "grey",
        }
        for name in sorted(given):
            if not applies.get(name, True):
                log.warning("%s has no effect with this method and these colours", name)


def _where_seen(samples: Plane, frame: Frame, exact: Plane | int) -> Plane:
    """Invisible pixels take a value that the halftone has, so that they pass on no error."""
    if frame.alpha is None:
        return samples
    samples = samples.copy()
    samples[frame.alpha == 0] = exact
    return samples
