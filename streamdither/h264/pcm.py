"""Any picture as H.264, uncompressed: how a repaired frame gets back into a decoder.

A decoder's own frames must not be written to. But a picture of `I_PCM` macroblocks decodes to
exactly the samples it holds, and the pictures after it predict from it like from any other.
"""

import numpy as np

from streamdither.frame import Plane
from streamdither.h264.bits import BitWriter
from streamdither.h264.headers import Sequence
from streamdither.h264.sei import STOP_BIT, recovery_point_unit
from streamdither.h264.units import PPS, SLICE, escape

SPARE_PARAMETER_SET = 200
ONLY_I_SLICES = 7  # the slice_type of an I slice whose picture has no other kind
I_PCM = 25
REFERENCE = 0x60  # nal_ref_idc

_MACROBLOCK_START = BitWriter().unsigned(I_PCM).aligned()


def pcm_picture(
    planes: tuple[Plane, ...], sequence: Sequence, frame_num: int, order: int = 0
) -> list[bytes]:
    """Units that leave a freshly flushed decoder with `planes` as its reference for `frame_num`.

    The planes are uncropped 4:2:0. Samples of 0 become 1, which spares a search of the whole
    picture for start codes.
    """
    samples = [_by_macroblock(np.maximum(plane, 1), sequence) for plane in planes]
    starts = np.frombuffer(_MACROBLOCK_START, np.uint8)
    macroblocks = np.concatenate([np.tile(starts, (sequence.macroblocks, 1)), *samples], axis=1)
    header = bytes([REFERENCE | SLICE]) + escape(_slice_start(sequence, frame_num, order))
    picture = b"".join([header, macroblocks.reshape(-1)[len(starts) :].data, STOP_BIT])
    return [_parameter_set(sequence), recovery_point_unit(), picture]


def _by_macroblock(plane: Plane, sequence: Sequence) -> Plane:
    side = plane.shape[0] // sequence.rows
    lines = plane.view(f"V{side}").reshape(sequence.rows, side, sequence.columns)  # moved whole
    return np.ascontiguousarray(lines.swapaxes(1, 2)).view(np.uint8).reshape(-1, side * side)


def _parameter_set(sequence: Sequence) -> bytes:
    """Chooses CAVLC, in which PCM samples need no arithmetic coder around them."""
    fields = BitWriter().unsigned(SPARE_PARAMETER_SET).unsigned(sequence.identifier)
    fields.bits(0, 2)  # CAVLC; no field order
    fields.unsigned(0).unsigned(0).unsigned(0)  # one slice group; one reference in each list
    fields.bits(0, 3)  # no weighted prediction
    fields.signed(0).signed(0).signed(0)  # quantiser offsets
    fields.bits(0b100, 3)  # slices control deblocking; free intra prediction; no redundant pictures
    return bytes([REFERENCE | PPS]) + escape(fields.finished())


def _slice_start(sequence: Sequence, frame_num: int, order: int) -> bytes:
    """The slice header and the first macroblock's type."""
    fields = BitWriter().unsigned(0).unsigned(ONLY_I_SLICES).unsigned(SPARE_PARAMETER_SET)
    fields.bits(frame_num, sequence.frame_num_bits)
    if sequence.order_type == 0:
        fields.bits(order % 2**sequence.order_bits, sequence.order_bits)
    elif sequence.order_bits:
        fields.signed(0)
    fields.bits(0, 1)  # references slide out as usual
    fields.signed(0)  # quantiser change
    fields.unsigned(1)  # no deblocking
    return fields.unsigned(I_PCM).aligned()
