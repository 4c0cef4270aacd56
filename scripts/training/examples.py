"""Training examples: crops of photographs, dithered in the many ways that other programs do it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image

from streamdither.halftoning.ordered.masks import bayer
from streamdither.inverse.learned.network_inputs import Floats, binomial_blur, palette_steps

Choice = TypeVar("Choice")

# Rows of weights centred on the current pixel, and their divisor.
MATRICES = {
    "floyd-steinberg": ([[0, 0, 0, 7, 0], [0, 3, 5, 1, 0]], 16),
    "sierra-lite": ([[0, 0, 0, 2, 0], [0, 1, 1, 0, 0]], 4),
    "shiau-fan": ([[0, 0, 0, 4, 0], [1, 1, 2, 0, 0]], 8),
    "false-floyd-steinberg": ([[0, 0, 0, 3, 0], [0, 0, 3, 2, 0]], 8),
    "jarvis-judice-ninke": ([[0, 0, 0, 7, 5], [3, 5, 7, 5, 3], [1, 3, 5, 3, 1]], 48),
    "stucki": ([[0, 0, 0, 8, 4], [2, 4, 8, 4, 2], [1, 2, 4, 2, 1]], 42),
    "burkes": ([[0, 0, 0, 8, 4], [2, 4, 8, 4, 2]], 32),
    "sierra": ([[0, 0, 0, 5, 3], [2, 4, 5, 4, 2], [0, 2, 3, 2, 0]], 32),
    "two-row-sierra": ([[0, 0, 0, 4, 3], [1, 2, 3, 2, 1]], 16),
    "atkinson": ([[0, 0, 0, 1, 1], [0, 1, 1, 1, 0], [0, 0, 1, 0, 0]], 8),
}
FAMILY_MATRICES = {
    "floyd-steinberg": ["floyd-steinberg"] * 15 + ["sierra-lite"],
    "serpentine": ["floyd-steinberg"] * 4 + ["sierra-lite", "shiau-fan"],
    "wide": ["jarvis-judice-ninke", "stucki"] * 2 + ["burkes", "sierra", "two-row-sierra"],
    "atkinson": ["atkinson"],
    "unknown": [name for name in MATRICES if name != "atkinson"],
}
SERPENTINE_SHARE = {
    "floyd-steinberg": 0,
    "serpentine": 1,
    "wide": 0.25,
    "atkinson": 0.15,
    "unknown": 0.3,
}
RUN_UP = 16  # diffusion takes some rows to settle, so crops are dithered with a margin
HELD_OUT_EVERY = 15


@dataclass(frozen=True)
class Example:
    """Planes from 0 to 1."""

    truth: Floats
    dots: Floats
    steps: Floats
    thresholds: Floats | None = None


def pick(shares: Mapping[Choice, float], random: Generator) -> Choice:
    weights = np.array(list(shares.values()), float)
    return list(shares)[random.choice(len(shares), p=weights / weights.sum())]


def photograph_files(folder: Path) -> list[Path]:
    paths = sorted(
        path for path in folder.rglob("*") if path.suffix.lower() in {".png", ".jpg", ".jpeg"}
    )
    if len(paths) < 2:
        raise SystemExit(f"{folder} holds fewer than two PNG or JPEG files")
    return paths


def load_photographs(folder: Path) -> tuple[list[Image.Image], list[Image.Image]]:
    """Return those to train on and those held out."""
    photographs = [Image.open(path).convert("RGB") for path in photograph_files(folder)]
    to_train_on = [each for number, each in enumerate(photographs) if number % HELD_OUT_EVERY]
    return to_train_on, photographs[::HELD_OUT_EVERY]


def random_crop(photograph: Image.Image, size: int, random: Generator) -> Image.Image:
    """A square in any orientation, at times as soft as a scan, or as sharp as a thumbnail."""
    zoom = 1 if random.random() < 0.6 else 2 ** random.uniform(-0.7, 0.8)
    span = min(int(size / zoom), *photograph.size)
    left, top = (int(random.integers(extent - span + 1)) for extent in photograph.size)
    crop = photograph.crop((left, top, left + span, top + span)).resize(
        (size, size), Image.Resampling.LANCZOS
    )
    turn = int(random.integers(8))
    return crop.transpose(Image.Transpose(turn)) if turn < 7 else crop


def random_plane(crop: Image.Image, random: Generator) -> Floats:
    """Luma or one channel, from 0 to 255, at times with other contrast or with grain."""
    plane = np.asarray(
        crop.convert("L") if random.random() < 0.6 else crop.getchannel(int(random.integers(3)))
    )
    tones = plane.astype(np.float32)
    if random.random() < 0.5:
        contrast = random.uniform(0.65, 1)
        tones = tones * contrast + random.uniform(0, 255 * (1 - contrast))
    elif random.random() < 0.15:  # burnt out, so that there is pure black and white to learn from
        tones = (tones - 128) * random.uniform(1, 2) + 128
    if random.random() < 0.25:
        tones += random.uniform(0, 3) * random.standard_normal(tones.shape, np.float32)
    return np.clip(np.rint(tones), 0, 255)


@numba.njit
def diffuse(
    tones: Floats, weights: Floats, step: float, serpentine: bool, clamp: bool, truncate: bool
) -> Floats:
    height, width = tones.shape
    errors = np.zeros((height + 2, width + 4), np.float32)
    dots = np.empty_like(tones)
    for y in range(height):
        direction = -1 if serpentine and y % 2 else 1
        for visited in range(width):
            x = visited if direction > 0 else width - 1 - visited
            wanted = tones[y, x] + (np.trunc(errors[y, x + 2]) if truncate else errors[y, x + 2])
            clamped = min(max(wanted, 0), 255)
            dots[y, x] = np.rint(clamped / step) * step
            error = (clamped if clamp else wanted) - dots[y, x]
            for down in range(len(weights)):
                for across in range(5):
                    errors[y + down, x + 2 + direction * (across - 2)] += (
                        error * weights[down, across]
                    )
    return dots


@numba.njit
def diffuse_colours(tones: Floats, weights: Floats, colours: Floats) -> NDArray[np.intp]:
    """Errors pile up unclamped, which scatters dots of far-off colours, as some programs do."""
    height, width, _ = tones.shape
    wanted = np.zeros((height + 2, width + 4, 3), np.float32)
    indices = np.empty((height, width), np.intp)
    for y, x in np.ndindex(height, width):
        here, least = wanted[y, x + 2], np.inf
        for channel in range(3):
            here[channel] = min(max(here[channel] + tones[y, x, channel], -128), 383)
        for index in range(len(colours)):
            distance = 0.0
            for channel in range(3):
                distance += (here[channel] - colours[index, channel]) ** 2
            if distance < least:
                least, indices[y, x] = distance, index
        for channel in range(3):
            error = here[channel] - colours[indices[y, x], channel]
            for down, across in np.ndindex(weights.shape):
                wanted[y + down, x + across, channel] += error * weights[down, across]
    return indices


def diffused(tones: Floats, family: str, step: float, random: Generator) -> Floats:
    rows, divisor = MATRICES[random.choice(FAMILY_MATRICES[family])]
    serpentine, clamp, truncate = random.random(3) < (SERPENTINE_SHARE[family], 0.5, 0.5)
    weights = np.array(rows, np.float32) / divisor
    turns = int(random.integers(4)) if family == "unknown" and random.random() < 0.4 else 0
    turned = np.ascontiguousarray(np.rot90(tones, turns))
    return np.rot90(diffuse(turned, weights, step, serpentine, clamp, truncate), -turns)


def ranked(values: NDArray[np.number]) -> Floats:
    """Thresholds spread evenly from 0 to 1, in the order of the values."""
    ranks = values.argsort(axis=None, kind="stable").argsort().reshape(values.shape)
    return ((ranks + 0.5) / values.size).astype(np.float32)


def clustered_mask(size: int, random: Generator) -> Floats:
    """Round dots on a square or a diagonal screen."""
    y, x = 2 * np.pi * (np.indices((size, size)) + random.random((2, 1, 1))) / size
    return ranked(
        np.cos(x + y) + np.cos(x - y)
        if size > 5 and random.random() < 0.6
        else np.cos(x) + np.cos(y)
    )


@cache
def noise_mask(rounds: int) -> Floats:
    """White noise, which each round of high-pass filtering makes bluer."""
    mask = ranked(np.random.default_rng(rounds).random((128, 128)))
    for _ in range(rounds):
        mask = ranked(mask - binomial_blur(mask))
    return mask


def random_bayer_mask(random: Generator) -> Floats:
    return ranked(bayer(random.choice([2, 4, 8, 16], p=[0.03, 0.17, 0.7, 0.1])))


def random_mask(random: Generator) -> Floats:
    kind = random.random()
    if kind < 0.5:
        return clustered_mask(random.choice([3, 4, 5, 6, 8]), random)
    if kind < 0.7:
        return ranked(random.random((random.integers(3, 9),) * 2))
    return noise_mask(20) if kind < 0.9 else random_bayer_mask(random)


def tiled(mask: Floats, shape: tuple[int, ...], random: Generator) -> Floats:
    """The mask over a whole plane, in any orientation and phase."""
    mask = np.rot90(mask.T if random.random() < 0.5 else mask, int(random.integers(4)))
    return repeated(np.roll(mask, random.integers(len(mask), size=2), (0, 1)), shape)


def repeated(mask: Floats, shape: tuple[int, ...]) -> Floats:
    return mask[np.ix_(*(np.arange(extent) % len(mask) for extent in shape))]


def screened(tones: Floats, thresholds: Floats, step: float) -> Floats:
    dots: Floats = np.minimum(np.floor(tones / step + 1 - thresholds) * step, 255)
    return dots


def level_example(tones: Floats, family: str, levels: int, random: Generator) -> Example:
    step = 255 / (levels - 1)
    thresholds = None
    if family == "bayer":  # the product turns and shifts every picture to put the mask this way
        mask = np.roll(random_bayer_mask(random), 2 * random.integers(8, size=2), (0, 1))
        thresholds = repeated(mask, tones.shape)
        dots = screened(tones, thresholds, step)
    elif family == "ordered":
        thresholds = tiled(random_mask(random), tones.shape, random)
        dots = screened(tones, thresholds, step)
    elif family == "unknown" and random.random() < 0.3:
        dots = screened(
            tones, tiled(noise_mask(random.choice([0, 2, 20, 20, 20])), tones.shape, random), step
        )
    else:
        dots = diffused(tones, family, step, random)
    return Example(tones / 255, dots / 255, np.full_like(tones, step / 255), thresholds)


def palette_example(photograph: Image.Image, crop: Image.Image, random: Generator) -> Example:
    """One channel of the crop, dithered to a palette chosen for the whole photograph."""
    count = int(2 ** random.uniform(2, 7.5))
    palette = photograph.resize((40, 40), Image.Resampling.NEAREST).quantize(count)
    colours = np.array(palette.getpalette(), np.uint8).reshape(-1, 3)
    if (way := random.random()) < 0.45:
        indices = np.asarray(crop.quantize(palette=palette))
    elif way < 0.85:
        rows, divisor = MATRICES[random.choice(["floyd-steinberg"] * 6 + list(MATRICES))]
        weights = np.array(rows, np.float32) / divisor
        indices = diffuse_colours(np.array(crop, np.float32), weights, colours.astype(np.float32))
    else:  # as FFmpeg does it: add a mask, then take the nearest colour
        spread = 255 * palette_steps(colours).mean() * random.uniform(0.5, 1.5)
        offsets = spread * (tiled(random_bayer_mask(random), crop.size, random) - 0.5)
        shaken = Image.fromarray(
            (np.asarray(crop) + offsets[..., None]).clip(0, 255).astype(np.uint8)
        )
        indices = np.asarray(shaken.quantize(palette=palette, dither=Image.Dither.NONE))
    channel = int(random.integers(3))
    truth = np.asarray(crop.getchannel(channel), np.float32) / 255
    dots = colours[indices, channel].astype(np.float32) / 255
    return Example(truth, dots, palette_steps(colours)[indices])


def draw_example(
    photographs: list[Image.Image], family: str, levels: int, size: int, random: Generator
) -> Example:
    photograph = photographs[random.integers(len(photographs))]
    crop = random_crop(photograph, size + RUN_UP, random)
    if family == "palette":
        whole = palette_example(photograph, crop, random)
    else:
        whole = level_example(random_plane(crop, random), family, levels, random)
    inner = np.s_[RUN_UP:, RUN_UP // 2 : -RUN_UP // 2]
    thresholds = None if whole.thresholds is None else whole.thresholds[inner]
    return Example(whole.truth[inner], whole.dots[inner], whole.steps[inner], thresholds)
