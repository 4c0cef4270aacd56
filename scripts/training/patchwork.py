"""Examples for the blind networks: dither beside clean artwork, and what befalls both later."""

import io
from dataclasses import dataclass, replace
from fractions import Fraction

import artwork
import av
import cv2
import numpy as np
from colour_dither import (
    Dither,
    level_diffusion,
    level_mask,
    palette_diffusion,
    palette_mask,
    swscale,
    to_bytes,
)
from numpy.random import Generator
from PIL import Image, ImageFilter
from printing import scan, screentone

from examples import pick, random_crop
from streamdither.frame import Mask, Plane

SIDE = 144
SCENE_SIDE = 56  # of the sample that palettes are chosen from

# Each way to dither: its share, and the shares of it that are grey, drawn, video and mishandled.
KINDS = {
    palette_diffusion: (25, 0.04, 0.1, 0.25, 0.38),
    palette_mask: (11, 0.03, 0.1, 0.25, 0.17),
    level_diffusion: (19, 0.8, 0.08, 0.08, 0.62),
    level_mask: (14, 0.35, 0.08, 0.08, 0.25),
    swscale: (10, 0, 0.05, 0.6, 0.55),
    scan: (15, 0.5, 0.15, 0, 0.2),
    screentone: (10, 1, 0.8, 0, 0.25),
    None: (42, 0.2, 0.42, 0.1, 0.35),
}
PATCHED_SHARE = 0.22
MINIATURE_SHARE = 0.25
FILTERS = {Image.Resampling.BILINEAR: 5, Image.Resampling.BICUBIC: 3, Image.Resampling.LANCZOS: 2}
FILTERS |= {Image.Resampling.BOX: 1, Image.Resampling.NEAREST: 1}


@dataclass(frozen=True)
class Patchwork:
    truth: Plane
    frames: list[Plane]  # the last is the one to undither
    dithered: Mask
    history: Plane | None = None

    @property
    def given(self) -> Plane:
        return self.frames[-1]

    @property
    def wanted(self) -> Plane:
        """What has no dither is to stay as it came, flaws and all."""
        return np.where(self.dithered[..., None], self.truth, self.given)


def scene_and_crop(photograph: Image.Image, random: Generator) -> tuple[Plane, Plane]:
    """A sample of a photograph's colours and a part of it, both graded alike."""
    crop = random_crop(photograph, SIDE, random)
    if np.abs(np.diff(np.asarray(crop, np.int16), axis=0)).mean() < 2:
        crop = random_crop(photograph, SIDE, random)
    if random.random() < 0.25:
        crop = crop.filter(ImageFilter.UnsharpMask(1, int(random.integers(20, 120)), 0))
    scene = photograph if random.random() < 0.6 else crop
    scene = scene.resize((SCENE_SIDE, SCENE_SIDE), Image.Resampling.NEAREST)
    order = random.permutation(3) if random.random() < 0.25 else np.arange(3)
    saturation = random.uniform(0.35, 1.2) if random.random() < 0.6 else 1
    gain = pick({1.0: 6, random.uniform(0.6, 1.3): 3.3, random.uniform(0.12, 0.6): 0.7}, random)
    lift = random.random() * 255 * (1 - gain) * (random.random() < 0.5)
    mixing = (gain * (saturation * np.eye(3)[order] + (1 - saturation) / 3)).astype(np.float32)
    graded = crop @ mixing + lift
    if random.random() < 0.55:
        graded = graded + grain(random)
    picture = to_bytes(graded)
    if random.random() < 0.45:
        picture = with_soft_chroma(picture, random)
    return to_bytes(scene @ mixing + lift), picture


def grain(random: Generator) -> np.ndarray:
    """Of film or a sensor: soft or sharpened, with some colour or none."""
    noise = random.normal(size=(SIDE, SIDE, 1)) + random.normal(
        0, pick({0.0: 1, 0.3: 2, 0.8: 1}, random), (SIDE, SIDE, 3)
    )
    noise = cv2.GaussianBlur(noise, (0, 0), random.uniform(0.1, 0.7))
    noise -= random.uniform(-0.3, 0.9) * cv2.GaussianBlur(noise, (0, 0), random.uniform(0.8, 2))
    return noise * (2 ** random.uniform(-0.7, 2.3) / noise.std())


