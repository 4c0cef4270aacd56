"""Works out how a picture was dithered, for the methods that must be told."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from streamdither.frame import Halftoning, Plane
from streamdither.halftoning.ordered.masks import BAYER_SIDES, named_mask
from streamdither.inverse.detection.dot_grid import DotGrid, find_grid
from streamdither.inverse.detection.ordered_mask import (
    CURSORY,
    SCEPTICAL,
    THOROUGH,
    OrderedMask,
    find_mask,
    find_period,
)
from streamdither.inverse.detection.patterns import KINDS, log_odds
from streamdither.inverse.detection.tones import DotPlane, Tones, find_tones
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.learned.network_inputs import Floats
from streamdither.inverse.published.screen_peaks import Peak, is_screen, screen_peaks

Kind = Literal["diffusion", "ordered", "palette", "screen"]

MATRIX_NAMES = {
    "floyd-steinberg": "error diffusion like Floyd-Steinberg",
    "serpentine": "serpentine error diffusion",
    "wide": "error diffusion with a wide matrix",
    "atkinson": "error diffusion like Atkinson's",
    "unknown": "error diffusion or a noise mask",
}
METHOD_FAMILIES = {
    **dict.fromkeys(("floyd-steinberg", "sierra-lite"), "floyd-steinberg"),
    **dict.fromkeys(
        ("jarvis-judice-ninke", "stucki", "burkes", "sierra", "two-row-sierra"), "wide"
    ),
    "atkinson": "atkinson",
}
FIXED_MASKS = (*BAYER_SIDES, "blue-noise", "freitas")

MEMORY = 0.8  # of the odds from one frame to the next, so that a video's verdict holds still
SURE = 0.95
COARSEST_MASK = 8.5  # pixels between clustered dots; the learned methods have seen none coarser
LONGEST_EXACT_SCREEN, FINEST_CLUSTERS = 8, 3  # a period, and the pixels between dots
FRAMES_PER_SEARCH = 25  # for a screen, which is slow to find
STRONG_PEAK = 0.35  # as a share of the strongest
FAINTEST_SCREEN = 6  # in grey levels; windows and grilles in photographs make fainter waves


@dataclass(frozen=True, eq=False)
class Finding:
    kind: Kind
    description: str
    channels: list[DotPlane]
    halftones: list[KnownDither]  # one for each channel
    grid: DotGrid | None = None
    peaks: list[Peak] = field(default_factory=list)


def declared(plane: Plane, halftoning: Halftoning) -> Finding | None:
    """What a frame says of itself, if that is all there is to know."""
    method, step = halftoning.method, 255 / (halftoning.levels - 1)
    if halftoning.dot_size > 1 or method not in (*FIXED_MASKS, *METHOD_FAMILIES):
        return None
    description, channels = f"{method} to {halftoning.levels} levels", [DotPlane(plane, step)]
    if method in METHOD_FAMILIES:
        return Finding(
            "diffusion", description, channels, [KnownDither(plane, METHOD_FAMILIES[method], step)]
        )
    family = "bayer" if method in BAYER_SIDES else "ordered"
    halftone = KnownDither(plane, family, step, named_mask(method).thresholds)
    return Finding("ordered", description, channels, [halftone])


class Detector:
    """Examines the frames of one clip in turn."""

    def __init__(self) -> None:
        self._odds: Floats | None = None
        self._peaks: list[Peak] = []
        self._frames_to_next_search = 0

    def examine(self, samples: Plane) -> Finding:
        """Of a grey or RGB picture that is taken to be dithered throughout."""
        tones = find_tones(samples)
        if not tones.busiest.step:
            return _finding("diffusion", "one flat tone", tones)
        if grid := find_grid(tones.busiest.dots):
            tones = tones.shrunk(grid.shrunk)
        chances = self._chances(tones)
        if tones.levels and (ordered := _ordered(tones, chances, grid)):
            return (ordered.kind == "screen" and self._screen(samples)) or ordered
        continuous = not (tones.levels or tones.colours)
        if (continuous or chances["none"] >= 0.5) and (screen := self._screen(samples)):
            return screen
        if tones.levels:
            return _diffused(tones, chances, grid)
        description = f"dither to {tones.colours} colours" if tones.colours else "continuous tones"
        return _finding("palette", description, tones, grid)

    def examine_dots(self, dots: Plane) -> Finding | None:
        """Of black and white dots, one to a pixel. Coarse or irregular clusters give None."""
        tones = Tones([DotPlane(dots, 255, np.array([0, 255], np.uint8))])
        chances = self._chances(tones)
        if ordered := _ordered(tones, chances, None):
            is_exact = ordered.kind == "ordered" and not _is_turned_screen(ordered.halftones[0])
            return ordered if is_exact else None
        return _diffused(tones, chances, None) if chances["none"] < 0.5 else None

    def _chances(self, tones: Tones) -> dict[str, float]:
        odds = log_odds(tones.busiest.dots, two_levels=tones.levels == 2)
        self._odds = odds if self._odds is None else MEMORY * self._odds + (1 - MEMORY) * odds
        weights = np.exp(self._odds - self._odds.max())
        return dict(zip(KINDS, (weights / weights.sum()).tolist(), strict=True))

    def _screen(self, samples: Plane) -> Finding | None:
        planes = [
            np.ascontiguousarray(plane) for plane in np.moveaxis(np.atleast_3d(samples), 2, 0)
        ]
        if self._frames_to_next_search == 0:
            self._frames_to_next_search = FRAMES_PER_SEARCH
            found = [screen_peaks(plane) for plane in planes]
            if not any(map(_shows_a_screen, found)):
                self._peaks = []
            elif not self._peaks:  # the first ones are kept, so that the filter holds still
                self._peaks = sorted(set().union(*found), key=lambda peak: -peak.amplitude)
        self._frames_to_next_search -= 1
        if not self._peaks:
            return None
        description = (
            f"a printer's screen, its dots {1 / self._peaks[0].frequency:.1f} pixels apart"
        )
        channels = [DotPlane(plane, 255) for plane in planes]
        halftones = [KnownDither(plane, "unknown") for plane in planes]
        return Finding("screen", description, channels, halftones, peaks=self._peaks)


def _is_turned_screen(halftone: KnownDither) -> bool:
    """Clusters at an angle fit a long period only nearly, and the misfit would show as moiré."""
    assert halftone.mask is not None
    mask = OrderedMask(halftone.mask, halftone.family == "bayer")
    return len(halftone.mask) > LONGEST_EXACT_SCREEN and mask.is_coarser_than(FINEST_CLUSTERS)


def _shows_a_screen(peaks: list[Peak]) -> bool:
    """A screen makes the strongest waves; in a page of text they are those of the lines."""
    strong = [peak for peak in peaks if peak.amplitude > STRONG_PEAK * peaks[0].amplitude]
    return is_screen(strong) and peaks[0].amplitude > FAINTEST_SCREEN


def _ordered(tones: Tones, chances: dict[str, float], grid: DotGrid | None) -> Finding | None:
    busiest = tones.busiest
    if chances["none"] > 0.5:  # from as close as 3x3, clustered dots look like plain shapes
        search = SCEPTICAL
    else:
        search = THOROUGH if chances["ordered"] + chances["unknown"] > 1 - SURE else CURSORY
    period = find_period(busiest.dots, busiest.step, search)
    if period is None:
        return None
    masks = [mask for channel in tones.channels if (mask := find_mask(channel.dots, period))]
    if len(masks) < len(tones.channels):
        return None
    mask = masks[tones.channels.index(busiest)]
    side = len(mask.thresholds)
    name = f"{'Bayer' if mask.is_bayer else 'ordered'} dither with a period of {side}"
    kind: Kind = "screen" if mask.is_coarser_than(COARSEST_MASK) else "ordered"
    return _finding(kind, f"{name}, to {_depth(tones)}", tones, grid, masks=masks)


def _diffused(tones: Tones, chances: dict[str, float], grid: DotGrid | None) -> Finding:
    # What looks ordered but has no period is a mask too large to recover.
    merged = chances | {"unknown": chances["unknown"] + chances["ordered"]}
    family = max(MATRIX_NAMES, key=merged.__getitem__)
    return _finding("diffusion", f"{MATRIX_NAMES[family]}, to {_depth(tones)}", tones, grid, family)


def _depth(tones: Tones) -> str:
    return f"{tones.levels} levels" + (" a channel" if len(tones.channels) > 1 else "")


def _finding(
    kind: Kind,
    description: str,
    tones: Tones,
    grid: DotGrid | None = None,
    family: str = "unknown",
    masks: list[OrderedMask] | None = None,
) -> Finding:
    halftones = []
    for number, channel in enumerate(tones.channels):
        if channel.levels is None:
            halftones.append(KnownDither(channel.dots, "palette", channel.step, steps=tones.steps))
        elif masks:
            thresholds, is_bayer = masks[number]
            halftones.append(
                KnownDither(
                    channel.dots, "bayer" if is_bayer else "ordered", channel.step, thresholds
                )
            )
        else:
            halftones.append(KnownDither(channel.dots, family, channel.step))
    if grid:
        description += grid.description
    return Finding(kind, description, tones.channels, halftones, grid)
