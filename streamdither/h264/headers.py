"""The sequence parameter set and the start of the slice header (H.264, 7.3.2.1 and 7.3.3)."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from streamdither.frame import Plane
from streamdither.h264.bits import BitReader, MalformedError
from streamdither.h264.units import KEY_SLICE, SLICES, SPS, kind, unescape

MACROBLOCK = 16
MOST_MACROBLOCKS = 139_264  # level 6.2, which holds 8192x4320
MOST_MACROBLOCKS_ACROSS = 1055  # the same level's bound on either side
CHROMA_420 = 1
ORDER_FROM_FRAME_NUM = 2  # the pic_order_cnt_type of streams that are shown as they are decoded
# 4:2:0 can be cropped only by pairs of pixels. So our encoder tells that it has padded an odd
# size by the identifier of its sequence parameter set, which every container and link keeps.
PADDING_IDENTIFIERS = {(1, 0): 29, (0, 1): 30, (1, 1): 31}  # by the columns and rows added

_PROFILES_WITH_CHROMA_FORMAT = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244}
_BASELINE = 66
_EXPLICIT_ASPECT = 255
# fmt: off
_ASPECTS = {  # table E-1
    2: "12/11", 3: "10/11", 4: "16/11", 5: "40/33", 6: "24/11", 7: "20/11", 8: "32/11", 9: "80/33",
    10: "18/11", 11: "15/11", 12: "64/33", 13: "160/99", 14: "4/3", 15: "3/2", 16: "2",
}
# fmt: on
_LONGEST_SPS = 1024
_LONGEST_SLICE_START = 24


@dataclass(frozen=True)
class Sequence:
    """What a sequence parameter set says of every picture. Sizes are in luma pixels."""

    identifier: int
    columns: int  # of macroblocks
    rows: int
    left: int
    top: int
    width: int
    height: int
    frame_num_bits: int
    order_type: int
    order_bits: int  # of pic_order_cnt_lsb; with order type 1, whether slices have a delta
    references: int
    chroma_format: int
    bit_depth: int
    separate_planes: bool
    progressive: bool
    lossless: bool
    rate: Fraction | None
    pixel_aspect: Fraction = Fraction(1)
    reorder_depth: int = 0  # the most pictures that are sent before one, and shown after it

    @property
    def picture_size(self) -> tuple[int, int]:
        """The width and height of what was encoded, before an odd side was padded."""
        for (columns, rows), identifier in PADDING_IDENTIFIERS.items():
            if identifier == self.identifier and self.is_simple_chain:
                return self.width - columns, self.height - rows
        return self.width, self.height

    @property
    def macroblocks(self) -> int:
        return self.columns * self.rows

    @property
    def coded_shape(self) -> tuple[int, int]:
        """The height and width before cropping."""
        return self.rows * MACROBLOCK, self.columns * MACROBLOCK

    @property
    def frame_num_modulus(self) -> int:
        return 1 << self.frame_num_bits

    def cropped(self, planes: tuple[Plane, ...]) -> tuple[Plane, ...]:
        """The visible part of a 4:2:0 picture of whole macroblocks."""
        bottom, right = self.top + self.height, self.left + self.width
        return tuple(
            plane[self.top // by : bottom // by, self.left // by : right // by]
            for plane, by in zip(planes, (1, 2, 2), strict=True)
        )

    def uncropped(self, planes: tuple[Plane, ...]) -> tuple[Plane, ...]:
        """A visible 4:2:0 picture, with its edges repeated out to whole macroblocks."""
        height, width = self.coded_shape
        below, beside = height - self.top - self.height, width - self.left - self.width
        margins = np.array([(self.top, below), (self.left, beside)])
        return tuple(
            np.pad(plane, margins // by, "edge")
            for plane, by in zip(planes, (1, 2, 2), strict=True)
        )

    @property
    def has_plain_pixels(self) -> bool:
        return self.chroma_format == CHROMA_420 and self.bit_depth == 8 and self.progressive

    @property
    def is_chain(self) -> bool:
        """Whether pictures are 8-bit 4:2:0 frames, each predicted from one reference alone."""
        return self.has_plain_pixels and self.references <= 1

    @property
    def is_simple_chain(self) -> bool:
        return self.is_chain and self.order_type == ORDER_FROM_FRAME_NUM


@dataclass(frozen=True)
class SliceHeader:
    """The fields that place a slice in its picture, and its picture in the stream."""

    first_macroblock: int
    frame_num: int
    is_key: bool
    is_reference: bool
    key_identifier: int | None  # tells one IDR picture from the next
    bottom_field: bool | None  # None in a frame
    order: int = 0  # pic_order_cnt_lsb, where there is one


def read_sequence(unit: bytes) -> Sequence:
    """Parse a sequence parameter set, refusing sizes that no level allows."""
    if kind(unit) != SPS:
        raise MalformedError("not a sequence parameter set")
    reader = BitReader(unescape(unit[1:_LONGEST_SPS]))
    profile = reader.bits(8)
    reader.bits(16)  # constraints and level
    identifier = reader.unsigned(31)
    chroma_format, separate_planes, bit_depth, lossless = CHROMA_420, False, 8, False
    if profile in _PROFILES_WITH_CHROMA_FORMAT:
        chroma_format = reader.unsigned(3)
        separate_planes = chroma_format == 3 and reader.flag()
        bit_depth = 8 + max(reader.unsigned(6), reader.unsigned(6))
        lossless = reader.flag()  # transform bypass
        if reader.flag():
            _skip_scaling_lists(reader, 12 if chroma_format == 3 else 8)
    frame_num_bits = 4 + reader.unsigned(12)
    order_type = reader.unsigned(2)
    order_bits = _read_picture_order(reader, order_type)
    references = reader.unsigned(16)
    reader.flag()  # gaps in frame_num allowed
    columns, map_rows = reader.unsigned() + 1, reader.unsigned() + 1
    progressive = reader.flag()
    fields = 1 if progressive else 2
    rows = map_rows * fields
    if max(columns, rows) > MOST_MACROBLOCKS_ACROSS or columns * rows > MOST_MACROBLOCKS:
        raise MalformedError("the picture is larger than H.264 allows")
    reader.bits(fields)  # adaptive frame and field coding if interlaced; direct 8x8 inference
    left, right, top, bottom = (reader.unsigned() for _ in range(4)) if reader.flag() else (0,) * 4
    across = 2 if chroma_format in (1, 2) else 1
    down = fields * (2 if chroma_format == CHROMA_420 else 1)
    width = columns * MACROBLOCK - across * (left + right)
    height = rows * MACROBLOCK - down * (top + bottom)
    if min(width, height) <= 0:
        raise MalformedError("the picture is cropped to nothing")
    usability = _read_usability(reader) if reader.flag() else _Usability()
    is_in_order = profile == _BASELINE or order_type == ORDER_FROM_FRAME_NUM
    likely_depth = 0 if is_in_order else references
    return Sequence(
        identifier=identifier,
        columns=columns,
        rows=rows,
        left=across * left,
        top=down * top,
        width=width,
        height=height,
        frame_num_bits=frame_num_bits,
        order_type=order_type,
        order_bits=order_bits,
        references=references,
        chroma_format=chroma_format,
        bit_depth=bit_depth,
        separate_planes=separate_planes,
        progressive=progressive,
        lossless=lossless,
        rate=usability.rate,
        pixel_aspect=usability.pixel_aspect,
        reorder_depth=likely_depth if usability.reorder_depth is None else usability.reorder_depth,
    )


def read_slice_header(unit: bytes, sequence: Sequence) -> SliceHeader:
    if kind(unit) not in SLICES:
        raise MalformedError("not a slice")
    reader = BitReader(unescape(unit[1:_LONGEST_SLICE_START]))
    return read_slice_start(reader, unit[0], sequence)[0]


def read_slice_start(
    reader: BitReader, first_byte: int, sequence: Sequence
) -> tuple[SliceHeader, int, int]:
    """The header, the slice's type, and the identifier of its picture parameter set."""
    first_macroblock = reader.unsigned(sequence.macroblocks - 1)
    slice_type, parameter_set = reader.unsigned(9) % 5, reader.unsigned(255)
    if sequence.separate_planes:
        reader.bits(2)
    frame_num = reader.bits(sequence.frame_num_bits)
    is_key, is_reference = first_byte & 0x1F == KEY_SLICE, bool(first_byte & 0x60)
    bottom_field = reader.flag() if not sequence.progressive and reader.flag() else None
    key_identifier = reader.unsigned(65535) if is_key else None
    order = reader.bits(sequence.order_bits) if sequence.order_type == 0 else 0
    header = SliceHeader(
        first_macroblock, frame_num, is_key, is_reference, key_identifier, bottom_field, order
    )
    return header, slice_type, parameter_set


