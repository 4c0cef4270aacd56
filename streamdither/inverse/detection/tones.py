"""Finds the levels or the palette of a dithered picture, and splits it into planes of dots."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from streamdither.frame import Format, Frame, Mask, Plane
from streamdither.inverse.learned.network_inputs import Floats, palette_steps
from streamdither.picture.light import to_light
from streamdither.picture.palette import indexed
from streamdither.picture.samples import look_up
from streamdither.scanline.jit import kernel

BYTES = np.arange(256)
MOST_LEVELS = 64
LEVEL_SLACK = 1.5  # programs round their levels differently
LEAST_SHARE_OF_CUBE = 0.3  # of all the mixtures of its channels' levels; less makes a palette

# Lossy coding leaves dots near their levels, in full range or in video's.
RANGES = ((0, 255), (16, 235))
MOST_NOISY_LEVELS = 8
MOST_NOISE = 0.1  # mean distance from a level, in steps; tones spread evenly give a quarter
LEAST_NOISY_RANGE = 60  # a picture that fades out lies near black without being dots
SAMPLED_ROWS = 64

# Two colours are proved when hardly a pixel lies further than this share of their gap from both.
NEAR_A_COLOUR = 0.35
MOST_OTHERS = 0.03
SAMPLED_SIDE = 40


@dataclass(frozen=True, eq=False)
class DotPlane:
    """A plane of dots. Even levels are stretched to run from 0 to 255."""

    dots: Plane
    step: float  # 0 if the plane is all one tone
    levels: Plane | None = None  # what they stand for: (count,) greys or (count, 3) colours

    def restored(self, tones: Plane, linear: bool) -> Plane:
        """Undo the stretch. Dots that were dithered in `linear` light mix in it."""
        if self.levels is None:
            return tones
        stretched = np.linspace(0, 255, len(self.levels))
        curve = to_light(BYTES / 255) if linear else BYTES
        planes = []
        for levels in np.atleast_2d(self.levels.T):
            mixed = np.interp(BYTES, stretched, curve[levels])
            planes.append(_through(np.interp(mixed, curve, BYTES), tones))
        return planes[0] if len(planes) == 1 else np.dstack(planes)


@dataclass(frozen=True, eq=False)
class Tones:
    channels: list[DotPlane]
    colours: int | None = None  # how many, for a palette
    steps: Plane | None = None  # for a palette, each dot's own step

    def shrunk(self, shrink: Callable[[Plane], Plane]) -> "Tones":
        channels = [replace(channel, dots=shrink(channel.dots)) for channel in self.channels]
        return Tones(channels, self.colours, None if self.steps is None else shrink(self.steps))

    @cached_property
    def busiest(self) -> DotPlane:
        if len(self.channels) == 1:
            return self.channels[0]
        return max(self.channels, key=lambda channel: float(some_rows(channel.dots).std()))

    @property
    def levels(self) -> int | None:
        """How many the busiest channel has, if they are evenly spaced."""
        levels = self.busiest.levels
        return None if levels is None else len(levels)


class TwoColours(NamedTuple):
    dots: Plane  # 0 for the dark colour, and 255 for the light
    others: Mask  # pixels that are neither
    dark: Floats
    light: Floats


def some_rows(picture: np.ndarray) -> np.ndarray:
    return picture[:: len(picture) // SAMPLED_ROWS | 1]  # an odd stride meets every row of a mask


def some_pixels(picture: np.ndarray, side: int) -> np.ndarray:
    """A grid of roughly `side` by `side`, at odd strides too."""
    return picture[:: len(picture) // side | 1, :: picture.shape[1] // side | 1]


def two_colours(picture: Plane, inside: Mask) -> TwoColours | None:
    """If an RGB picture has only two there, exactly or through a codec's noise."""
    pixels, is_inside = some_pixels(picture, SAMPLED_SIDE), some_pixels(inside, SAMPLED_SIDE)
    sample = pixels[is_inside].astype(np.float32)
    if not len(sample):
        return None
    brightness = sample.sum(axis=1)
    is_light = brightness > np.quantile(brightness, (0.01, 0.99)).mean()
    if is_light.all() or not is_light.any():
        return None
    dark, light = (np.median(sample[part], axis=0) for part in (~is_light, is_light))
    gap = np.abs(light - dark).max()
    distances = np.minimum(*(np.abs(sample - each).max(axis=1) for each in (dark, light)))
    is_exact = np.mean(distances > 0) < MOST_OTHERS
    # Noise is clipped at black and white, which are then the colours. It thins out with distance.
    is_coded = gap > 200 and np.mean(distances > NEAR_A_COLOUR * gap) < MOST_OTHERS / 3
    if not (is_exact or is_coded):
        return None
    if not is_exact and gap > 235:
        dark, light = np.zeros(3, np.float32), np.full(3, 255, np.float32)
    dots, others = np.empty(inside.shape, np.uint8), np.empty(inside.shape, np.bool_)
    colours = np.array([dark, light], np.int16)
    _nearer(np.ascontiguousarray(picture), colours, 0 if is_exact else int(gap / 2), dots, others)
    return TwoColours(dots, others, dark, light)


