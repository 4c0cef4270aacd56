"""Recovers an ordered dither's mask from its dots: the period, the phase and every threshold.

Folding the picture onto one period averages the picture away. The cells that are left brightest
have the lowest thresholds, so their ranks give the mask, whatever program made it.
"""

from collections.abc import Iterable
from functools import cache
from math import gcd
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane
from streamdither.halftoning.ordered.masks import BAYER_SIDES, BLUE_NOISE_SIDE, named_mask
from streamdither.inverse.learned.network_inputs import Floats, binomial_blur

FEWEST_REPEATS = 3  # along each side, to find a period
FEWEST_TILES = 150  # to rank the thresholds of a large mask
SAMPLED_RUNS = 3  # of pixels, along each side
COST_OF_A_CELL = 2  # in variances; chance alone explains one

LARGEST_BAYER = max(BAYER_SIDES.values())
SIZE_TAX = 0.05  # a larger mask fits noise a little better

# As shares of the thresholds' variance, which is a twelfth. Unrelated masks give 2.
MOST_BAYER_MISFIT, MOST_NOISE_MISFIT = 0.15, 1.0


class Search(NamedTuple):
    periods: tuple[int, ...]
    run_length: int
    least_explained: float


THOROUGH = Search((*range(2, 33), 48, 64), 128, 0.04)
SCEPTICAL = THOROUGH._replace(least_explained=0.25)  # lines of text repeat a little
CURSORY = Search(tuple(range(2, 17)), 48, 0.4)  # flat tones make diffusion repeat a little, too


class OrderedMask(NamedTuple):
    thresholds: Floats
    is_bayer: bool

    def is_coarser_than(self, spacing: float) -> bool:
        """Whether its dots cluster, and further apart than that many pixels."""
        frequencies = np.fft.fftfreq(len(self.thresholds))
        slow = np.hypot(frequencies, frequencies[:, None]) < 1 / spacing
        power = np.abs(np.fft.fft2(self.thresholds - self.thresholds.mean())) ** 2
        return bool(power[slow].sum() > power[~slow].sum())


def find_period(dots: Plane, step: float, search: Search) -> int | None:
    """The period whose fold explains most of the fine detail, if any explains enough."""
    rows, columns = (_sampled(length, search.run_length) for length in dots.shape)
    sample = dots.take(rows, axis=0).take(columns, axis=1).astype(np.float32)
    detail = np.clip(sample - binomial_blur(sample), -step, step)
    energy = float(np.square(detail).sum())
    best, most = None, search.least_explained * energy
    for period in search.periods:
        if FEWEST_REPEATS * period <= min(dots.shape):
            down, across = _phases(rows, period), _phases(columns, period)
            counts = np.outer(down.sum(axis=0), across.sum(axis=0))
            explained = float(np.sum(np.square(down.T @ detail @ across) / counts))
            explained -= COST_OF_A_CELL * period**2 * energy / detail.size
            if explained > most:
                best, most = period, explained
    return best


def find_mask(dots: Plane, period: int) -> OrderedMask | None:
    """The mask, unless it is unknown and the picture holds too few periods to show it.

    Recognising a mask makes it exact, even in thresholds that no tone came near.
    """
    if period % 2 == 0:
        side = min(LARGEST_BAYER, 2 ** int(np.log2(min(dots.shape) // 2)))
        misfit, bayer = _best_fit(_thresholds(dots, side), BAYER_SIDES)
        # The period is fixed by the coarsest of the mask's steps; finer ones may go unseen.
        if misfit < MOST_BAYER_MISFIT and len(bayer) >= gcd(period, 8):
            return OrderedMask(bayer, is_bayer=True)
    thresholds = _thresholds(dots, period)
    if period == BLUE_NOISE_SIDE:
        misfit, noise = _best_fit(thresholds, ["blue-noise"])
        if misfit < MOST_NOISE_MISFIT:
            return OrderedMask(noise, is_bayer=False)
    if period > LARGEST_BAYER and dots.size < FEWEST_TILES * period**2:
        return None
    return OrderedMask(thresholds, is_bayer=False)


def _sampled(length: int, run_length: int) -> NDArray[np.intp]:
    if length <= SAMPLED_RUNS * run_length:
        return np.arange(length)
    starts = ((np.arange(SAMPLED_RUNS) + 0.5) * length / SAMPLED_RUNS).astype(np.intp)
    return (starts[:, None] + np.arange(run_length) - run_length // 2).ravel()


def _phases(places: NDArray[np.intp], period: int) -> Floats:
    """A row for each place, with a one in the column of its phase."""
    return np.eye(period, dtype=np.float32).take(places % period, axis=0)


def _thresholds(dots: Plane, period: int) -> Floats:
    folded = dots
    for _ in range(2):
        whole = len(folded) // period * period
        periods = folded[:whole].reshape(-1, period, folded.shape[1])
        # Fading in over the first period and out over the last cancels the picture's own slope.
        fade = (np.arange(period)[:, None] + 0.5) / period
        folded = (
            periods.sum(axis=0, dtype=np.float64) - (1 - fade) * periods[0] - fade * periods[-1]
        ).T
    _, groups, counts = np.unique(-folded.round(3), return_inverse=True, return_counts=True)
    middles = (counts.cumsum() - counts / 2) / folded.size
    return np.asarray(middles[groups].reshape(period, period), np.float32)


def _best_fit(thresholds: Floats, names: Iterable[str]) -> tuple[float, Floats]:
    """The least misfit of the named masks in any orientation and phase, and that mask."""
    side, spectrum, fits = len(thresholds), np.fft.fft2(thresholds), []
    for name in names:
        if (size := len(named_mask(name).thresholds)) <= side:
            tilings, spectra = _orientations(name, side)
            overlaps = np.fft.ifft2(spectrum * spectra).real
            best, *shift = np.unravel_index(overlaps.argmax(), overlaps.shape)
            tiled = np.roll(tilings[best], shift, (0, 1))
            misfit = 12 * float(np.mean(np.square(tiled - thresholds))) * size**SIZE_TAX
            fits.append((misfit, tiled[:size, :size].copy()))
    return min(fits, key=lambda fit: fit[0])


@cache
def _orientations(name: str, side: int) -> tuple[Floats, NDArray[np.complexfloating]]:
    """A mask in its eight orientations, tiled to a square, and their conjugate spectra."""
    upright = named_mask(name).thresholds
    tiled = np.tile(upright, (side // len(upright),) * 2)
    tilings = np.array([np.rot90(face, turns) for face in (tiled, tiled.T) for turns in range(4)])
    return tilings, np.fft.fft2(tilings).conj()