def _skip_scaling_lists(reader: BitReader, count: int) -> None:
    for index in range(count):
        if reader.flag():
            scale = 8
            for _ in range(16 if index < 6 else 64):
                scale = (scale + reader.signed()) % 256
                if scale == 0:
                    break


def _read_picture_order(reader: BitReader, order_type: int) -> int:
    if order_type == 0:
        return 4 + reader.unsigned(12)
    if order_type == 1:
        has_deltas = not reader.flag()
        reader.signed()
        reader.signed()
        for _ in range(reader.unsigned(255)):
            reader.signed()
        return int(has_deltas)
    return 0


class _Usability(NamedTuple):
    pixel_aspect: Fraction = Fraction(1)
    rate: Fraction | None = None
    reorder_depth: int | None = None


def _read_usability(reader: BitReader) -> _Usability:
    """The video usability information (E.1.1)."""
    aspect = _read_aspect(reader) if reader.flag() else Fraction(1)
    if reader.flag():  # overscan
        reader.flag()
    if reader.flag():  # signal type
        reader.bits(4)
        if reader.flag():
            reader.bits(24)
    if reader.flag():  # chroma location
        reader.unsigned()
        reader.unsigned()
    is_timed = reader.flag()
    tick, scale = (reader.bits(32), reader.bits(32)) if is_timed else (0, 0)
    rate, depth = Fraction(scale, 2 * tick) if tick and scale else None, None
    with suppress(MalformedError):  # some cameras cut the rest short
        reader.bits(is_timed)  # fixed rate
        depth = _read_reorder_depth(reader)
    return _Usability(aspect, rate, depth)


def _read_aspect(reader: BitReader) -> Fraction:
    if (code := reader.bits(8)) != _EXPLICIT_ASPECT:
        return Fraction(_ASPECTS.get(code, "1"))
    width, height = reader.bits(16), reader.bits(16)
    return Fraction(width, height) if width and height else Fraction(1)


def _read_reorder_depth(reader: BitReader) -> int | None:
    has_buffer_model = False
    for _ in range(2):  # the hypothetical reference decoders (E.1.2)
        if reader.flag():
            has_buffer_model, schedules = True, reader.unsigned(31) + 1
            reader.bits(8)
            for _ in range(schedules):
                reader.unsigned()
                reader.unsigned()
                reader.flag()
            reader.bits(20)
    reader.bits(has_buffer_model + 1)  # low delay; picture structure
    if not reader.flag():
        return None
    reader.flag()
    for _ in range(4):  # limits on sizes and vectors
        reader.unsigned()
    return reader.unsigned(16)
