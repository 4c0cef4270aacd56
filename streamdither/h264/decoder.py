"""FFmpeg's H.264 decoder, set up for damaged streams."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer
from av.video.codeccontext import VideoCodecContext

from streamdither.frame import MATRIX_BY_CODE, Colour, Motion, Plane
from streamdither.h264.headers import MACROBLOCK, MOST_MACROBLOCKS, Sequence
from streamdither.h264.pcm import pcm_picture
from streamdither.h264.units import join_annex_b

FULL_RANGE = 2
PLANAR_420 = ("yuv420p", "yuvj420p")


def open_decoder(*flags: str) -> VideoCodecContext:
    context = av.CodecContext.create("h264", "r")
    context.thread_count = 1  # with slice threads FFmpeg conceals nothing
    context.options = {
        "flags2": "+".join(("", "showall", *flags)),  # else it holds frames back after a loss
        "max_pixels": str(2 * MOST_MACROBLOCKS * MACROBLOCK**2),
    }
    return context


def decode_units(
    context: VideoCodecContext, units: Iterable[bytes], tag: int | None = None
) -> list[av.VideoFrame]:
    """The frames that these units bring out. Damage is no error. `tag` comes back as a `pts`."""
    packet = av.Packet(join_annex_b(units))
    packet.pts = tag
    try:
        return context.decode(packet) if packet.size else []
    except av.FFmpegError:
        return []


def is_420(frame: av.VideoFrame, shape: tuple[int, ...]) -> bool:
    """Whether it is 8-bit 4:2:0 of this height and width. A damaged stream can give any other."""
    return (frame.height, frame.width) == shape and frame.format.name in PLANAR_420


def planes_of(frame: av.VideoFrame) -> tuple[Plane, ...]:
    """Copies, since the decoder goes on predicting from its own."""
    return tuple(
        np.frombuffer(memoryview(plane), np.uint8)
        .reshape(-1, plane.line_size)[:, : plane.width]
        .copy()
        for plane in frame.planes
    )


def colour_of(frame: av.VideoFrame, untagged: Colour) -> Colour:
    matrix = MATRIX_BY_CODE.get(frame.colorspace, untagged.matrix)
    return Colour(matrix, frame.color_range == FULL_RANGE)


def motion_of(frame: av.VideoFrame, rows: int, columns: int) -> Motion:
    """Where each macroblock was in the picture before, as the mean of its vectors."""
    motion = np.full((rows * columns, 2), np.nan, np.float32)
    # `frame.side_data` would tie the frame into a cycle, which only the collector frees.
    exported = cast(Any, SideDataContainer)(frame).get("MOTION_VECTORS")
    if exported is not None:
        vectors = exported.to_ndarray()
        block = vectors["dst_y"].astype(int) // MACROBLOCK * columns
        block += vectors["dst_x"] // MACROBLOCK
        counts = np.bincount(block, minlength=len(motion))
        for axis, name in enumerate(("motion_y", "motion_x")):
            sums = np.bincount(block, vectors[name] / vectors["motion_scale"], len(motion))
            np.divide(sums, counts, out=motion[:, axis], where=counts > 0, casting="unsafe")
    return motion.reshape(rows, columns, 2)


@dataclass(frozen=True, eq=False)
class Decoded:
    """An uncropped picture. Its planes and motion are worked out when first asked for."""

    frame: av.VideoFrame

    @cached_property
    def planes(self) -> tuple[Plane, ...]:
        return planes_of(self.frame)

    @cached_property
    def motion(self) -> Motion:
        rows, columns = self.frame.height // MACROBLOCK, self.frame.width // MACROBLOCK
        return motion_of(self.frame, rows, columns)


class ChainDecoder:
    """Decodes a simple chain one picture at a time, from a reference that can be replaced."""

    def __init__(self, sequence: Sequence, parameter_sets: Iterable[bytes]) -> None:
        self._sequence = sequence
        self._parameter_sets = list(parameter_sets)
        self._context = open_decoder("ignorecrop", "export_mvs")
        self._unsent = self._parameter_sets

    def decode(self, slices: Iterable[bytes]) -> Decoded | None:
        frames = decode_units(self._context, [*self._unsent, *slices])
        self._unsent = []
        fits = (frame for frame in reversed(frames) if is_420(frame, self._sequence.coded_shape))
        return next(map(Decoded, fits), None)

    def restart_from(self, planes: tuple[Plane, ...], frame_num: int) -> None:
        """Have the next picture predict from `planes`, which stand for that `frame_num`."""
        self._context.flush_buffers()
        self._unsent = self._parameter_sets
        self.decode(pcm_picture(planes, self._sequence, frame_num))
