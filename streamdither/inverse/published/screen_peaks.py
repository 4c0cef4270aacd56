"""Finds the peaks that a printer's screen or an ordered dither leaves in a picture's spectrum."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Spectra of tiles are averaged (Welch's method), which calms the noise between the peaks.
TILE = 256
MOST_TILES_A_SIDE = 6
SMALLEST_SIDE = 32
RING = 5  # a peak must stand above all bins this far away, which the ridge of an edge does not
LEAST_PROMINENCE = 4.0  # as a ratio of powers
CHANCE_PROMINENCE = 8.0  # what noise reaches in one tile's spectrum; it falls as tiles are averaged
LEAST_AMPLITUDE = 0.3  # in grey levels
LOWEST_FREQUENCY = 1 / 32  # slower waves belong to the picture
SCREEN_AMPLITUDE = 2.0  # in grey levels; fainter pairs of waves are found in plain photographs


class Peak(NamedTuple):
    """A wave of the screen: its frequency in cycles a pixel, and its amplitude in grey levels."""

    across: float
    down: float
    amplitude: float

    @property
    def frequency(self) -> float:
        """Cycles a pixel, along the wave."""
        return float(np.hypot(self.across, self.down))


def screen_peaks(plane: NDArray[np.uint8]) -> list[Peak]:
    """The peaks, strongest first, one for each opposite pair. Regular textures have peaks too."""
    if min(plane.shape) < SMALLEST_SIDE:
        return []
    power, tiles = mean_power(plane)
    rows, columns = power.shape
    prominence = max(LEAST_PROMINENCE, CHANCE_PROMINENCE / tiles**0.5)
    summit = power >= np.maximum.reduce(
        [_ring_maximum(power, distance) for distance in range(1, RING)]
    )
    found = (
        summit & (power > prominence * _ring_maximum(power, RING)) & (power > LEAST_AMPLITUDE**2)
    )
    peaks, taken = [], np.zeros_like(found)
    for row, column in np.argwhere(found):
        if taken[row, column]:
            continue
        near = np.arange(-1, 2)
        for sign in (1, -1):
            taken[np.ix_((sign * row + near) % rows, (sign * column + near) % columns)] = True
        across, down = _frequency(power[row], column), _frequency(power[:, column], row)
        peaks.append(Peak(across, down, float(np.sqrt(power[row, column]))))
    return sorted(
        (peak for peak in peaks if peak.frequency >= LOWEST_FREQUENCY),
        key=lambda peak: -peak.amplitude,
    )


def is_screen(peaks: list[Peak]) -> bool:
    """Whether two strong waves of one frequency cross, as in a grid of dots but not in a fence."""
    strong = [peak for peak in peaks if peak.amplitude >= SCREEN_AMPLITUDE]
    for one, other in itertools.combinations(strong, 2):
        sine = (one.across * other.down - one.down * other.across) / (
            one.frequency * other.frequency
        )
        if abs(sine) > 0.8 and 0.8 < one.frequency / other.frequency < 1.25:
            return True
    return False


def mean_power(plane: NDArray[np.uint8]) -> tuple[NDArray[np.float64], float]:
    """The squared amplitude of each wave, and how many tiles' worth of pixels went into it."""
    height, width = plane.shape
    # Even, so that a checkerboard has a bin.
    rows, columns = (min(TILE, side // 2 * 2) for side in plane.shape)
    taper = np.outer(np.hanning(rows), np.hanning(columns))
    taper *= 2 / taper.sum()
    corners = [(top, left) for top in _starts(height, rows) for left in _starts(width, columns)]
    power = np.zeros((rows, columns))
    for top, left in corners:
        tile = plane[top : top + rows, left : left + columns]
        power += np.abs(np.fft.fft2((tile - tile.mean()) * taper)) ** 2
    return power / len(corners), min(len(corners), plane.size / power.size)


def _starts(side: int, tile: int) -> list[int]:
    count = min(MOST_TILES_A_SIDE, 1 + round(2 * (side - tile) / tile))
    return [int(start) for start in np.linspace(0, side - tile, count)]


def _ring_maximum(power: NDArray[np.float64], distance: int) -> NDArray[np.float64]:
    """The greatest power on the square ring at `distance` bins around each bin."""
    greatest = np.zeros_like(power)
    for axis in (0, 1):
        sides = np.maximum(np.roll(power, distance, axis), np.roll(power, -distance, axis))
        for shift in range(-distance, distance + 1):
            np.maximum(greatest, np.roll(sides, shift, 1 - axis), out=greatest)
    return greatest


def _frequency(profile: NDArray[np.float64], summit: int) -> float:
    """The peak's frequency, from -0.5 to 0.5, by a parabola through three bins' log powers."""
    before, at, after = np.log(profile.take([summit - 1, summit, summit + 1], mode="wrap") + 1e-12)
    offset = 0.5 * (before - after) / min(before - 2 * at + after, -1e-12)
    return float(((summit + offset) / len(profile) + 0.5) % 1 - 0.5)
