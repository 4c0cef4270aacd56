"""The ways that programs dither a whole picture. Each is drawn once, and then serves any frame."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache

import av
import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image

from examples import (
    MATRICES,
    clustered_mask,
    diffuse,
    diffuse_colours,
    noise_mask,
    pick,
    random_bayer_mask,
    random_mask,
    screened,
    tiled,
)
from streamdither.frame import Plane
from streamdither.inverse.learned.network_inputs import Floats, palette_steps

Dither = Callable[[Plane], Plane]

MATRIX_SHARES = dict.fromkeys(MATRICES, 1) | {"floyd-steinberg": 14, "sierra-lite": 7}
COARSE_CUBES = {(2, 2, 2): 3, (3, 3, 3): 2, (4, 4, 4): 3, (6, 6, 6): 5, (8, 8, 4): 4, (8, 8, 8): 2}
FINE_CUBES = {(16, 16, 16): 3, (32, 32, 32): 5, (32, 64, 32): 5}
GREY_LEVELS = {2: 24, 3: 1, 4: 3, 8: 1, 16: 1}
RIEMERSMA_MEMORY = 16


def to_bytes(values: NDArray[np.floating]) -> Plane:
    return np.rint(values).clip(0, 255).astype(np.uint8)


def any_matrix(random: Generator) -> Floats:
    rows, divisor = MATRICES[pick(MATRIX_SHARES, random)]
    return np.array(rows, np.float32) / divisor


def any_mask(shape: tuple[int, ...], random: Generator) -> Floats:
    kind = random.random()
    mask = random_bayer_mask(random) if kind < 0.8 else random_mask(random)
    return tiled(noise_mask(20) if kind > 0.95 else mask, shape[:2], random)


def any_palette(scene: Plane, coarse: bool, random: Generator) -> Plane:
    """Chosen for the whole scene, of which the picture is a part."""
    counts = {4: 1, 8: 2, 16: 5, 32: 8, 64: 4} | ({} if coarse else {128: 3, 256: 12})
    method = Image.Quantize.MEDIANCUT if random.random() < 0.75 else Image.Quantize.FASTOCTREE
    count = round(pick(counts, random) * random.uniform(0.8, 1))
    chosen = Image.fromarray(scene).quantize(count, method, kmeans=int(random.random() < 0.4) * 200)
    colours = np.array(chosen.getpalette(), np.uint8).reshape(-1, 3)
    return colours[np.unique(chosen)]


@numba.njit(fastmath=True)
def nearest(red: float, green: float, blue: float, colours: Floats) -> int:
    least, found = np.inf, 0
    for index in range(len(colours)):
        distance = (
            (red - colours[index, 0]) ** 2
            + (green - colours[index, 1]) ** 2
            + (blue - colours[index, 2]) ** 2
        )
        if distance < least:
            least, found = distance, index
    return found


@numba.njit
def diffuse_clamped(
    tones: Floats, weights: Floats, colours: Floats, serpentine: bool, truncate: bool
) -> NDArray[np.intp]:
    """As FFmpeg and ImageMagick do it: no error takes a pixel out of range."""
    height, width, _ = tones.shape
    errors = np.zeros((height + 2, width + 4, 3), np.float32)
    indices, wanted = np.empty((height, width), np.intp), np.empty(3, np.float32)
    for y in range(height):
        direction = -1 if serpentine and y % 2 else 1
        for x in range(width) if direction > 0 else range(width - 1, -1, -1):
            for channel in range(3):
                wanted[channel] = min(max(tones[y, x, channel] + errors[y, x + 2, channel], 0), 255)
            indices[y, x] = index = nearest(wanted[0], wanted[1], wanted[2], colours)
            for down, across in np.ndindex(weights.shape):
                for channel in range(3):
                    share = (wanted[channel] - colours[index, channel]) * weights[down, across]
                    errors[y + down, x + 2 + direction * (across - 2), channel] += (
                        np.trunc(share) if truncate else share
                    )
    return indices


@cache
def hilbert_curve(side: int) -> NDArray[np.intp]:
    """The (row, column) of each step, over a square at least that large."""
    path = np.zeros((1, 2), np.intp)
    while (size := int(len(path) ** 0.5)) < side:
        back = np.array([size - 1, 2 * size - 1]) - path[:, ::-1]
        path = np.vstack([path[:, ::-1], path + np.array([size, 0]), path + size, back])
    return path


@numba.njit
def riemersma(
    tones: Floats, path: NDArray[np.intp], weights: Floats, colours: Floats, accumulate: bool
) -> NDArray[np.intp]:
    """Thiadmer Riemersma's dither: the last errors along a Hilbert curve weigh on each pixel."""
    height, width, _ = tones.shape
    indices, wanted = np.empty((height, width), np.intp), np.empty(3, np.float32)
    errors, step = np.zeros((len(weights), 3), np.float32), 0
    for y, x in path:
        if y < height and x < width:
            for channel in range(3):
                tone = tones[y, x, channel]
                for age in range(len(weights)):
                    tone += weights[age] * errors[(step - age) % len(weights), channel]
                wanted[channel] = min(max(tone, 0), 255)
            indices[y, x] = index = nearest(wanted[0], wanted[1], wanted[2], colours)
            step += 1
            for channel in range(3):
                aim = wanted[channel] if accumulate else tones[y, x, channel]
                errors[step % len(weights), channel] = aim - colours[index, channel]
    return indices


