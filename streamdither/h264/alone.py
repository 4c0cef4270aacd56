"""Decodes one picture by itself, which shows what macroblocks its slices cover.

A slice says where it starts but not where it ends. A new decoder's pictures start as zeros, though,
and with its concealment off they stay so wherever no slice reaches. No picture has such a colour.
"""

from contextlib import suppress

import av
import numpy as np

from streamdither.frame import Mask, Plane
from streamdither.h264.decoder import Decoded, decode_units, is_420, open_decoder
from streamdither.h264.headers import MACROBLOCK, Sequence, SliceHeader
from streamdither.h264.pcm import pcm_picture

TAG = 1


def decode_alone(
    slices: list[bytes],
    header: SliceHeader,
    sequence: Sequence,
    parameter_sets: list[bytes],
    reference: tuple[Plane, ...],
) -> tuple[Decoded, Mask] | None:
    """The picture as predicted from `reference`, and its lost macroblocks; None if it fails."""
    context = open_decoder("ignorecrop", "export_mvs")
    context.options = {**context.options, "ec": "0"}
    frames = []  # all are held, so that no picture is decoded into the memory of another
    if not header.is_key:
        frame_num = (header.frame_num - 1) % sequence.frame_num_modulus
        stand_in = pcm_picture(reference, sequence, frame_num, header.order - 1)
        frames += decode_units(context, [*parameter_sets, *stand_in])
    frames += decode_units(context, [*parameter_sets, *slices] if header.is_key else slices, TAG)
    with suppress(av.FFmpegError):
        frames += context.decode(None)
    for frame in frames:
        if frame.pts == TAG and is_420(frame, reference[0].shape):
            decoded = Decoded(frame)
            return decoded, _untouched(decoded.planes, sequence)
    return None


def _untouched(planes: tuple[Plane, ...], sequence: Sequence) -> Mask:
    rows, columns = sequence.rows, sequence.columns
    luma, *chroma = (
        plane.reshape(rows, side, columns, side).max(axis=1).max(axis=2)
        for plane, side in zip(planes, (MACROBLOCK, MACROBLOCK // 2, MACROBLOCK // 2), strict=True)
    )
    return np.asarray(luma | chroma[0] | chroma[1] == 0)
