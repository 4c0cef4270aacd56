"""Finds where pictures begin, and how many are missing, in a stream that may have lost units."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from streamdither.frame import Packets, Silence
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import Sequence, SliceHeader, read_sequence, read_slice_header
from streamdither.h264.marking import PictureSettings, read_picture_settings, resets_references
from streamdither.h264.units import DELIMITER, PPS, SEI, SLICES, SPS, kind

REORDER_DEPTH = 16  # the most pictures that a decoder holds back
MOST_UNITS = 1 << 16  # in one picture; a stream that never ends one must not fill the memory
_BEFORE_SLICES = (SEI, SPS, PPS, DELIMITER)


class HeaderReader:
    """Reads slice headers by the latest sequence parameter set that it has been shown."""

    def __init__(self) -> None:
        self.sequence: Sequence | None = None
        self._settings: dict[int, PictureSettings] = {}

    def read(self, unit: bytes) -> SliceHeader | None:
        with suppress(MalformedError):
            if kind(unit) == SPS:
                self.sequence = read_sequence(unit)
            elif kind(unit) == PPS:
                settings = read_picture_settings(unit)
                self._settings[settings.identifier] = settings
            elif self.sequence and kind(unit) in SLICES:
                return read_slice_header(unit, self.sequence)
        return None

    def resets_numbers(self, unit: bytes) -> bool:
        with suppress(MalformedError):
            return bool(self.sequence and resets_references(unit, self.sequence, self._settings))
        return False


def group_pictures(units: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Group units by frame. Two fields make one frame."""
    reader = HeaderReader()
    picture: list[bytes] = []
    ahead: list[bytes] = []  # what has come since the last slice, and goes with the next
    last: SliceHeader | None = None
    fields = 0
    for unit in units:
        header = reader.read(unit)
        if kind(unit) in _BEFORE_SLICES and len(ahead) < MOST_UNITS:
            ahead.append(unit)
            continue
        if _is_second_field(last, header) and fields == 1:
            fields = 2
        elif ahead or _begins_picture(unit, last, header) or len(picture) >= MOST_UNITS:
            if picture:
                yield picture
            picture, fields = [], 1
        picture += [*ahead, unit]
        ahead, last = [], header or last
    yield from filter(None, (picture, ahead))


def pair_fields(pictures: Iterable[Packets]) -> Iterator[Packets]:
    """Join the two fields of a frame, where a container or a link has them apart."""
    reader = HeaderReader()
    held: tuple[Packets, SliceHeader] | None = None
    for picture in pictures:
        if isinstance(picture, Silence):
            yield picture
            continue
        headers = [header for unit in picture.units if (header := reader.read(unit))]
        is_one_field = {header.bottom_field for header in headers} in ({False}, {True})
        if held:
            (first, header), held = held, None
            if is_one_field and _is_second_field(header, headers[0]):
                units, duration = first.units + picture.units, first.duration + picture.duration
                yield replace(first, units=units, duration=duration)
                continue
            yield first
        if is_one_field:
            held = picture, headers[0]
        else:
            yield picture
    if held:
        yield held[0]


def _is_second_field(last: SliceHeader | None, header: SliceHeader | None) -> bool:
    if last is None or header is None or last.frame_num != header.frame_num:
        return False
    return {last.bottom_field, header.bottom_field} == {False, True}


def _begins_picture(unit: bytes, last: SliceHeader | None, header: SliceHeader | None) -> bool:
    if last is None or header is None:
        return kind(unit) in SLICES and unit[1:2] >= b"\x80"  # first_mb_in_slice is 0
    if header.first_macroblock <= last.first_macroblock:
        return True
    return (header.frame_num, header.key_identifier) != (last.frame_num, last.key_identifier)


class GapCounter:
    """Counts the reference frames missing before each picture, by `frame_num` (8.2.5.2)."""

    def __init__(self) -> None:
        self._reader = HeaderReader()
        self._expected: int | None = None

    def missing_before(self, picture: Iterable[bytes]) -> int:
        announced = False
        for unit in picture:
            announced |= kind(unit) == SPS
            if (header := self._reader.read(unit)) and (sequence := self._reader.sequence):
                missing = self._count(header, sequence.frame_num_modulus, announced)
                if self._reader.resets_numbers(unit):
                    self._expected = 1
                return missing
        if self._expected is not None:
            self._expected = 1 if announced else self._expected + 1
        return 0

    def _count(self, header: SliceHeader, modulus: int, announced: bool) -> int:
        expected, self._expected = self._expected, header.frame_num + header.is_reference
        if expected is None or header.is_key:
            return 0
        gap = (header.frame_num - expected) % modulus
        if gap == modulus - 1:
            return 0  # the same frame again
        # If a keyframe was lost, the count began anew, and the gap is smaller than it seems.
        keyframe_likely = announced or (gap > modulus // 4 and header.frame_num > 0)
        return min(gap, header.frame_num) if keyframe_likely else gap
