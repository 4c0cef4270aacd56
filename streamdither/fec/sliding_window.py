"""Sliding-window FEC over the slices, after RFC 8681 (Roca and Teibi).

Slices are cut into small symbols, numbered through the whole stream. Each parity symbol is a
random linear combination, in GF(256), of every symbol in a window that ends at the newest
frame. So N parity symbols that arrive rebuild N lost symbols, however long ago within the
window they were lost.
"""

import struct
import zlib
from collections import deque
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from streamdither.fec.galois import matrix_product
from streamdither.fec.linear import LinearSystem, Numbers, Symbols
from streamdither.fec.parity import MOST_SYMBOLS, Parity

_CHECKSUM = struct.Struct(">I")
_FIELDS = struct.Struct(">HHH")  # the unit's length, its frame's low bits, its macroblocks
PREFIX_SIZE = _CHECKSUM.size + _FIELDS.size
MOST_SYMBOLS_A_SLICE = 32
MOST_MACROBLOCKS_A_SLICE = 0xFFFF
FRAME_MODULUS = 1 << 16
MOST_UNKNOWNS = 1024  # bounds the time that one frame's elimination can take
SPARE_EQUATIONS = 2  # N random equations in N unknowns fail to suffice one time in 255

_RING = 2 * MOST_SYMBOLS
_FILLER = bytes(range(1, 256)) * 5  # zeros would make runs of zeros, which cost escape bytes


@dataclass(frozen=True)
class Slice:
    """A slice's unit, with what a receiver must know to use it."""

    unit: bytes
    frame: int
    macroblocks: int

    def symbols(self, size: int) -> Symbols:
        fields = len(self.unit), self.frame % FRAME_MODULUS, self.macroblocks
        body = _FIELDS.pack(*fields) + self.unit
        framed = _CHECKSUM.pack(zlib.crc32(body)) + body
        padded = bytearray(framed + _FILLER[: -len(framed) % size])
        return np.frombuffer(padded, np.uint8).reshape(-1, size)


