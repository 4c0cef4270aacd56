"""What one of our SEI units holds. docs/stream.md gives the format byte by byte."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self, get_args
from uuid import UUID

from streamdither.errors import StreamditherError
from streamdither.fec.parity import MOST_SYMBOLS, Parity
from streamdither.h264 import sei
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import MOST_MACROBLOCKS

IDENTIFIER = UUID("5d17e4c0-9b3a-4f6e-a1d2-7c58e2b9f431").bytes
VERSION = 1

DELAY = 2  # frames that a receiver may wait before it must show one
TICKS = 90_000  # in a second
LONGEST_WINDOW = 120  # frames that parity may reach back
LARGEST_SYMBOL = 1200
CELLS = (4, 8, 16, 32)
LEAST_STEP = 4
PHASES = 16

_CHECKSUM_SIZE = 4
_FIXED_PIECE_TAG = 3  # a piece with one step and no phase, as stored streams have them
_LARGEST_NUMBER = 2**48
_CHECK_BITS = 11  # of an entry's sixteen; the rest count its symbols


class _FieldReader:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def __bool__(self) -> bool:
        return self._position < len(self._data)

    def take(self, count: int) -> bytes:
        start, self._position = self._position, self._position + count
        if self._position > len(self._data):
            raise MalformedError("the message is cut short")
        return self._data[start : self._position]

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._position)

    def number(self, least: int = 0, most: int = _LARGEST_NUMBER) -> int:
        value = 0
        for shift in range(0, _LARGEST_NUMBER.bit_length(), 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                if least <= value <= most:
                    return value
                break
        raise MalformedError("a number is out of range")


def _numbers(*values: int) -> bytes:
    """LEB128: seven bits to a byte, the lowest first."""
    written = bytearray()
    for value in values:
        while value >= 0x80:
            written.append(value & 0x7F | 0x80)
            value >>= 7
        written.append(value)
    return bytes(written)


def slice_check(unit: bytes) -> int:
    return zlib.crc32(unit) % (1 << _CHECK_BITS)


@dataclass(frozen=True)
class Setup:
    """The parameter sets again, for a receiver that joined late or lost them."""

    TAG: ClassVar = 1
    sequence: bytes
    picture: bytes

    def write(self, now: int) -> bytes:
        return _numbers(len(self.sequence)) + self.sequence + self.picture

    @classmethod
    def read(cls, reader: _FieldReader, now: int) -> Self:
        return cls(reader.take(reader.number()), reader.rest())


@dataclass(frozen=True)
class Entry:
    """One slice, as a layout describes it."""

    macroblocks: int
    symbols: int
    check: int


@dataclass(frozen=True)
class SliceLayout:
    """Consecutive slices of one frame: what each covers, and its place among the symbols."""

    TAG: ClassVar = 2
    frame: int
    lateness: int  # ticks by which the frame's time exceeds its number over the frame rate
    first_macroblock: int
    first_symbol: int
    entries: tuple[Entry, ...]

    def write(self, now: int) -> bytes:
        zigzag = 2 * abs(self.lateness) - (self.lateness < 0)
        written = _numbers(now - self.frame, zigzag, self.first_macroblock, self.first_symbol)
        for entry in self.entries:
            packed = (entry.symbols - 1) << _CHECK_BITS | entry.check
            written += _numbers(entry.macroblocks) + packed.to_bytes(2, "big")
        return written

    @classmethod
    def read(cls, reader: _FieldReader, now: int) -> Self:
        frame, zigzag = now - reader.number(most=min(now, LONGEST_WINDOW)), reader.number()
        first_macroblock, first_symbol = reader.number(most=MOST_MACROBLOCKS), reader.number()
        entries = []
        while reader:
            macroblocks = reader.number(1, MOST_MACROBLOCKS)
            symbols, check = divmod(int.from_bytes(reader.take(2), "big"), 1 << _CHECK_BITS)
            entries.append(Entry(macroblocks, symbols + 1, check))
        lateness = -(zigzag + 1) // 2 if zigzag % 2 else zigzag // 2
        return cls(frame, lateness, first_macroblock, first_symbol, tuple(entries))


@dataclass(frozen=True)
class Piece:
    """Consecutive tiles of one frame's dithered copy. It decodes without any other piece."""

    TAG: ClassVar = 5
    frame: int
    cell: int  # luma pixels along the side of one dot
    step: int  # between the dither's levels
    chroma_step: int
    phase: int  # of the dither's mask
    first_tile: int
    tiles: int
    coded: bytes

    @property
    def dither(self) -> tuple[int, int, int, int]:
        return self.cell, self.step, self.chroma_step, self.phase

    def write(self, now: int) -> bytes:
        return _numbers(now - self.frame, *self.dither, self.first_tile, self.tiles) + self.coded

    @classmethod
    def read(cls, reader: _FieldReader, now: int, *, fixed_dither: bool = False) -> Self:
        frame, cell = now - reader.number(most=min(now, DELAY)), reader.number()
        if cell not in CELLS:
            raise MalformedError("the copy's cells have no such size")
        step = reader.number(LEAST_STEP, 255)
        chroma_step = step if fixed_dither else reader.number(LEAST_STEP, 255)
        phase = 0 if fixed_dither else reader.number(most=PHASES - 1)
        first_tile, tiles = reader.number(), reader.number(1)
        return cls(frame, cell, step, chroma_step, phase, first_tile, tiles, reader.rest())


