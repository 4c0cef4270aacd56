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
    Tap,
    named_matrix,
    parse_matrix,
)
from streamdither.halftoning.diffusion.palette import diffuse_to_palette
from streamdither.halftoning.diffusion.steadiness import NO_MEMORY, Memory, recall
from streamdither.halftoning.grids import Row, rows_of_file, rows_of_text
from streamdither.halftoning.levels import Ladder, cut_of
from streamdither.halftoning.nodes import Halftone
from streamdither.halftoning.ordered import masks
from streamdither.halftoning.ordered.grey import dither_in_order, unsharp
from streamdither.halftoning.ordered.patterns import Patterns
from streamdither.halftoning.palettes.matching import nearest_indices, palette_table
from streamdither.io.formats import format_of


@dataclass
class Diffuser:
    node: Halftone
    matrix: Matrix
    last: tuple[Plane, Plane] | None = field(default=None, init=False)  # a picture and its dots

    def to_levels(self, picture: Plane, ladder: Ladder, _number: int) -> Plane:
        cut, memory = cut_of(self.node.threshold), self._memory(picture)
        dots = diffuse_grey(picture, ladder, self.matrix, cut, self.node.serpentine, memory)
        return self._remember(picture, dots)

    def to_palette(self, picture: Plane, palette: Plane, _number: int) -> Plane:
        table = palette_table(palette, self.node.linear, self.node.perceptual)
        memory = self._memory(picture)
        dots = diffuse_to_palette(picture, table, self.matrix, self.node.serpentine, memory)
        return self._remember(picture, dots)

    def _remember(self, picture: Plane, dots: Plane) -> Plane:
        # An embedded copy is never looked at, and leaning would only make it less exact.
        if self.node.steady and self.node.channels != "planes":
            self.last = picture, dots
        return dots

    def _memory(self, picture: Plane) -> Memory:
        if self.last is None:
            return NO_MEMORY
        # Only error that is passed on can undo a lean. What is dropped would leave ghosts.
        passed_on = sum(tap.share for tap in self.matrix)
        return recall(picture, *self.last, passed_on**2)


@dataclass
class Screen:
    node: Halftone
    mask: masks.ThresholdMask | None  # None for random thresholds
    patterns: Patterns | None = field(default=None, init=False)

    def to_levels(self, picture: Plane, ladder: Ladder, number: int) -> Plane:
        cut, mask = cut_of(self.node.threshold), self._mask(picture, number)
        return dither_in_order(self._filtered(picture), ladder, mask, cut, self.node.strength)

    def to_palette(self, picture: Plane, palette: Plane, number: int) -> Plane:
        if self.node.method == "threshold" or not self.node.strength:
            return nearest_indices(picture, palette, self.node.linear, self.node.perceptual)
        if self.patterns is None:
            table = palette_table(palette, self.node.linear, self.node.perceptual)
            self.patterns = Patterns(palette, table, self.node.strength)
        return self.patterns.dither(self._filtered(picture), self._mask(picture, number))

    def _filtered(self, picture: Plane) -> Plane:
        return unsharp(picture) if self.node.method == "freitas" else picture

    def _mask(self, picture: Plane, number: int) -> masks.ThresholdMask:
        number = 0 if self.node.steady else number
        return self.mask or masks.random_mask(picture.shape[:2], self.node.seed, number)


Ditherer = Diffuser | Screen


def ditherer_for(node: Halftone, turn: float = 0) -> Ditherer:
    """`turn` adds to the angle of a clustered-dot screen."""
    if node.mask is not None:
        if format_of(Path(node.mask)).pillow:
            return Screen(node, masks.mask_of_image(Path(node.mask)))
        with blaming("mask"):
            return Screen(node, masks.parse_mask(_rows(node.mask)))
    if node.matrix is not None:
        with blaming("matrix"):
            matrix = parse_matrix(_rows(node.matrix))
    elif node.method in MATRICES:
        matrix = named_matrix(node.method)
    elif node.method == "random":
        return Screen(node, None)
    else:
        return Screen(
            node, masks.named_mask(node.method, node.screen_size, node.screen_angle + turn)
        )
    weakened = (Tap(down, right, share * node.strength) for down, right, share in matrix)
    return Diffuser(node, tuple(tap for tap in weakened if tap.share))


def _rows(source: str) -> list[Row]:
    """Inline rows hold a separator, and a file's name seldom does."""
    ending = Path(source).suffix[1:]
    is_name = (ending.isalpha() and len(ending) > 1) or not set(source) & set(" ,;\n")
    if is_name or os.path.exists(source):  # noqa: PTH110 (Path's raises on long text)
        return rows_of_file(Path(source))
    return rows_of_text(source)
