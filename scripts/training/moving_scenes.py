"""Short clips made of still photographs: a camera that moves or not, and things in front of it."""

from collections.abc import Iterator, Sequence
from typing import Any

import av
import cv2
import numpy as np
from numpy.typing import NDArray

from streamdither.frame import Plane

SIDE, FRAMES = 192, 9
Floats = NDArray[Any]


class Sheet:
    """A photograph that drifts, turns, zooms and ripples, seen through a mask that goes with it."""

    def __init__(self, photograph: Plane, speed: float, whole: bool, random: np.random.Generator):
        size = round(len(photograph) * random.uniform(0.45, 1))
        picture = cv2.resize(
            np.rot90(photograph, random.integers(4)), (size, size), interpolation=cv2.INTER_AREA
        )
        self._picture = (picture - np.float32(128)) * random.uniform(0.6, 1.1) + 128
        self._mask = None if whole else _shapes(size, random)
        self._random, self._speed = random, speed
        self._rippling = random.choice([0, 0.15, 0.6] if whole else [0, 0.3, 0.6, 1])
        self._places = np.dstack(np.mgrid[:SIDE, :SIDE][::-1]).astype(np.float32)
        self._centred = (self._places - SIDE / 2) / SIDE
        self._places += random.uniform(0, max(size - SIDE, 1), 2).astype(np.float32)
        self._velocity = self._flow()
        self._shutter = random.choice([0, 0, 0.3, 0.6])

    def _flow(self) -> Floats:
        random = self._random
        affine = self._centred @ random.normal(0, 0.3, (2, 2)) + random.normal(0, (1, 0.5))
        ripples = np.dstack([_clouds(SIDE, random.integers(3, 12), random) for _ in range(2)])
        return np.asarray(self._speed * (affine + self._rippling * ripples), np.float32)

    def drawn_over(self, behind: Floats) -> Floats:
        """Its next frame."""
        self._velocity = 0.9 * self._velocity + 0.3 * self._flow()
        self._places += self._velocity
        moments = (-0.5, 0, 0.5) if self._shutter else (0,)
        exposure = np.zeros_like(behind)
        for moment in moments:
            places = self._places + np.float32(moment * self._shutter) * self._velocity
            seen = cv2.remap(self._picture, places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
            if self._mask is not None:
                cover = cv2.remap(
                    self._mask, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT
                )
                seen = behind + cover * (seen - behind)
            exposure += seen
        return exposure / len(moments)


def moving_scene(photographs: Sequence[Plane], random: np.random.Generator) -> list[Plane]:
    """Grey frames, some with a cut, a sensor's noise, or the marks of H.264."""

    def sheets() -> list[Sheet]:
        camera = 0 if random.random() < 0.3 else np.exp(random.uniform(-1.5, 2))
        speeds = [camera, *np.exp(random.uniform(-1, 2.3, random.integers(4)))]
        return [
            Sheet(photographs[random.integers(len(photographs))], speed, not depth, random)
            for depth, speed in enumerate(speeds)
        ]

    scene, frames = sheets(), []
    noise = random.choice([0, np.exp(random.uniform(-1, 1.6))])
    flicker = random.choice([0, 0, 0.01])
    for _ in range(FRAMES):
        scene = sheets() if random.random() < 0.015 else scene
        frame = np.zeros((SIDE, SIDE), np.float32)
        for sheet in scene:
            frame = sheet.drawn_over(frame)
        frame = frame * random.normal(1, flicker) + noise * random.standard_normal(frame.shape)
        frames.append(np.clip(np.rint(frame), 0, 255).astype(np.uint8))
    return list(_coded(frames, random.integers(14, 28))) if random.random() < 0.5 else frames


def _clouds(size: int, knots: int, random: np.random.Generator) -> Floats:
    coarse = random.standard_normal((knots, knots), np.float32)
    return cv2.resize(coarse, (size, size), interpolation=cv2.INTER_CUBIC)


def _shapes(size: int, random: np.random.Generator) -> Floats:
    """Blobs, or now and then the bars of a fence."""
    clouds = _clouds(size, random.integers(4, 14), random)
    inside = clouds + 0.15 * _clouds(size, 40, random) > random.uniform(0.2, 1.2)
    if random.random() < 0.15:
        bars = np.arange(size) % random.integers(8, 40) < random.integers(2, 7)
        inside = (clouds > -0.3) & (bars if random.random() < 0.7 else bars[:, None])
    return cv2.GaussianBlur(inside.astype(np.float32), (0, 0), random.uniform(0.4, 1.2))


def _coded(frames: list[Plane], rate_factor: int) -> Iterator[Plane]:
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width = encoder.height = SIDE
    encoder.pix_fmt, encoder.thread_count, decoder.thread_count = "gray", 1, 1
    encoder.options = {"preset": "veryfast", "crf": str(rate_factor)}
    pictures = [av.VideoFrame.from_ndarray(frame, "gray") for frame in frames]
    packets = [packet for picture in (*pictures, None) for packet in encoder.encode(picture)]
    for packet in (*packets, None):
        for decoded in decoder.decode(packet):
            luma = decoded.planes[0]
            yield np.frombuffer(luma, np.uint8).reshape(-1, luma.line_size)[:SIDE, :SIDE].copy()
