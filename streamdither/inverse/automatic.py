"""`auto` and the blind methods: undither each region by what it is, and leave the rest alone."""

import logging
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdither.frame import Clip, Format, Frame, Mask, Plane
from streamdither.inverse.detection.detector import Detector
from streamdither.inverse.detection.tones import find_tones, has_even_levels
from streamdither.inverse.history import History, is_repeat
from streamdither.inverse.holes import blanked, filled, is_damaged, lost_dots
from streamdither.inverse.learned.blind import blind
from streamdither.inverse.one_bit import OneBitRegion, OneBitRestorer
from streamdither.inverse.regions import DitheredRegions, mixed, with_mean_kept
from streamdither.inverse.restorer import PlaneRestorer, within
from streamdither.inverse.scales import CoarsePattern, DotScale, coarse_pattern, repeated_pixels
from streamdither.inverse.searches import SearchSchedule
from streamdither.picture.convert import convert
from streamdither.scanline.jit import kernel

log = logging.getLogger(__name__)

MOST_SLOW_PIXELS = 100_000_000  # in a clip, which is some minutes of the large network


class Restoration(NamedTuple):
    tones: Plane  # RGB
    weights: Plane  # how much of them each pixel takes, to 255
    found: str
    method: str
    keeps_mean: bool = True


