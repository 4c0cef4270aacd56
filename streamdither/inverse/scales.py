"""Brings enlarged dots and coarse screens to a size that the networks know, and back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from PIL import Image, ImageChops, ImageFilter

from streamdither.frame import Plane
from streamdither.inverse.detection.dot_grid import DotGrid, find_grid
from streamdither.inverse.detection.tones import some_pixels
from streamdither.inverse.published.screen_peaks import mean_power
from streamdither.inverse.regions import apart, grown

# Pixels between dots: the most that the networks cope with, and what they are best at.
SCREEN_PITCHES, DIFFUSION_PITCHES = (7.5, 5.5), (3.7, 2.0)
# A screen has most of its band's power in a fiftieth of the bins. Diffusion has a tenth there.
PEAK_BINS, LEAST_PEAK_SHARE = 1 / 50, 0.25
# Dots have little that is finer than their band, where a game's tiles have much. Only crisp ink on
# paper has strong harmonics. These are shares of the power in the band and all above it.
LEAST_SHARE, LEAST_SHARE_OF_INK = 0.62, 0.25
LEAST_SEPARATION = 0.85  # the share of the variance that lies between ink and paper
LONGEST_PITCH = 48
BANDS_PER_OCTAVE = 4
LEAST_PROMINENCE = 2.5  # of a pattern's band over the octave below, where a photograph has as much
MOST_LEAN = 0.45  # towards one direction, from 0 to 1
SMALLEST_SIDE = 96
CHANGE_WEIGHTS = [min(48 * change, 255) for change in range(256)]
DOT_GAP, THIN_BAND = 3, 5  # half-widths, in the shrunk picture
CODING_NOISE = 64  # grey levels that a codec may move black and white dots


class DotScale(Protocol):
    @property
    def description(self) -> str: ...

    def shrunk(self, picture: Plane) -> Plane: ...

    def enlarged(self, tones: Plane, weights: Plane, picture: Plane) -> tuple[Plane, Plane]:
        """The small picture's result and its weights, at the size of the picture."""


@dataclass(frozen=True, eq=False)
class RepeatedPixels:
    """Dots that were enlarged into blocks."""

    grid: DotGrid
    is_one_bit: bool

    @property
    def description(self) -> str:
        return self.grid.description

    def shrunk(self, picture: Plane) -> Plane:
        return self.grid.shrunk(picture)

    def enlarged(self, tones: Plane, weights: Plane, picture: Plane) -> tuple[Plane, Plane]:
        # A game's pixels stay square. Black and white dots stand for a smooth picture.
        tones = self.grid.enlarged(tones) if self.is_one_bit else self.grid.repeated(tones)
        # What is off the grid, such as a caption, was drawn later at the full size.
        red, green, blue = np.moveaxis(picture, 2, 0)
        if self.is_one_bit:
            coloured = np.maximum(apart(red, green), apart(blue, green)) > CODING_NOISE
            strays = apart(self._on_grid(green), green) > CODING_NOISE
            drawn = coloured | (strays & ~self._on_grid(coloured))
        else:
            drawn = np.any([self._on_grid(each) != each for each in (red, green, blue)], axis=0)
        return tones, self.grid.repeated(weights) * ~drawn

    def _on_grid(self, samples: np.ndarray) -> np.ndarray:
        return self.grid.repeated(self.grid.shrunk(samples))


@dataclass(frozen=True)
class CoarsePattern:
    """A screen, or dots that were enlarged smoothly."""

    pitch: float
    best_pitch: float
    size: tuple[int, int]

    @property
    def description(self) -> str:
        return f", its dots about {self.pitch:.0f} pixels apart"

    def shrunk(self, picture: Plane) -> Plane:
        width, height = (round(side * self.best_pitch / self.pitch) for side in self.size)
        return np.array(Image.fromarray(picture).resize((width, height), Image.Resampling.LANCZOS))

    def enlarged(self, tones: Plane, weights: Plane, picture: Plane) -> tuple[Plane, Plane]:
        """Where the network changed little there is ink or paper, whose edges stay as sharp."""
        small = Image.fromarray(self.shrunk(picture))
        change = ImageChops.difference(small, Image.fromarray(tones)).convert("L")
        dotted = change.filter(ImageFilter.MaxFilter(3)).point(CHANGE_WEIGHTS)
        # Dots run together into areas. A line on bare paper stays a thin band, which this erodes.
        areas = ~grown(~grown(np.asarray(dotted) > 128, DOT_GAP), DOT_GAP + THIN_BAND)
        dotted = ImageChops.multiply(dotted, Image.fromarray(weights * grown(areas, THIN_BAND + 1)))
        return (
            np.array(Image.fromarray(tones).resize(self.size, Image.Resampling.BICUBIC)),
            np.array(dotted.resize(self.size, Image.Resampling.BILINEAR)),
        )


