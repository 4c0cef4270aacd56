"""What a loss does to a frame's pixels."""

from dataclasses import replace

import numpy as np

from streamdither.frame import Format, Frame, Mask, Plane, Region
from streamdither.picture.colour import NEUTRAL, greys, luma_range
from streamdither.scanline.jit import kernel


def overwrite(frame: Frame, lost: Region, filler: tuple[Plane, ...]) -> Frame:
    """The frame with the filler's pixels in its lost blocks."""
    planes = tuple(np.empty_like(plane) for plane in frame.planes)
    for index, (plane, fill, out) in enumerate(zip(frame.planes, filler, planes, strict=True)):
        side = lost.side // frame.subsampling(index)
        sent, fill_lines, arrived = (each.reshape(len(plane), -1) for each in (plane, fill, out))
        _overwrite(sent, fill_lines, arrived, lost.blocks, side, side * plane[0, 0].size)
    earlier = frame.damage  # from a link before this one
    if earlier and (earlier.side, earlier.blocks.shape) == (lost.side, lost.blocks.shape):
        lost = Region(lost.blocks | earlier.blocks, lost.side)
    return replace(frame, planes=planes, damage=lost)


@kernel
def _overwrite(
    plane: Plane, filler: Plane, out: Plane, lost: Mask, height: int, width: int
) -> None:
    holes = np.zeros(lost.shape[1] * width, np.bool_)
    for y in range(len(plane)):
        if y % height == 0:
            for column in range(lost.shape[1]):
                holes[column * width : (column + 1) * width].fill(lost[y // height, column])
        sent, fill, arrived = plane[y], filler[y], out[y]
        for x in range(len(arrived)):
            kept, filled = sent[x], fill[x]
            arrived[x] = filled if holes[x] else kept


def black_planes(frame: Frame) -> tuple[Plane, ...]:
    values = [0]
    if frame.format is Format.YUV420:
        values = [luma_range(frame.colour)[0], NEUTRAL, NEUTRAL]
    elif frame.palette is not None:
        values = [int(frame.palette.sum(axis=1).argmin())]
    return tuple(np.full_like(*pair) for pair in zip(frame.planes, values, strict=True))


def planes_for(frame: Frame, earlier: Frame) -> tuple[Plane, ...]:
    """An earlier frame's planes. If the palette has changed since, in its nearest colours."""
    old, new = earlier.palette, frame.palette
    if old is None or new is None or np.array_equal(old, new):
        return earlier.planes
    nearest = np.square(old[:, None].astype(np.int32) - new).sum(axis=2).argmin(axis=1)
    return (nearest.astype(np.uint8)[earlier.planes[0]],)


def noise_planes(frame: Frame, random: np.random.Generator) -> tuple[Plane, ...]:
    values = _sample_values(frame)
    return tuple(
        values.take(random.integers(len(values), size=plane.shape, dtype=np.uint8))
        for plane in frame.planes
    )


def bit_count(frame: Frame) -> int:
    """The bits that a raw link sends for the frame: a 1-bit halftone has one for each dot."""
    return sum(plane.size for plane in frame.planes) * _bits_a_sample(frame)


def flip_bits(frame: Frame, flipped: Mask) -> Frame:
    """The frame with some of its `bit_count` bits flipped. Nothing marks where."""
    values = _sample_values(frame)
    samples = np.concatenate([plane.ravel() for plane in frame.planes])
    errors = np.packbits(flipped.reshape(len(samples), -1), axis=1, bitorder="little").ravel()
    hit = np.flatnonzero(errors)
    codes = np.searchsorted((values[:-1] + values[1:].astype(float)) / 2, samples[hit])
    samples[hit] = values.take(codes ^ errors[hit], mode="clip")
    parts = np.split(samples, np.cumsum([plane.size for plane in frame.planes])[:-1])
    planes = (part.reshape(plane.shape) for part, plane in zip(parts, frame.planes, strict=True))
    return replace(frame, planes=tuple(planes))


def _sample_values(frame: Frame) -> Plane:
    """Every value that a sample can have, in the order of its code on the link."""
    if frame.palette is not None:
        return np.arange(len(frame.palette), dtype=np.uint8)
    levels = frame.halftoning.levels if frame.halftoning else 256
    return greys(levels).astype(np.uint8)


def _bits_a_sample(frame: Frame) -> int:
    return max(1, (len(_sample_values(frame)) - 1).bit_length())