class BlindRestorer:
    """For the frames of one clip. `by_plane` takes those that say how they were made."""

    def __init__(self, method: str, clip: Clip, by_plane: PlaneRestorer) -> None:
        self._is_auto, self._still, self._by_plane = method == "auto", clip.still, by_plane
        self._network, self._reason = _tier(clip) if self._is_auto else (method, "")
        exact_method = "network" if self._network == "blind" else "adaptive"
        self._one_bit = OneBitRestorer(exact_method, by_plane.steady)
        self._histories: dict[bool, History] = defaultdict(History)  # by whether it is shrunk
        self._searches = SearchSchedule()
        self._screens = Detector()
        self._is_all_one_bit = False
        self._is_luma_dithered: bool | None = None
        self._coarse: CoarsePattern | None = None
        self._noted: set[str | None] = set()
        self.found: str | None = None
        self.method_used: str | None = None

    def restore(self, frame: Frame) -> Frame:
        if self._is_auto and frame.halftoning:
            return self._plane_by_plane(frame)
        if searches := self._searches.is_due(frame.planes[0]):
            self._is_all_one_bit, self._is_luma_dithered = False, None
        if self._is_auto and self._has_dithered_planes(frame):
            return self._plane_by_plane(frame)
        picture = dots = convert(replace(frame, alpha=None), Format.RGB).planes[0]
        if (lost := lost_dots(frame, 0)) is not None:
            picture, dots = filled(picture, lost), blanked(picture, lost)
        if searches or self._network == "blind":  # a book's pages may differ too little for a cut
            self._coarse = coarse_pattern(picture, self._coarse)
        result = self._at_its_scale(picture, lost, repeated_pixels(dots) or self._coarse)
        if result and self._needs_other_methods(dots):
            tones = convert(self._plane_by_plane(frame), Format.RGB).planes[0]
            result = result._replace(tones=tones, keeps_mean=not self._by_plane.linear)
        else:
            self._note(frame, result)
        if result is None:
            weights = np.zeros(picture.shape[:2], np.uint8)
            tones = picture
        else:
            weights, tones = result.weights, self._finished(picture, result)
        if lost is not None:
            weights = np.where(lost, np.uint8(255 * is_damaged(frame)), weights)
        changed = weights > 0
        if not changed.any():
            planes = frame.planes
        elif frame.format is Format.RGB and lost is None:
            planes = (tones,)
        else:
            planes = _planes_like(frame, tones, changed)
        return replace(frame, planes=planes, halftoning=None, undithered=weights)

    def _plane_by_plane(self, frame: Frame) -> Frame:
        result = self._by_plane.restore(frame)
        self.found, self.method_used = self._by_plane.found, self._by_plane.method_used
        return replace(result, undithered=np.full((frame.height, frame.width), 255, np.uint8))

    def _has_dithered_planes(self, frame: Frame) -> bool:
        """As a copy has whose planes were each dithered alone. Mixed into RGB, that is hidden."""
        if frame.format is not Format.YUV420 or not all(map(has_even_levels, frame.planes)):
            return False
        if self._is_luma_dithered is None:  # a drawing in two colours has even levels too
            chances = blind(np.dstack(frame.planes[:1] * 3), None, self._network).chances
            dithered = DitheredRegions.of(chances, self._network, wary=True).labels > 0
            self._is_luma_dithered = bool(dithered.mean() > 0.5)
        return self._is_luma_dithered

    def _needs_other_methods(self, picture: Plane) -> bool:
        """Only they know `linear`, which is for levels, and `notch`, which is for a screen."""
        if self._by_plane.linear:
            if find_tones(picture).levels:
                return True
            if not self.method_used:
                log.warning("linear changes nothing here: the picture has no evenly spaced levels")
        wants_notch = bool(self._by_plane.settings.get("notch"))
        return wants_notch and self._screens.examine(picture).kind == "screen"

    def _at_its_scale(
        self, picture: Plane, lost: Mask | None, scale: DotScale | None
    ) -> Restoration | None:
        if scale:
            small_lost = None if lost is None else scale.shrunk(lost * np.uint8(255)) > 127
            if small := self._restored(scale.shrunk(picture), small_lost, is_shrunk=True):
                tones, weights = scale.enlarged(small.tones, small.weights, picture)
                found = small.found + scale.description
                return small._replace(tones=tones, weights=weights, found=found)
        self._coarse = None
        return self._restored(picture, lost, is_shrunk=False)

    def _restored(self, picture: Plane, lost: Mask | None, is_shrunk: bool) -> Restoration | None:
        height, width, _ = picture.shape
        if self._is_all_one_bit:  # as the network found lately; the fast tier need not ask again
            everywhere = np.ones((height, width), np.bool_)
            region = self._one_bit.examine(picture, np.s_[0:height, 0:width], everywhere)
            if region and region.is_all_of(picture):
                return self._of_one_bit(
                    self._one_bit.tones(region), everywhere * np.uint8(255), [region]
                )
        history = None
        if self._by_plane.steady:
            history = self._histories[is_shrunk].before(picture)
        if history is not None and self._network == "blind" and is_repeat(picture, history):
            history = None  # a still's hint is then worth more, if there is time to work it out
        tones, chances = blind(picture, history, self._network)
        dithered = DitheredRegions.of(chances, self._network, wary=self._is_auto)
        if lost is not None:
            chances[lost] = 0  # what fills a hole is no third colour
        exact = self._one_bit.regions(picture, chances, dithered.labels) if self._is_auto else []
        self._is_all_one_bit = self._network != "blind" and any(r.is_all_of(picture) for r in exact)
        for region in exact:
            tones[region.place] = self._one_bit.improved(tones[region.place], region)
        if exact:
            return self._of_one_bit(tones, dithered.weights, exact)
        if dithered.labels.any():
            return Restoration(tones, dithered.weights, "dither", self._network)
        return None

    def _of_one_bit(self, tones: Plane, weights: Plane, regions: list[OneBitRegion]) -> Restoration:
        largest = max(regions, key=lambda region: region.inside.size).finding
        # Atkinson's dots lose a quarter of their error, so their own mean is off.
        keeps_mean = all(region.finding.halftones[0].family != "atkinson" for region in regions)
        return Restoration(tones, weights, largest.description, self._one_bit.method, keeps_mean)

    def _finished(self, picture: Plane, result: Restoration) -> Plane:
        tones, reach = result.tones, self._by_plane.reach
        if result.keeps_mean:
            tones = with_mean_kept(tones, picture)
        if reach is not None:
            tones = within(tones, picture, round(reach * find_tones(picture).busiest.step))
        if _is_grey(picture) and not _is_grey(tones):
            tones = np.dstack([tones[..., 1]] * 3)
        return mixed(picture, tones, result.weights)

    def _note(self, frame: Frame, result: Restoration | None) -> None:
        """Say what was picked, once for each kind of picture in the clip."""
        method = result.method if result else None
        if method or not self.method_used:
            self.found, self.method_used = result.found if result else "no dither", method
        if method in self._noted or (method and not self._is_auto):
            return
        self._noted.add(method)
        place = "" if self._still else f" in frame {frame.number}"
        if result:
            log.info("found %s%s; undithering with %s%s", result.found, place, method, self._reason)
        else:
            log.warning(
                "found no dither%s, so it is left alone; name a method to filter it anyway", place
            )


def _tier(clip: Clip) -> tuple[str, str]:
    """The network to use, and the reason to give if it is the fast one."""
    if clip.live:
        return "blind-fast", ", to keep up with live video"
    if clip.still or clip.width * clip.height * (clip.length or np.inf) <= MOST_SLOW_PIXELS:
        return "blind", ""
    length = "of unknown length" if clip.length is None else "large"
    return "blind-fast", f", since the clip is {length}; --method blind is better, and slower"


@kernel
def _is_grey(picture: Plane) -> bool:
    samples = picture.reshape(-1)
    for at in range(0, len(samples), 3):
        if not samples[at] == samples[at + 1] == samples[at + 2]:
            return False
    return True


def _planes_like(frame: Frame, tones: Plane, changed: np.ndarray) -> tuple[Plane, ...]:
    """In the frame's own format, with its own samples wherever nothing changed."""
    planes = convert(Frame((tones,), Format.RGB), frame.format, frame.colour).planes
    if frame.format is Format.RGB:
        changed = changed[..., None]
    return tuple(
        np.where(changed[:: frame.subsampling(number), :: frame.subsampling(number)], new, old)
        for number, (new, old) in enumerate(zip(planes, frame.planes, strict=True))
    )