class ParityRecord(Parity):
    """Parity symbols as a message holds them."""

    TAG: ClassVar = 4

    def write(self, now: int) -> bytes:
        return _numbers(self.first_symbol, self.symbols, self.first_index) + self.data

    @classmethod
    def read(cls, reader: _FieldReader, now: int) -> Self:
        return cls(reader.number(), reader.number(1, MOST_SYMBOLS), reader.number(), reader.rest())


Record = Setup | SliceLayout | Piece | ParityRecord
_READERS: dict[int, Callable[[_FieldReader, int], Record]] = {
    _FIXED_PIECE_TAG: partial(Piece.read, fixed_dither=True),
    **{kind.TAG: kind.read for kind in get_args(Record)},
}


def write_record(record: Record, now: int) -> bytes:
    body = record.write(now)
    return _numbers(record.TAG, len(body)) + body


@dataclass(frozen=True)
class Message:
    """One SEI unit, sent ahead of the slices of `frame`."""

    frame: int
    keyint: int
    symbol_size: int
    records: tuple[Record, ...] = ()

    def to_unit(self) -> bytes:
        body = _numbers(VERSION, self.frame, self.keyint, self.symbol_size)
        body += b"".join(write_record(record, self.frame) for record in self.records)
        return sei.user_data_unit(IDENTIFIER, body + _checksum(body))


def read_message(unit: bytes) -> Message | None:
    """The message in a unit; None if the unit is somebody else's, or is damaged."""
    data = sei.user_data(unit, IDENTIFIER)
    if data is None or _checksum(data[:-_CHECKSUM_SIZE]) != data[-_CHECKSUM_SIZE:]:
        return None
    try:
        return _read_body(_FieldReader(data[:-_CHECKSUM_SIZE]))
    except MalformedError:
        return None


def _read_body(reader: _FieldReader) -> Message:
    if (version := reader.number()) != VERSION:
        raise StreamditherError(
            f"the stream's copy has format version {version}, and this program reads"
            f" version {VERSION}; upgrade streamdither"
        )
    frame, keyint, symbol_size = reader.number(), reader.number(1), reader.number(1, LARGEST_SYMBOL)
    records = []
    while reader:
        tag, body = reader.number(), reader.take(reader.number())
        if tag in _READERS:  # later writers may add kinds
            records.append(_READERS[tag](_FieldReader(body), frame))
    return Message(frame, keyint, symbol_size, tuple(records))


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CHECKSUM_SIZE, "big")