def repeated_pixels(picture: Plane) -> RepeatedPixels | None:
    green = picture[..., 1]
    sample = some_pixels(picture, 32)
    lowest, highest = sample.min(axis=2), sample.max(axis=2)
    is_one_bit = bool(np.mean((highest < CODING_NOISE) | (lowest > 255 - CODING_NOISE)) > 0.97)
    grid = find_grid(green) or (find_grid(green // np.uint8(128)) if is_one_bit else None)
    return RepeatedPixels(grid, is_one_bit) if grid else None


def coarse_pattern(picture: Plane, earlier: CoarsePattern | None = None) -> CoarsePattern | None:
    """If the band of the spectrum that stands out most is too coarse for the networks.

    An `earlier` frame's pattern stands if it is within a band, so that a video's scale holds still.
    """
    height, width, _ = picture.shape
    if min(height, width) < SMALLEST_SIDE:
        return None
    power, _ = mean_power(picture[..., 1])
    waves = np.fft.fftfreq(power.shape[1]) + 1j * np.fft.fftfreq(len(power))[:, None]
    frequencies = np.abs(waves)
    pitches = 1 / np.maximum(frequencies, 1e-3)
    bands = np.rint(BANDS_PER_OCTAVE * np.log2(pitches)).astype(np.intp)
    last = round(BANDS_PER_OCTAVE * np.log2(LONGEST_PITCH))
    energies = np.bincount(bands.ravel(), power.ravel(), last + 2 * BANDS_PER_OCTAVE)
    band = int(energies[: last + 1].argmax())
    below = energies[band + BANDS_PER_OCTAVE // 2 + 1 :][:BANDS_PER_OCTAVE].mean()
    pitch = 2 ** (band / BANDS_PER_OCTAVE)
    if pitch <= DIFFUSION_PITCHES[0] or energies[band] <= LEAST_PROMINENCE * below:
        return None
    own = np.abs(bands - band) <= 1
    is_screen = _has_peaks(power[own])
    coarsest, best = SCREEN_PITCHES if is_screen else DIFFUSION_PITCHES
    least = LEAST_SHARE_OF_INK if is_screen and _is_ink_on_paper(picture) else LEAST_SHARE
    if pitch <= coarsest or power[own].sum() < least * energies[: band + 2].sum():
        return None
    # Doubled angles cancel where waves cross or run every way, but not in blinds or lines of text.
    lean = abs(np.average((waves[own] / frequencies[own]) ** 2, weights=power[own]))
    if lean > MOST_LEAN:
        return None
    if earlier and (earlier.best_pitch, earlier.size) == (best, (width, height)):
        bands_away = abs(np.log2(earlier.pitch / pitch)) * BANDS_PER_OCTAVE
        if bands_away < 1.5:
            return earlier
    return CoarsePattern(pitch, best, (width, height))


def _is_ink_on_paper(picture: Plane) -> bool:
    """Whether two colours explain nearly all of it. Unlike `two_colours`, this allows soft rims."""
    colours = some_pixels(picture, 128).reshape(-1, 3).astype(np.float32)
    is_paper = colours.sum(axis=1) > 3 * colours.mean()
    parts = (part for part in (colours[is_paper], colours[~is_paper]) if len(part))
    within = sum(len(part) * part.var(axis=0).sum() for part in parts) / len(colours)
    return bool(within < (1 - LEAST_SEPARATION) * colours.var(axis=0).sum())


def _has_peaks(powers: np.ndarray) -> bool:
    strongest = np.sort(powers)[-round(PEAK_BINS * len(powers)) - 1 :]
    return bool(strongest.sum() > LEAST_PEAK_SHARE * powers.sum())