def with_soft_chroma(picture: Plane, random: Generator) -> Plane:
    """As nearly every camera, scanner and video stores it, at times in fewer than 256 levels."""
    planes = cv2.cvtColor(picture, cv2.COLOR_RGB2YCrCb).astype(np.float32)
    steps = np.repeat(random.uniform(1, 1.8, 2) if random.random() < 0.5 else [1, 1], [1, 2])
    small = cv2.resize(planes, (SIDE // 2, SIDE // 2), interpolation=cv2.INTER_AREA)
    how = pick({cv2.INTER_LINEAR: 3, cv2.INTER_NEAREST: 1}, random)
    planes[..., 1:] = cv2.resize(np.rint(small / steps), (SIDE, SIDE), interpolation=how)[..., 1:]
    planes[..., 0] /= steps[0]
    return cv2.cvtColor(to_bytes(np.rint(planes) * steps), cv2.COLOR_YCrCb2RGB)


def miniature(picture: Plane, random: Generator) -> Plane:
    """As the product shrinks a page on which it suspects a coarse screen."""
    side = int(random.integers(SIDE // 4, 3 * SIDE // 4))
    small = np.array(Image.fromarray(picture).resize((side, side), Image.Resampling.LANCZOS))
    return np.pad(small, ((0, SIDE - side), (0, SIDE - side), (0, 0)), "symmetric")


def in_grey(picture: Plane) -> Plane:
    return cv2.cvtColor(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)


def earlier(truth: Plane, is_moving: bool, random: Generator) -> Plane:
    """The frame before, as motion compensation leaves it: a little out of place, or much."""
    slip = random.normal(0, 0.3 if is_moving else 0.03, 2) + random.normal(
        0, pick({0: 4, 0.3: 2 * is_moving, 1.5: 1 + is_moving}, random), (5, 5, 2)
    )
    places = np.dstack(np.indices((SIDE, SIDE))[::-1]) + cv2.resize(slip, (SIDE, SIDE))
    frame = cv2.remap(
        truth, places.astype(np.float32), None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )
    if random.random() < 0.2:
        frame = np.where(any_region(random)[..., None], np.roll(frame, 9, (0, 1)), frame)
    return to_bytes(
        frame + random.normal(random.normal(0, 0.5), random.uniform(0, 2), (SIDE, SIDE, 1))
    )


def any_region(random: Generator) -> Mask:
    rows, columns = np.indices((SIDE, SIDE)) - random.integers(30, SIDE - 30, (2, 1, 1))
    height, width = random.integers(20, 70, 2)
    regions = (
        rows > 0,
        columns > 0,
        (rows > 0) & (columns > 0),
        (np.abs(rows) < height) & (np.abs(columns) < width),
        np.hypot(rows / height, columns / width) < 1,
    )
    region = np.rot90(regions[random.integers(len(regions))], random.integers(4))
    return region if random.random() < 0.6 else ~region


def patched(example: Patchwork, random: Generator) -> Patchwork:
    """With a caption on it, or beside a border, artwork or a clean photograph."""
    way = random.random()
    if way < 0.25:
        seed = random.integers(2**32)
        truth, *frames = (
            artwork.captioned(picture, np.random.default_rng(seed))
            for picture in (example.truth, *example.frames)
        )
        return replace(example, truth=truth, frames=frames)
    ground = np.ascontiguousarray(np.rot90(example.truth))
    if way < 0.92:
        ground = (artwork.flat if way < 0.5 else artwork.drawn)(ground, random)
    region = any_region(random)
    truth, *frames = (
        np.where(region[..., None], picture, ground) for picture in (example.truth, *example.frames)
    )
    return Patchwork(truth, frames, example.dithered & region)


def resized(example: Patchwork, random: Generator) -> Patchwork:
    factor = pick({2.0: 3, random.uniform(0.55, 1): 5, random.uniform(1, 2.6): 4}, random)
    size, how = (round(SIDE * factor / 2) * 2,) * 2, pick(FILTERS, random)
    if how is Image.Resampling.NEAREST and factor < 1:
        how = Image.Resampling.BILINEAR
    truth, given, share = (
        np.array(Image.fromarray(picture).resize(size, how))[:SIDE, :SIDE]
        for picture in (example.truth, example.given, example.dithered * np.uint8(255))
    )
    return Patchwork(truth, [given], share > 32)


def through_jpeg(frames: list[Plane], random: Generator) -> list[Plane]:
    quality, subsampling = int(random.integers(40, 97)), int(random.choice([0, 2, 2]))
    files = [io.BytesIO() for _ in frames]
    for frame, file in zip(frames, files, strict=True):
        Image.fromarray(frame).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return [np.array(Image.open(file)) for file in files]


def through_h264(frames: list[Plane], random: Generator) -> list[Plane]:
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.height, encoder.width, _ = frames[0].shape
    encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 25)
    encoder.thread_count = decoder.thread_count = 1
    encoder.options = {"crf": str(random.integers(15, 28)), "preset": "veryfast"}
    packets = []
    for number, picture in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(picture, "rgb24").reformat(format="yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    decoded = [f for packet in [*packets, *encoder.encode(), None] for f in decoder.decode(packet)]
    return [frame.to_ndarray(format="rgb24").copy() for frame in decoded]


def dithered(
    truth: Plane, dither: Dither | None, shifts: list[np.ndarray], random: Generator
) -> Patchwork:
    """One frame for each shift, of which the last is none."""
    truths = [np.roll(earlier(truth, shift.any(), random), shift, (0, 1)) for shift in shifts[:-1]]
    frames = [dither(each) if dither else each for each in (*truths, truth)]
    changed = (np.abs(frames[-1].astype(np.int16) - truth).max(axis=2) > 1).astype(np.uint8)
    return Patchwork(truth, frames, cv2.dilate(changed, np.ones((5, 5), np.uint8)) > 0)


def draw_patchwork(photographs: list[Image.Image], random: Generator) -> Patchwork:
    kind = pick({kind: shares[0] for kind, shares in KINDS.items()}, random)
    is_grey, is_drawn, is_video, is_mishandled = random.random(4) < KINDS[kind][1:]
    scene, truth = scene_and_crop(photographs[random.integers(len(photographs))], random)
    if is_drawn:
        shaded = {artwork.cartoon: 5, artwork.gradient: 1, artwork.captioned: 2, artwork.shapes: 1}
        truth = (pick(shaded, random) if kind else artwork.drawn)(truth, random)
        if not kind and random.random() < MINIATURE_SHARE:
            truth = miniature(truth, random)
        scene = np.vstack([scene, truth[::5, ::2][:, :SCENE_SIDE]])
    if is_grey:
        scene, truth = in_grey(scene), in_grey(truth)

    # Once a fine dither is blurred, nothing tells it from grain.
    dither = kind and kind(scene, truth.shape, is_mishandled, random)
    speed = 4 * (random.random() < 0.5)
    shifts = list(random.integers(-speed, speed + 1, (is_video * random.integers(1, 5), 2)))
    shifts.append(np.zeros(2, int))
    example = dithered(truth, dither, shifts, random)
    if not is_video and random.random() < PATCHED_SHARE:
        example = patched(example, random)
    if is_mishandled:
        is_resized = not is_video and random.random() < (0.3 if kind is scan else 0.6)
        if is_resized:
            example = resized(example, random)
        if not is_resized or random.random() < 0.2:
            codec = through_h264 if random.random() < (0.9 if is_video else 0.15) else through_jpeg
            example = replace(example, frames=codec(example.frames, random))
    if not is_video or random.random() < 0.1:
        return example
    aligned = [np.roll(f, -shift, (0, 1)) for f, shift in zip(example.frames, shifts, strict=True)]
    return replace(example, history=to_bytes(np.mean(aligned[:-1], axis=0)))
