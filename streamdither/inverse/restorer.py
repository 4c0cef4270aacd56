"""Runs a method that works on one plane of dots, after finding out what it must be told."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamdither.frame import Frame, Mask, Plane
from streamdither.inverse.detection.detector import Detector, Finding, declared
from streamdither.inverse.halftone import KnownDither
from streamdither.inverse.holes import blanked, lost_dots, patched
from streamdither.inverse.methods import function_of
from streamdither.inverse.steadier import Steadier
from streamdither.scanline.jit import kernel

log = logging.getLogger(__name__)

NEUTRAL_SPREAD = 4  # chroma that varies no more than this holds coding noise, not dots


class ExaminedPlane(NamedTuple):
    number: int
    finding: Finding
    method: str
    lost: Mask | None


class PlaneRestorer:
    """`examined` and `finished` must see a clip's frames in order. `tones` may take any."""

    def __init__(
        self,
        method: str,
        settings: dict[str, Any],
        *,
        still: bool,
        steady: bool,
        linear: bool,
        reach: float | None,
    ) -> None:
        self._method, self.settings, self.reach = method, settings, reach
        self._still, self.steady, self.linear = still, steady and not still, linear
        self._detectors: dict[int, Detector] = defaultdict(Detector)
        self._steadiers: dict[tuple[int, int], Steadier] = defaultdict(Steadier)
        self._noted: set[str] = set()
        self.found: str | None = None
        self.method_used: str | None = None

    def restore(self, frame: Frame) -> Frame:
        planes = self.examined(frame)
        return self.finished(frame, planes, self.tones(frame, planes))

    def examined(self, frame: Frame) -> list[ExaminedPlane]:
        planes = []
        for number, samples in enumerate(frame.planes):
            lost = lost_dots(frame, number)
            if lost is not None:
                samples = blanked(samples, lost)
            if number and frame.halftoning is None and np.ptp(samples) <= NEUTRAL_SPREAD:
                continue
            finding = self._examine(frame, number, samples)
            method = self._choose(finding)
            if number == 0:
                self._note(frame, finding, method)
            planes.append(ExaminedPlane(number, finding, method, lost))
        return planes

    def tones(self, frame: Frame, planes: list[ExaminedPlane]) -> list[list[Plane]]:
        """For each channel of each plane."""
        return [list(self._tones_of(frame, plane)) for plane in planes]

    def finished(
        self, frame: Frame, planes: list[ExaminedPlane], tones: list[list[Plane]]
    ) -> Frame:
        results = list(frame.planes)
        for plane, channels in zip(planes, tones, strict=True):
            results[plane.number] = self._finished_plane(frame, plane, channels)
        return replace(frame, planes=tuple(results), halftoning=None)

    def _examine(self, frame: Frame, number: int, samples: Plane) -> Finding:
        told = frame.halftoning if samples.ndim == 2 and not self.linear else None
        finding = declared(samples, told) if told else None
        return finding or self._detectors[number].examine(samples)

    def _choose(self, finding: Finding) -> str:
        if finding.kind == "screen" and self._method in ("auto", "adaptive", "network"):
            return "fourier"  # the learned methods would take such large dots for detail
        if self._method != "auto":
            return self._method
        return "network" if self._still else "adaptive"

    def _note(self, frame: Frame, finding: Finding, method: str) -> None:
        """Say what was picked, once for each kind of picture in the clip."""
        self.found, self.method_used = finding.description, method
        if method == self._method or frame.halftoning or finding.kind in self._noted:
            return
        self._noted.add(finding.kind)
        place = "" if self._still else f" in frame {frame.number}"
        log.info("found %s%s; undithering with %s", finding.description, place, method)

    def _tones_of(self, frame: Frame, plane: ExaminedPlane) -> Iterator[Plane]:
        number, finding, method, lost = plane
        wanted = None
        if frame.wanted is not None and finding.grid is None:
            wanted = frame.wanted.pixels(frame.planes[number].shape, frame.subsampling(number))
        if lost is not None and finding.grid is not None:
            lost = finding.grid.shrunk(lost)
        for halftone in finding.halftones:
            tones = halftone.dots
            if halftone.step:
                whole = halftone if lost is None else patched(halftone, lost)
                tones = self._run(method, whole, finding, wanted)
                if self.reach is not None:
                    tones = within(tones, whole.dots, round(self.reach * whole.step))
            yield tones

    def _finished_plane(self, frame: Frame, plane: ExaminedPlane, channels: list[Plane]) -> Plane:
        finding, parts = plane.finding, []
        for index, tones in enumerate(channels):
            step = finding.halftones[index].step
            if step and self.steady and frame.wanted is None:
                tones = self._steadiers[plane.number, index].steadied(tones, step)
            parts.append(finding.channels[index].restored(tones, self.linear))
        result = parts[0] if len(parts) == 1 else np.dstack(parts)
        if finding.grid is not None:
            result = finding.grid.enlarged(result)
        return result if result.ndim == frame.planes[plane.number].ndim else np.dstack([result] * 3)

    def _run(
        self, method: str, halftone: KnownDither, finding: Finding, wanted: Mask | None
    ) -> Plane:
        function = function_of(method)
        if method == "adaptive":
            return function(halftone, wanted)
        if method == "network":
            return function(halftone)
        suited: dict[str, Any] = {}
        if method == "stenger" and halftone.mask is not None:
            suited["window"] = 5
        elif method == "wavelet" and halftone.family == "wide":
            suited["matrix"] = "jarvis-judice-ninke"
        elif method == "fourier" and finding.peaks:
            suited["peaks"] = finding.peaks
        return function(halftone.dots, **suited | self.settings)


def within(tones: Plane, dots: Plane, distance: int) -> Plane:
    held = np.empty(tones.shape, np.uint8)
    _hold(tones.ravel(), dots.ravel(), np.int16(min(distance, 255)), held.ravel())
    return held


@kernel
def _hold(tones: Plane, dots: Plane, distance: np.int16, held: Plane) -> None:
    for at in range(len(held)):
        lowest, highest = np.int16(dots[at] - distance), np.int16(dots[at] + distance)
        held[at] = min(max(np.int16(tones[at]), lowest), highest)
