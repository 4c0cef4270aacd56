"""The two families of methods behind one face. A ditherer serves one plane of one clip."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from streamdither.errors import blaming
from streamdither.frame import Plane
from streamdither.halftoning.diffusion.grey import diffuse_grey
from streamdither.halftoning.diffusion.matrices import (
    MATRICES,
    Matrix,
    MatrixTap,
    named_matrix,
    parse_matrix,
)
from streamdither.halftoning.diffusion.palette import diffuse_to_palette
from streamdither.halftoning.diffusion.steadiness import NO_PREVIOUS_DOTS, PreviousDots, recall
from streamdither.halftoning.grids import GridRow, rows_of_file, rows_of_text
from streamdither.halftoning.levels import LevelTable, cut_of
from streamdither.halftoning.ordered import masks
from streamdither.halftoning.ordered.grey import dither_in_order, unsharp
from streamdither.halftoning.ordered.patterns import PatternDitherer
from streamdither.halftoning.palettes.matching import nearest_indices, palette_table
from streamdither.halftoning.settings import HalftoneSettings
from streamdither.io.formats import format_of


@dataclass
class ErrorDiffuser:
    settings: HalftoneSettings
    matrix: Matrix
    last: tuple[Plane, Plane] | None = field(default=None, init=False)  # a picture and its dots

    def to_levels(self, picture: Plane, levels: LevelTable, _number: int) -> Plane:
        cut, previous = cut_of(self.settings.threshold), self._previous_dots(picture)
        dots = diffuse_grey(picture, levels, self.matrix, cut, self.settings.serpentine, previous)
        return self._remember(picture, dots)

    def to_palette(self, picture: Plane, palette: Plane, _number: int) -> Plane:
        table = palette_table(palette, self.settings.linear, self.settings.perceptual)
        previous = self._previous_dots(picture)
        dots = diffuse_to_palette(picture, table, self.matrix, self.settings.serpentine, previous)
        return self._remember(picture, dots)

    @property
    def remembers_frames(self) -> bool:
        # An embedded copy is never looked at, and leaning would only make it less exact.
        return self.settings.steady and self.settings.channels != "planes"

    def _remember(self, picture: Plane, dots: Plane) -> Plane:
        if self.remembers_frames:
            self.last = picture, dots
        return dots

    def _previous_dots(self, picture: Plane) -> PreviousDots:
        if self.last is None:
            return NO_PREVIOUS_DOTS
        # Only error that is passed on can undo a lean. What is dropped would leave ghosts.
        passed_on = sum(tap.share for tap in self.matrix)
        return recall(picture, *self.last, passed_on**2)


@dataclass
class OrderedDitherer:
    settings: HalftoneSettings
    mask: masks.ThresholdMask | None  # None for random thresholds
    patterns: PatternDitherer | None = field(default=None, init=False)

    @property
    def remembers_frames(self) -> bool:
        """A palette's patterns are worked out as their colours come."""
        return bool(self.settings.colors or self.settings.palette is not None)

    def to_levels(self, picture: Plane, levels: LevelTable, number: int) -> Plane:
        cut, mask = cut_of(self.settings.threshold), self._mask(picture, number)
        return dither_in_order(self._filtered(picture), levels, mask, cut, self.settings.strength)

    def to_palette(self, picture: Plane, palette: Plane, number: int) -> Plane:
        if self.settings.method == "threshold" or not self.settings.strength:
            return nearest_indices(picture, palette, self.settings.linear, self.settings.perceptual)
        if self.patterns is None:
            table = palette_table(palette, self.settings.linear, self.settings.perceptual)
            self.patterns = PatternDitherer(palette, table, self.settings.strength)
        return self.patterns.dither(self._filtered(picture), self._mask(picture, number))

    def _filtered(self, picture: Plane) -> Plane:
        return unsharp(picture) if self.settings.method == "freitas" else picture

    def _mask(self, picture: Plane, number: int) -> masks.ThresholdMask:
        number = 0 if self.settings.steady else number
        return self.mask or masks.random_mask(picture.shape[:2], self.settings.seed, number)


Ditherer = ErrorDiffuser | OrderedDitherer


def ditherer_for(settings: HalftoneSettings, turn: float = 0) -> Ditherer:
    """`turn` adds to the angle of a clustered-dot screen."""
    if settings.mask is not None:
        if format_of(Path(settings.mask)).pillow:
            return OrderedDitherer(settings, masks.mask_of_image(Path(settings.mask)))
        with blaming("mask"):
            return OrderedDitherer(settings, masks.parse_mask(_rows(settings.mask)))
    if settings.matrix is not None:
        with blaming("matrix"):
            matrix = parse_matrix(_rows(settings.matrix))
    elif settings.method in MATRICES:
        matrix = named_matrix(settings.method)
    elif settings.method == "random":
        return OrderedDitherer(settings, None)
    else:
        return OrderedDitherer(
            settings,
            masks.named_mask(settings.method, settings.screen_size, settings.screen_angle + turn),
        )
    weakened = (MatrixTap(down, right, share * settings.strength) for down, right, share in matrix)
    return ErrorDiffuser(settings, tuple(tap for tap in weakened if tap.share))


def _rows(source: str) -> list[GridRow]:
    """Inline rows hold a separator, and a file's name seldom does."""
    ending = Path(source).suffix[1:]
    is_name = (ending.isalpha() and len(ending) > 1) or not set(source) & set(" ,;\n")
    if is_name or os.path.exists(source):  # noqa: PTH110 (Path's raises on long text)
        return rows_of_file(Path(source))
    return rows_of_text(source)
