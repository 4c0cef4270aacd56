"""Sorts the packets that arrive into frames, and has FEC fill the gaps."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from streamdither.carriers.stream.message import (
    DELAY,
    Entry,
    Message,
    ParityRecord,
    Piece,
    SliceLayout,
    slice_check,
)
from streamdither.carriers.stream.tiles import read_piece
from streamdither.concealment.coded.copy import Copy
from streamdither.fec.sliding_window import FRAME_MODULUS, FecDecoder, Slice, symbol_count
from streamdither.frame import Mask
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import Sequence, SliceHeader, read_slice_header

# Where a slice's frame is looked for, relative to the newest frame; the likeliest come first.
OFFSETS = (0, 1, -1, 2, -2, *range(3, 14))
MOST_PIECES = 4096


@dataclass
class PartialPicture:
    """What has arrived of one frame. Slices are keyed by their first macroblock."""

    slices: dict[int, Slice] = field(default_factory=dict)  # those that are known to be right
    strays: dict[int, bytes] = field(default_factory=dict)  # those that no layout has described
    expected: dict[int, tuple[int, Entry]] = field(default_factory=dict)  # with the first symbol
    pieces: list[Piece] = field(default_factory=list)
    covered: int = 0  # macroblocks in `slices`

    def units(self) -> list[bytes]:
        units = self.strays | {first: each.unit for first, each in self.slices.items()}
        return [units[first] for first in sorted(units)]

    def lost(self, sequence: Sequence) -> Mask:
        """The macroblocks known to be missing. A stray is taken to reach the next known slice."""
        lost = np.ones(sequence.macroblocks, np.bool_)
        starts = sorted({*self.strays, *self.expected, *self.slices})
        for first, end in zip(starts, [*starts[1:], len(lost)], strict=False):
            if first in self.slices:
                lost[first : first + self.slices[first].macroblocks] = False
            elif first in self.strays:
                lost[first:end] = False
        return lost.reshape(sequence.rows, sequence.columns)

    def copy(self, sequence: Sequence) -> Copy | None:
        if not self.pieces:
            return None
        copy = Copy.empty(sequence, *self.pieces[0].dither)
        for piece in self.pieces:
            read_piece(copy, piece)
        return copy


class Assembly:
    """The recent frames of one stream, as far as they have arrived or been rebuilt."""

    def __init__(
        self, sequence: Sequence, keyint: int, symbol_size: int, counts: Counter[str]
    ) -> None:
        self.sequence, self._keyint, self._symbol_size = sequence, keyint, symbol_size
        self._fec = FecDecoder(symbol_size)
        self.pictures: defaultdict[int, PartialPicture] = defaultdict(PartialPicture)
        self._counts = counts

    def is_key(self, frame: int) -> bool:
        return frame % self._keyint == 0

    def frame_num(self, frame: int) -> int:
        return frame % self._keyint % self.sequence.frame_num_modulus

    def is_whole(self, frame: int) -> bool:
        return frame in self.pictures and self.pictures[frame].covered == self.sequence.macroblocks

    def add_message(self, message: Message) -> None:
        for record in message.records:
            if isinstance(record, ParityRecord):
                self._fec.add_parity(record)
            elif isinstance(record, SliceLayout):
                self._add_layout(record)
            elif (
                isinstance(record, Piece) and len(self.pictures[record.frame].pieces) < MOST_PIECES
            ):
                self.pictures[record.frame].pieces.append(record)

    def frame_of(self, unit: bytes, header: SliceHeader, newest: int) -> int | None:
        """The frame that a slice most likely belongs to. Its own `frame_num` wraps too soon."""
        frames = [
            frame
            for frame in (newest + offset for offset in OFFSETS)
            if frame >= 0
            and (self.is_key(frame), self.frame_num(frame)) == (header.is_key, header.frame_num)
        ]
        unclaimed = None
        for frame in frames:
            picture = self.pictures.get(frame) or PartialPicture()
            if known := picture.expected.get(header.first_macroblock):
                if self._describes(known[1], unit):
                    return frame
            elif unclaimed is None and picture.strays.get(header.first_macroblock, unit) == unit:
                described = sum(entry.macroblocks for _, entry in picture.expected.values())
                unclaimed = frame if described < self.sequence.macroblocks else None
        return unclaimed

    def add_slice(self, unit: bytes, first_macroblock: int, frame: int) -> bool:
        """File a slice. Returns whether it is known to be the last of its frame."""
        picture = self.pictures[frame]
        if first_macroblock not in picture.expected:
            picture.strays[first_macroblock] = unit
            return False
        first_symbol, entry = picture.expected[first_macroblock]
        if not self._describes(entry, unit):
            return False
        received = Slice(unit, frame, entry.macroblocks)
        if self._accept(received, first_macroblock):
            self._fec.add_slice(first_symbol, received)
        return first_macroblock + entry.macroblocks == self.sequence.macroblocks

    def rebuild(self, newest: int) -> None:
        for found in self._fec.rebuild():
            frame = newest - (newest - found.frame) % FRAME_MODULUS
            try:
                first = read_slice_header(found.unit, self.sequence).first_macroblock
            except MalformedError:
                continue
            rebuilt = Slice(found.unit, frame, found.macroblocks)
            self._counts["rebuilt_slices"] += self._accept(rebuilt, first)

    def forget_before(self, frame: int) -> None:
        for old in [number for number in self.pictures if number < frame - DELAY]:
            del self.pictures[old]

    def _add_layout(self, layout: SliceLayout) -> None:
        picture = self.pictures[layout.frame]
        macroblock, symbol = layout.first_macroblock, layout.first_symbol
        for entry in layout.entries:
            end = macroblock + entry.macroblocks
            if macroblock in picture.expected or end > self.sequence.macroblocks:
                return
            picture.expected[macroblock] = symbol, entry
            for first in [first for first in picture.strays if macroblock <= first < end]:
                stray = picture.strays.pop(first)
                if first == macroblock:
                    self.add_slice(stray, first, layout.frame)
            macroblock, symbol = end, symbol + entry.symbols

    def _describes(self, entry: Entry, unit: bytes) -> bool:
        symbols = symbol_count(len(unit), self._symbol_size)
        return (entry.symbols, entry.check) == (symbols, slice_check(unit))

    def _accept(self, whole: Slice, first_macroblock: int) -> bool:
        picture = self.pictures[whole.frame]
        if first_macroblock in picture.slices:
            return False
        picture.strays.pop(first_macroblock, None)
        picture.slices[first_macroblock] = whole
        picture.covered += whole.macroblocks
        return True