def symbol_count(unit_length: int, size: int) -> int:
    return -(-(PREFIX_SIZE + unit_length) // size)


def coefficients(indices: Numbers, symbols: Numbers) -> Symbols:
    """The weight, never zero, of each source symbol in each parity symbol."""
    mixed = indices.astype(np.uint32)[:, None] * np.uint32(0x9E3779B1) + symbols.astype(np.uint32)
    for multiplier in (0x85EBCA6B, 0xC2B2AE35):
        mixed = (mixed ^ mixed >> 15) * np.uint32(multiplier)
    weights: Symbols = np.maximum(mixed >> 24, 1).astype(np.uint8)
    return weights


class FecEncoder:
    """Keeps the symbols of the last `window` frames, and combines them on demand."""

    def __init__(self, symbol_size: int, window: int) -> None:
        self._frames: deque[Symbols] = deque(maxlen=window)
        self._window: Symbols = np.empty((0, symbol_size), np.uint8)
        self._next_index = 0
        self.next_symbol = 0

    def add_frame(self, symbols: Symbols, useful_frames: int) -> None:
        """Slide the window. Of the frames in it, only the newest `useful_frames` still matter."""
        self._frames.append(symbols)
        self.next_symbol += len(symbols)
        while len(self._frames) > useful_frames:
            self._frames.popleft()
        self._window = np.concatenate(self._frames)[-MOST_SYMBOLS:]

    def parity(self, counts: list[int]) -> list[Parity]:
        """Fresh parity symbols, in records of these sizes."""
        if not counts:
            return []
        window = np.arange(self.next_symbol - len(self._window), self.next_symbol)
        indices = self._next_index + np.arange(sum(counts))
        combined = matrix_product(coefficients(indices, window), self._window)
        records = []
        for symbols in np.split(combined, np.cumsum(counts[:-1], dtype=int)):
            records.append(Parity(int(window[0]), len(window), self._next_index, symbols.tobytes()))
            self._next_index += len(symbols)
        return records


class FecDecoder:
    """Gathers equations in the lost symbols, and solves them as soon as they suffice."""

    def __init__(self, symbol_size: int) -> None:
        self._size = symbol_size
        self._ring: Symbols = np.zeros((_RING, symbol_size), np.uint8)
        self._held: Numbers = np.full(_RING, -1)  # which symbol each row of the ring holds
        # Parity comes ahead of its frame's slices, so it waits until they have had their turn.
        self._waiting: deque[Parity] = deque(maxlen=MOST_UNKNOWNS)
        self._system = LinearSystem(symbol_size)
        self._unclaimed: set[int] = set()  # rebuilt symbols whose slices are not yet whole

    def add_slice(self, first_symbol: int, received: Slice) -> None:
        symbols = received.symbols(self._size)
        self._hold(np.arange(first_symbol, first_symbol + len(symbols)), symbols)

    def add_parity(self, parity: Parity) -> None:
        if parity.data and len(parity.data) % self._size == 0:
            self._waiting.append(parity)

    def rebuild(self) -> list[Slice]:
        """The slices that have become known. Their frames are numbered modulo FRAME_MODULUS."""
        late = self._system.unknowns[self._knows(self._system.unknowns)]
        solved = self._solve(late, np.eye(len(late), dtype=np.uint8), self._ring[late % _RING])
        waiting, self._waiting = self._waiting, deque(maxlen=MOST_UNKNOWNS)
        for (first, count), parities in groupby(waiting, attrgetter("first_symbol", "symbols")):
            self._forget_before(first + count - _RING + MOST_SYMBOLS_A_SLICE)
            solved += self._use(list(parities), np.arange(first, first + count))
        found = map(self._slice_at, sorted(self._unclaimed) if solved else ())
        return [rebuilt for rebuilt in found if rebuilt]

    def _use(self, parities: list[Parity], window: Numbers) -> int:
        known = self._knows(window)
        lost = window[~known]
        if not 0 < len(lost) <= MOST_UNKNOWNS:
            return 0
        indices = [
            parity.first_index + offset
            for parity in parities
            for offset in range(len(parity.data) // self._size)
        ][: len(lost) + SPARE_EQUATIONS]
        data = b"".join(parity.data for parity in parities)
        sums = np.frombuffer(data, np.uint8).reshape(-1, self._size)[: len(indices)]
        weights = coefficients(np.array(indices), window)
        sums = sums ^ matrix_product(weights[:, known], self._ring[window[known] % _RING])
        return self._solve(lost, weights[:, ~known], sums)

    def _solve(self, unknowns: Numbers, weights: Symbols, sums: Symbols) -> int:
        if not len(unknowns):
            return 0
        numbers, symbols = self._system.add(unknowns, weights, sums)
        self._hold(numbers, symbols)
        self._unclaimed.update(numbers.tolist())
        return len(numbers)

    def _forget_before(self, symbol: int) -> None:
        self._system.keep_newest(MOST_UNKNOWNS, symbol)
        self._unclaimed = {number for number in self._unclaimed if 0 <= number - symbol < _RING}

    def _hold(self, numbers: Numbers, symbols: Symbols) -> None:
        self._ring[numbers % _RING] = symbols
        self._held[numbers % _RING] = numbers

    def _knows(self, numbers: Numbers) -> NDArray[np.bool_]:
        known: NDArray[np.bool_] = self._held[numbers % _RING] == numbers
        return known

    def _slice_at(self, first_symbol: int) -> Slice | None:
        """The slice that starts there, if one does and is whole. Its checksum tells."""
        if first_symbol not in self._unclaimed:
            return None
        numbers = np.arange(first_symbol, first_symbol + MOST_SYMBOLS_A_SLICE)
        numbers = numbers[np.logical_and.accumulate(self._knows(numbers))]
        framed = self._ring[numbers % _RING].tobytes()
        if len(framed) < PREFIX_SIZE:
            return None
        length, frame, macroblocks = _FIELDS.unpack_from(framed, _CHECKSUM.size)
        body = framed[_CHECKSUM.size : PREFIX_SIZE + length]
        if _CHECKSUM.pack(zlib.crc32(body)) != framed[: _CHECKSUM.size]:
            return None
        self._unclaimed.difference_update(numbers[: symbol_count(length, self._size)].tolist())
        return Slice(body[_FIELDS.size :], frame, macroblocks)
