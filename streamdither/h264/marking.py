"""Reads a slice header to its end, to learn whether `frame_num` starts again (7.3.3.3, 8.2.1)."""

from dataclasses import dataclass

from streamdither.h264.bits import BitReader, MalformedError
from streamdither.h264.headers import Sequence, read_slice_start
from streamdither.h264.units import unescape

P_SLICE, B_SLICE, I_SLICE, SP_SLICE, SI_SLICE = range(5)
RESET = 5  # the memory management control operation (MMCO) that forgets every reference

_OPERANDS = (0, 1, 1, 2, 1, 0, 1)  # of each operation
_END_OF_LIST = 3
_LONGEST_HEADER = 512
_EXPLICIT_WEIGHTS = 1


@dataclass(frozen=True)
class PictureSettings:
    """What a picture parameter set says of the fields in a slice header (7.3.2.2)."""

    identifier: int
    has_field_order: bool
    references: tuple[int, int]  # in each list, unless a slice says otherwise
    weights_p_slices: bool
    weights_b_slices: bool
    has_redundant_count: bool


def read_picture_settings(unit: bytes) -> PictureSettings:
    reader = BitReader(unescape(unit[1:_LONGEST_HEADER]))
    identifier = reader.unsigned(255)
    reader.unsigned(31)  # sequence parameter set
    reader.flag()  # entropy coder
    has_field_order = reader.flag()
    if reader.unsigned():
        raise MalformedError("FFmpeg decodes no slice groups")
    references = reader.unsigned(31) + 1, reader.unsigned(31) + 1
    weights = reader.flag(), reader.bits(2) == _EXPLICIT_WEIGHTS
    _skip_numbers(reader, 3)  # quantisers
    reader.bits(2)  # deblocking control; constrained intra prediction
    return PictureSettings(identifier, has_field_order, references, *weights, reader.flag())


def resets_references(
    unit: bytes, sequence: Sequence, settings_by_identifier: dict[int, PictureSettings]
) -> bool:
    """Whether the slice has MMCO 5, after which its picture counts as `frame_num` 0."""
    reader = BitReader(unescape(unit[1:_LONGEST_HEADER]))
    header, slice_type, identifier = read_slice_start(reader, unit[0], sequence)
    settings = settings_by_identifier.get(identifier)
    if settings is None or header.is_key or not header.is_reference:
        return False
    if sequence.order_bits:  # the rest of the picture order count
        has_field_order = settings.has_field_order and header.bottom_field is None
        _skip_numbers(reader, (sequence.order_type == 1) + has_field_order)
    _skip_numbers(reader, settings.has_redundant_count)
    if slice_type not in (I_SLICE, SI_SLICE):
        _skip_references(reader, sequence, settings, is_b_slice=slice_type == B_SLICE)
    if reader.flag():
        while operation := reader.unsigned(len(_OPERANDS) - 1):
            if operation == RESET:
                return True
            _skip_numbers(reader, _OPERANDS[operation])
    return False


def _skip_references(
    reader: BitReader, sequence: Sequence, settings: PictureSettings, *, is_b_slice: bool
) -> None:
    """The lists' lengths, their reordering (7.3.3.1) and their weights (7.3.3.2)."""
    reader.bits(is_b_slice)  # direct prediction
    lengths = list(settings.references[: 1 + is_b_slice])
    if reader.flag():
        lengths = [reader.unsigned(31) + 1 for _ in lengths]
    for _ in lengths:
        if reader.flag():
            while reader.unsigned(_END_OF_LIST) != _END_OF_LIST:
                reader.unsigned()
    if settings.weights_b_slices if is_b_slice else settings.weights_p_slices:
        has_chroma = sequence.chroma_format > 0 and not sequence.separate_planes
        _skip_numbers(reader, 1 + has_chroma)  # denominators
        for _ in range(sum(lengths)):
            _skip_numbers(reader, 2 * reader.flag())
            _skip_numbers(reader, 4 * (has_chroma and reader.flag()))


def _skip_numbers(reader: BitReader, count: int) -> None:
    """Signed and unsigned codes are equally long."""
    for _ in range(count):
        reader.unsigned()
