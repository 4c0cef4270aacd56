"""Printers' screens, as a scanner sees them or as a comic's tones are laid."""

from functools import cache

import cv2
import numpy as np
from colour_dither import Dither, to_bytes
from numpy.random import Generator

from examples import pick
from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats

FINEST_PITCH, COARSEST_PITCH = 2.2, 9
SCREEN_ANGLES = np.radians([15, 75, 0, 45])  # cyan, magenta, yellow, black
FINENESS = 3  # samples of the paper along each pixel
CELL = 64


@cache
def spot(shape: str) -> Floats:
    """The thresholds over one cell of a screen."""
    down, across = (np.indices((CELL, CELL)) + 0.5) * 2 / CELL - 1
    heights = {
        "euclidean": np.cos(np.pi * across) + np.cos(np.pi * down),
        "elliptical": np.cos(np.pi * across) + 0.7 * np.cos(np.pi * down),
        "round": np.hypot(across, down),
        "line": np.abs(across) + 1e-3 * np.abs(down),
    }[shape]
    ranks = np.searchsorted(np.sort(heights, axis=None), heights)
    return ((ranks + 0.5) / heights.size).astype(np.float32)


def screen(
    size: tuple[int, ...], pitch: float, angle: float, shape: str, random: Generator
) -> Floats:
    cos, sin = CELL / pitch * np.cos(angle), CELL / pitch * np.sin(angle)
    place = np.array([[cos, sin, random.uniform(0, CELL)], [-sin, cos, random.uniform(0, CELL)]])
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(spot(shape), place, size[1::-1], flags=flags, borderMode=cv2.BORDER_WRAP)


def any_spot(random: Generator) -> str:
    return pick({"euclidean": 6, "elliptical": 2, "round": 3, "line": 0.5}, random)


def screentone(scene: Plane, shape: tuple[int, ...], coarse: bool, random: Generator) -> Dither:
    """Dots of pure black, as in a comic that was drawn or scanned in one bit."""
    angle = np.pi / 4 if random.random() < 0.7 else random.uniform(0, np.pi)
    thresholds = screen(shape, random.uniform(3.5, COARSEST_PITCH), angle, any_spot(random), random)
    return lambda picture: np.uint8(255) * (picture > 255 * thresholds[..., None])


def scan(scene: Plane, shape: tuple[int, ...], coarse: bool, random: Generator) -> Dither:
    fine, is_grey = (FINENESS * shape[0], FINENESS * shape[1]), (scene == scene[..., :1]).all()
    pitch, dot = FINEST_PITCH * (COARSEST_PITCH / FINEST_PITCH) ** random.random(), any_spot(random)
    skew = random.normal(0, 0.015) if random.random() < 0.7 else random.uniform(0, np.pi)
    angles = [*random.permutation(SCREEN_ANGLES[:2]), *SCREEN_ANGLES[2:]]
    *inks, key = (
        screen(fine, FINENESS * pitch, angle + skew, dot, random)
        for angle in angles[3 * int(is_grey) :]
    )
    black_share = 1 if is_grey else random.uniform(0, 0.95)
    softness, noise = FINENESS * random.uniform(0.2, 0.9), random.uniform(0, 5)

    def dither(picture: Plane) -> Plane:
        planes = [
            cv2.resize(plane, fine[::-1], interpolation=cv2.INTER_CUBIC) / np.float32(255)
            for plane in cv2.split(picture)[: len(inks) or 1]
        ]
        without_black = 1 - np.float32(black_share) * (1 - np.maximum.reduce(planes))
        paper = without_black > key
        plates = [paper & (p > ink * without_black) for p, ink in zip(planes, inks, strict=False)]
        seen = [
            cv2.resize(
                cv2.GaussianBlur(plate * np.uint8(255), (0, 0), softness),
                shape[1::-1],
                interpolation=cv2.INTER_AREA,
            )
            for plate in plates or [paper]
        ]
        grain = random.normal(0, noise, (*shape[:2], random.choice([1, len(seen)])))
        return to_bytes(np.dstack(seen * (3 // len(seen))) + grain)

    return dither
