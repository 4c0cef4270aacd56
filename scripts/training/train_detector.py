"""Fit the model that tells kinds of dither apart: logistic regression on shares of 3x3 patterns."""

import io
import string

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from train_adaptive import as_bytes

from examples import draw_example, random_crop, random_plane
from streamdither.frame import Plane
from streamdither.inverse.detection.patterns import KINDS, PATTERNS, pattern_counts, shares_of
from streamdither.inverse.learned.network_inputs import Floats

CROP = 128
LEVELS = (3, 4, 4, 6, 8, 16, 32)
FEWEST_PATTERNS = 12  # a crop with fewer different ones is all but flat
ROUNDS = 400
LEARNING_RATE = 0.01
WEIGHT_DECAY = 0.002


def through_jpeg(plane: Plane, quality: int) -> Plane:
    coded = io.BytesIO()
    Image.fromarray(plane).save(coded, "JPEG", quality=quality)
    return np.array(Image.open(coded))


def drawing(random: Generator) -> Plane:
    """Text and lines, as in a document or a screenshot."""
    page = Image.new("L", (CROP, CROP), 255)
    pen, size = ImageDraw.Draw(page), int(2 ** random.uniform(3, 4.7))
    font = ImageFont.load_default(size)
    for top in range(0, CROP, size + 2) if random.random() < 0.7 else ():
        words = "".join(
            random.choice(list(string.ascii_letters + 3 * string.ascii_lowercase + 24 * " "), 30)
        )
        pen.text((0, top), words, font=font)
    for _ in range(random.integers(12)):
        left, right, top, bottom = np.sort(random.integers(CROP, size=(2, 2))).ravel().tolist()
        shape = (pen.line, pen.rectangle, pen.ellipse)[random.integers(3)]
        shape((left, top, right, bottom), **{"fill" if shape == pen.line else "outline": 0})
    return np.array(page) if random.random() < 0.5 else 255 - np.array(page)


def undithered(photographs: list[Image.Image], two_levels: bool, random: Generator) -> Plane:
    photograph = photographs[random.integers(len(photographs))]
    crop = random_crop(photograph, CROP, random)
    plane = (
        drawing(random) if random.random() < 0.35 else random_plane(crop, random).astype(np.uint8)
    )
    if two_levels:
        return as_bytes(plane > (plane.mean() + random.uniform(0, 190)) / 2)
    step = 255 / (random.choice(LEVELS) - 1)
    match random.integers(5):
        case 0:
            return as_bytes(np.rint(plane / step) * step / 255)
        case 1:
            palette = photograph.resize((40, 40), Image.Resampling.NEAREST).quantize(
                int(2 ** random.uniform(2, 7))
            )
            return np.array(
                crop.quantize(palette=palette, dither=Image.Dither.NONE)
                .convert("RGB")
                .getchannel(1)
            )
        case 2:
            return through_jpeg(plane, int(random.integers(40, 96)))
        case 3:
            return as_bytes(
                np.clip(plane + random.normal(0, random.uniform(0, 6), plane.shape), 0, 255) / 255
            )
    return plane


def specimen(
    photographs: list[Image.Image], kind: str, two_levels: bool, random: Generator
) -> Plane:
    if kind == "none":
        return undithered(photographs, two_levels, random)
    family = "bayer" if kind == "ordered" and random.random() < 0.6 else kind
    if kind in ("unknown", "floyd-steinberg") and not two_levels and random.random() < 0.5:
        family = "palette"
    levels = 2 if two_levels else random.choice(LEVELS)
    dots = as_bytes(draw_example(photographs, family, levels, CROP, random).dots)
    return (
        through_jpeg(dots, 95) if not two_levels and levels < 8 and random.random() < 0.15 else dots
    )


def specimens(
    photographs: list[Image.Image], count: int, two_levels: bool, random: Generator
) -> tuple[Floats, NDArray[np.int64]]:
    """Shares of patterns, and their kinds. A third of the pictures have no dither."""
    kinds = np.maximum(random.integers(-2, len(KINDS), size=count), 0)
    planes = (specimen(photographs, KINDS[kind], two_levels, random) for kind in kinds)
    shares = np.stack([shares_of(pattern_counts(plane)) for plane in planes])
    telling = np.count_nonzero(shares, axis=1) >= FEWEST_PATTERNS
    return shares[telling], kinds[telling]


def fit(shares: Floats, kinds: NDArray[np.int64]) -> Floats:
    """By Adam, on patterns scaled so that rare ones count too."""
    seen = shares.any(axis=0)
    scale = 1 / np.sqrt(np.mean(shares[:, seen] ** 2, axis=0) + 1e-6)
    features, targets = shares[:, seen] * scale, np.eye(len(KINDS), dtype=np.float32)[kinds]
    weights, mean, power = np.zeros((3, len(scale), len(KINDS)), np.float32)
    for round_number in range(ROUNDS):
        odds = features @ weights
        chances = np.exp(odds - odds.max(axis=1, keepdims=True))
        errors = chances / chances.sum(axis=1, keepdims=True) - targets
        gradient = (errors.T @ features).T / len(kinds) + WEIGHT_DECAY * weights
        mean += 0.1 * (gradient - mean)
        power += 0.01 * (gradient**2 - power)
        weights -= LEARNING_RATE * (1 - round_number / ROUNDS) * mean / (np.sqrt(power) + 1e-8)
    table = np.zeros((PATTERNS, len(KINDS)), np.float32)
    table[seen] = weights * scale[:, None]
    return table


def train_detector(
    photographs: list[Image.Image], held_out: list[Image.Image], crops: int, seed: int
) -> dict[str, NDArray]:
    arrays = {}
    for name, two_levels in (("two-levels", True), ("more-levels", False)):
        random = np.random.default_rng([seed, two_levels])
        weights = fit(*specimens(photographs, 2 * crops, two_levels, random))
        arrays[name] = weights.astype(np.float16)
        shares, kinds = specimens(held_out, crops // 5, two_levels, random)
        verdicts = (shares @ weights).argmax(axis=1)
        right, noticed = np.mean(verdicts == kinds), np.mean((verdicts == 0) == (kinds == 0))
        print(
            f"{name}: the kind is right in {right:.1%}, dither or none in {noticed:.1%}", flush=True
        )
    return arrays