@numba.njit
def offset_to_nearest(tones: Floats, offsets: Floats, colours: Floats) -> NDArray[np.intp]:
    indices = np.empty(offsets.shape, np.intp)
    for y, x in np.ndindex(offsets.shape):
        red, green, blue = tones[y, x]
        offset = offsets[y, x]
        red, green = min(max(red + offset, 0), 255), min(max(green + offset, 0), 255)
        indices[y, x] = nearest(red, green, min(max(blue + offset, 0), 255), colours)
    return indices


def palette_diffusion(
    scene: Plane, shape: tuple[int, ...], coarse: bool, random: Generator
) -> Dither:
    palette = any_palette(scene, coarse, random)
    colours, way = palette.astype(np.float32), random.random()
    weights = any_matrix(random) * np.float32(1 if random.random() < 0.85 else 0.8)
    serpentine, truncate, accumulate = random.random(3) < (0.3, 0.4, 0.7)
    fading = 16 ** -np.linspace(0, 1, RIEMERSMA_MEMORY, dtype=np.float32)
    if accumulate:
        fading *= random.uniform(0.35, 1) / fading.sum()

    def dither(picture: Plane) -> Plane:
        tones = picture.astype(np.float32)
        if way < 0.7:
            return palette[diffuse_clamped(tones, weights, colours, serpentine, truncate)]
        if way < 0.76:
            return palette[diffuse_colours(tones, weights, colours)]
        if way < 0.88:
            return palette[riemersma(tones, hilbert_curve(max(shape)), fading, colours, accumulate)]
        holder = Image.new("P", (1, 1))
        holder.putpalette(palette.tobytes())
        return np.array(Image.fromarray(picture).quantize(palette=holder).convert("RGB"))

    return dither


def palette_mask(scene: Plane, shape: tuple[int, ...], coarse: bool, random: Generator) -> Dither:
    palette = any_palette(scene, coarse, random)
    spread = pick({8: 1 - coarse, 16: 5, 32: 2, 64: 3, 0: 3}, random)
    spread = spread or 255 * palette_steps(palette).mean() * random.uniform(0.8, 2)
    offsets = (spread * (any_mask(shape, random) - 0.5)).astype(np.float32)
    colours = palette.astype(np.float32)
    return lambda picture: palette[offset_to_nearest(picture.astype(np.float32), offsets, colours)]


def any_steps(scene: Plane, coarse: bool, random: Generator) -> list[float]:
    """Between the levels of each channel; of only one, if the scene is grey."""
    if (scene == scene[..., :1]).all():
        return [255 / (pick(GREY_LEVELS, random) - 1)]
    cube = pick(COARSE_CUBES if coarse else COARSE_CUBES | FINE_CUBES, random)
    return [255 / (levels - 1) for levels in cube]


def by_channel(dither: Callable[[Floats, float], Floats], steps: list[float]) -> Dither:
    def whole(picture: Plane) -> Plane:
        planes = [dither(picture[..., n].astype(np.float32), step) for n, step in enumerate(steps)]
        return to_bytes(np.dstack(planes * (3 // len(planes))))

    return whole


def level_diffusion(
    scene: Plane, shape: tuple[int, ...], coarse: bool, random: Generator
) -> Dither:
    weights, (serpentine, clamp, truncate) = any_matrix(random), random.random(3) < (0.2, 0.5, 0.5)
    return by_channel(
        lambda tones, step: diffuse(tones, weights, step, serpentine, clamp, truncate),
        any_steps(scene, coarse, random),
    )


def level_mask(scene: Plane, shape: tuple[int, ...], coarse: bool, random: Generator) -> Dither:
    steps, thresholds = any_steps(scene, coarse, random), any_mask(shape, random)
    if steps[0] == 255 and random.random() < 0.35:
        thresholds = tiled(clustered_mask(random.choice([4, 6, 8]), random), shape[:2], random)
    if steps[0] < 20 and random.random() < 0.35:  # as hardware does it: drop the lowest bits
        steps = [2.0 ** round(np.log2(step)) for step in steps]
    return by_channel(lambda tones, step: screened(tones, thresholds, step), steps)


def swscale(scene: Plane, shape: tuple[int, ...], coarse: bool, random: Generator) -> Dither:
    """What FFmpeg makes of a GIF when it is given no palette."""
    way = pick({"auto": 6, "bayer": 2, "a_dither": 1, "x_dither": 1}, random)
    start = pick({"rgb24": 3, "yuv420p": 2}, random)
    layout = pick({"bgr8": 9, "bgr4_byte": 1}, random)
    chain = [("format", start), ("scale", f"sws_dither={way}"), ("format", layout)]

    def dither(picture: Plane) -> Plane:
        graph, (height, width, _) = av.filter.Graph(), picture.shape
        source = graph.add_buffer(None, width, height, "rgb24", time_base=Fraction(1))
        filters = [graph.add(*each) for each in [*chain, ("format", "rgb24")]]
        graph.link_nodes(source, *filters, graph.add("buffersink")).configure()
        graph.push(av.VideoFrame.from_ndarray(picture, "rgb24"))
        return graph.pull().to_ndarray().copy()

    return dither
