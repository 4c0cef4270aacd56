"""The `inverse-halftone` node, and the sink that shows where it found dither."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamdither.cores import spread
from streamdither.errors import StreamditherError
from streamdither.files import check_output
from streamdither.frame import Clip, Format, Frame, Plane
from streamdither.graph import options
from streamdither.graph.node import Node
from streamdither.inverse.methods import BLIND, METHOD_OPTIONS
from streamdither.io.nodes import Sink

if TYPE_CHECKING:
    from streamdither.inverse.automatic import BlindRestorer
    from streamdither.inverse.restorer import PlaneRestorer

BAND_HEIGHT = 64


class InverseHalftone(Node):
    """Turn dithered frames back into continuous tone."""

    name = "inverse-halftone"
    chunkable = True

    method = options.choice(
        "auto", "how to undither; auto picks for each region", among=METHOD_OPTIONS
    )
    strength = options.share(1.0, "how much of the result to take; the rest is the input")
    steady = options.flag(True, "use earlier frames, so that video is sharper and does not shimmer")
    reach = options.number(
        None, "the furthest a result may lie from its dot, in steps between levels", most=255
    )
    linear = options.flag(False, "the dither was made in linear light")

    sigma = options.number(
        None, "gaussian (1.2), fast-blind (1.18): width of the blur, in pixels", least=0.1, most=20
    )
    window = options.integer(
        None, "stenger: side of Lee's window; 3, or 5 for ordered dither", least=3, most=5
    )
    noise_variance = options.number(
        150.0, "stenger: the variance that is taken for noise", least=1, most=100_000
    )
    extra_smoothing = options.flag(False, "stenger: take the noise variance 16 times over")
    sharpen = options.flag(True, "stenger: finish with the mild sharpening")
    iterations = options.integer(46, "asha: steps of diffusion", most=1000)
    p = options.number(1.0, "asha: power of the gradient; 1 is total variation", most=2)
    epsilon = options.number(0.001, "asha: keeps the diffusivity finite", least=1e-6, most=100)
    time_step = options.number(0.1, "asha: length of a step", least=0.001, most=1)
    smooth_below = options.number(
        25.5, "freitas: standard deviation under which an area is averaged", most=128
    )
    seed = options.integer(0, "freitas: seed of the random walk", most=2**32 - 1)
    sigma_x = options.number(
        0.0, "fourier: the mask's width across, in cycles a pixel; 0 finds it", most=2
    )
    sigma_y = options.number(
        0.0, "fourier: the mask's width down, in cycles a pixel; 0 finds it", most=2
    )
    notch = options.flag(False, "fourier: take out the screen's peaks alone")
    threshold = options.integer(
        0, "fast-blind: band-pass level above which a pixel is an edge", most=255
    )
    gain = options.number(4.0, "fast-blind: how much the edges are enhanced", most=16)
    matrix = options.choice(
        None,
        "wavelet: the diffusion that made the dots; found if not given",
        among=("floyd-steinberg", "jarvis-judice-ninke"),
    )
    shrinkage = options.number(
        3.0, "wavelet: threshold, in standard deviations of the noise", most=10
    )

    _restorer: "BlindRestorer | PlaneRestorer"

    def open(self, clip: Clip) -> Clip:
        from streamdither.inverse.restorer import PlaneRestorer

        self._restorer = self._by_plane = PlaneRestorer(
            "auto" if self.method in BLIND else self.method,
            self._method_settings(),
            still=clip.still,
            steady=self.steady,
            linear=self.linear,
            reach=self.reach,
        )
        if self.method in ("auto", *BLIND):
            from streamdither.inverse.automatic import BlindRestorer

            self._restorer = BlindRestorer(self.method, clip, self._by_plane)
        self.independent_frames = self._restorer is self._by_plane
        format = Format.RGB if clip.format is Format.INDEXED else clip.format
        return replace(clip, format=format, halftoning=None, fragile=None)

    def run(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        if self.frames_at_once == 1:
            yield from super().run(frames)
            return
        # Only the method itself, which is nearly all of the work, is free of earlier frames.
        restorer = self._by_plane
        examined = (
            (frame, restorer.examined(frame) if _is_wanted(frame) else [])
            for frame in map(_unindexed, frames)
        )
        worked = spread(lambda job: (*job, restorer.tones(*job)), examined, self.frames_at_once)
        for frame, planes, tones in worked:
            yield self._weakened(frame, restorer.finished(frame, planes, tones))

    def process(self, frame: Frame) -> Frame:
        frame = _unindexed(frame)
        if not _is_wanted(frame):
            return replace(frame, halftoning=None)
        return self._weakened(frame, self._restorer.restore(frame))

    def _weakened(self, frame: Frame, result: Frame) -> Frame:
        if self.strength == 1:
            return result
        pairs = zip(frame.planes, result.planes, strict=True)
        return replace(result, planes=tuple(_between(*pair, self.strength) for pair in pairs))

    def report(self) -> dict[str, Any]:
        return {"found": self._restorer.found, "method": self._restorer.method_used}

    def _method_settings(self) -> dict[str, Any]:
        """The options given for the method, as its keyword arguments."""
        if self.window == 4:
            raise StreamditherError("window: 4 has no middle; give 3 or 5")
        settings = {}
        for name, value in self.settings.items():
            takers = [method for method, names in METHOD_OPTIONS.items() if name in names]
            if self.method in takers:
                settings[name.replace("-", "_")] = value
            elif takers:
                raise StreamditherError(
                    f"the method {self.method} has no option {name};"
                    f" leave it out, or choose {takers[-1]}"
                )
        return settings


def _between(given: Plane, tones: Plane, share: float) -> Plane:
    """In bands, since a whole page in floating point takes a gigabyte."""
    out = np.empty_like(given)
    for top in range(0, len(out), BAND_HEIGHT):
        rows = slice(top, top + BAND_HEIGHT)
        out[rows] = np.rint(given[rows] + np.float32(share) * (np.int16(tones[rows]) - given[rows]))
    return out


def _unindexed(frame: Frame) -> Frame:
    from streamdither.picture.convert import convert

    return convert(frame, Format.RGB) if frame.format is Format.INDEXED else frame


def _is_wanted(frame: Frame) -> bool:
    return frame.wanted is None or bool(frame.wanted.blocks.any())


class DitherMask(Sink):
    """Write where `inverse-halftone` found dither, in white. Without a path, do nothing."""

    name = "dither-mask"

    path = options.path("the image or video to write")

    def open(self, clip: Clip) -> None:
        if self.path is not None:
            # Without its origin the mask gets no sound, but the sink cannot guard the input either.
            if clip.origin and Path(self.path).is_file():
                check_output(Path(self.path), force=True, source=clip.origin.path)
            super().open(
                replace(clip, format=Format.GREY, has_alpha=False, origin=None, sample=None)
            )

    def run(self, frames: Iterator[Frame]) -> Iterator[Any]:
        if self.path is None:
            return (None for _ in frames)
        return super().run(map(self._mask_of, frames))

    def commit(self) -> None:
        if self.path is not None:
            super().commit()

    @staticmethod
    def _mask_of(frame: Frame) -> Frame:
        if frame.undithered is None:
            raise StreamditherError(
                "this method treats every pixel alike, so it has no mask; choose auto or blind"
            )
        return Frame((frame.undithered,), Format.GREY, frame.number, frame.time, frame.duration)