@kernel
def _nearer(picture: Plane, colours: np.ndarray, slack: int, dots: Plane, others: Mask) -> None:
    (dark_red, dark_green, dark_blue), (pale_red, pale_green, pale_blue) = colours[0], colours[1]
    samples, marks, strays = picture.reshape(-1), dots.reshape(-1), others.reshape(-1)
    for at in range(len(marks)):
        red, green, blue = samples[3 * at], samples[3 * at + 1], samples[3 * at + 2]
        to_dark = max(abs(red - dark_red), abs(green - dark_green), abs(blue - dark_blue))
        to_pale = max(abs(red - pale_red), abs(green - pale_green), abs(blue - pale_blue))
        marks[at], strays[at] = 255 * (to_pale < to_dark), min(to_dark, to_pale) > slack


def find_tones(samples: Plane) -> Tones:
    """Of a grey or an RGB picture. If the channels are all alike, there is only one."""
    if samples.ndim == 2:
        greys = _values(samples)
        if channel := _levelled(samples, greys):
            return Tones([channel])
        if len(greys) <= MOST_LEVELS:
            return _palette([samples], look_up(samples, _ranks(greys)), greys[:, None])
        return Tones([_continuous(samples)])

    planes = [np.ascontiguousarray(samples[..., number]) for number in range(3)]
    if all(np.array_equal(planes[0], plane) for plane in planes[1:]):
        return find_tones(planes[0])
    few = indexed(Frame((samples,), Format.RGB))
    palette = None if few is None else few.palette
    if few is not None and palette is not None and len(palette) == 2:
        darker_first = np.argsort(palette.sum(axis=1))
        dots = look_up(few.planes[0], np.resize(255 * darker_first, 256).astype(np.uint8))
        return Tones([DotPlane(dots, 255, palette[darker_first])])
    channels = [channel for plane in planes if (channel := _levelled(plane, _values(plane)))]
    cube = prod(len(channel.levels) for channel in channels if channel.levels is not None)
    if len(channels) == 3 and (palette is None or len(palette) >= LEAST_SHARE_OF_CUBE * cube):
        return Tones(channels)
    if few is not None and palette is not None:
        return _palette(planes, few.planes[0], palette)
    return Tones([_continuous(plane) for plane in planes])


def has_even_levels(plane: Plane) -> bool:
    """A few, well apart, as dither leaves them and a dull picture does not."""
    values = _values(plane)
    return len(values) > 1 and _are_even(values) and int(np.diff(values).min()) > 2 * LEVEL_SLACK


def _are_even(values: Plane) -> bool:
    even = np.linspace(values[0], values[-1], len(values))
    return len(values) <= MOST_LEVELS and bool(np.abs(values - even).max() <= LEVEL_SLACK)


def _levelled(plane: Plane, values: Plane) -> DotPlane | None:
    if len(values) == 1:
        return DotPlane(plane, 0, np.array([0, 255], np.uint8))
    if _are_even(values):
        return _stretched(plane, values, values, _ranks(values))
    # A flat ground lies on a level too, and says nothing of the rest.
    rows = some_rows(plane)
    busy = rows[:, 1:][rows[:, 1:] != rows[:, :-1]]
    if not busy.size or np.ptp(busy) < LEAST_NOISY_RANGE:
        return None
    shares = np.bincount(busy, minlength=256) / busy.size
    for count in range(2, MOST_NOISY_LEVELS + 1 if len(values) > 2 * MOST_NOISY_LEVELS else 0):
        places = [(BYTES - low) * (count - 1) / (high - low) for low, high in RANGES]
        nearest = [np.rint(place).clip(0, count - 1) for place in places]
        noise = np.abs(np.subtract(places, nearest)) @ shares
        best = int(noise.argmin())
        if noise[best] < MOST_NOISE:
            levels = np.rint(np.linspace(*RANGES[best], count)).astype(np.uint8)
            return _stretched(plane, values, levels, nearest[best])
    return None


def _stretched(plane: Plane, values: Plane, levels: Plane, ranks: np.ndarray) -> DotPlane:
    step = 255 / (len(levels) - 1)
    unchanged = np.array_equal(np.rint(ranks[values] * step), values)
    return DotPlane(plane if unchanged else _through(ranks * step, plane), step, levels)


def _palette(planes: list[Plane], indices: Plane, palette: Plane) -> Tones:
    table = np.rint(255 * palette_steps(palette)).astype(np.uint8)
    steps = look_up(indices, np.resize(table, 256))
    step = float(some_rows(steps).mean())
    return Tones([DotPlane(plane, step) for plane in planes], len(palette), steps)


def _continuous(plane: Plane) -> DotPlane:
    """Resampled or coded dots have no levels left, so their step is judged by their jumps."""
    jumps = np.abs(np.diff(some_rows(plane).astype(np.int16), prepend=plane[0, 0]))
    return DotPlane(plane, float(np.clip(np.quantile(jumps, 0.8), 4, 255)))


def _ranks(values: Plane) -> Plane:
    return np.searchsorted(values, BYTES).clip(0, len(values) - 1).astype(np.uint8)


def _through(table: np.ndarray, plane: Plane) -> Plane:
    rounded = np.rint(table).astype(np.uint8)
    return plane if np.array_equal(rounded, BYTES) else look_up(plane, rounded)


def _values(plane: Plane) -> Plane:
    seen = np.zeros(256, np.uint8)
    _mark(plane.reshape(-1), seen)
    return np.flatnonzero(seen).astype(np.uint8)


@kernel
def _mark(samples: Plane, seen: Plane) -> None:
    for at in range(len(samples)):
        seen[samples[at]] = 1
