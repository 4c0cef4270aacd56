"""The sender: H.264 slices, and ahead of them the SEI messages that protect them."""

from collections import Counter, deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from streamdither.carriers.stream.budget import BitBudget
from streamdither.carriers.stream.copy_encoder import CopyEncoder
from streamdither.carriers.stream.message import (
    DELAY,
    TICKS,
    Entry,
    Message,
    ParityRecord,
    Piece,
    Record,
    Setup,
    SliceLayout,
    slice_check,
    write_record,
)
from streamdither.carriers.stream.schedule import ParitySchedule
from streamdither.cores import spread, spread_in_lanes
from streamdither.errors import StreamditherError
from streamdither.fec.sliding_window import (
    MOST_MACROBLOCKS_A_SLICE,
    PREFIX_SIZE,
    FecEncoder,
    Slice,
    symbol_count,
)
from streamdither.frame import Clip, Frame
from streamdither.h264.encoder import PEAK, Encoder
from streamdither.h264.headers import Sequence, read_sequence, read_slice_header
from streamdither.h264.levels import with_level_for
from streamdither.h264.units import PARAMETER_SETS, SLICES, SPS, kind

LEAST_VIDEO_BYTES = 30  # a frame
PARAMETER_INTERVAL = 30  # frames between repeats of the parameter sets, as units for any player
ENTRIES_A_LAYOUT = 16
PARITY_HEADER = 16  # bytes, at most
ESCAPE_MARGIN = 8  # bytes kept free, since escaping can lengthen a unit
MOST_PIXELS_FOR_ONE_LANE = 1280 * 720
SHORTEST_GOP_IN_LANES = 12  # frames in which each lane's own VBV buffer recovers from a keyframe
MOST_PIXELS_A_GOP_IN_LANES = 200_000_000  # since a GOP's frames wait in memory


def lanes_for(clip: Clip, keyint: int) -> int:
    """How many x264 encoders take turns at the GOPs. The bytes depend on it, so cores have no say.

    x264's own threads will not do: under a rate limit, their output differs from run to run.
    """
    pixels = clip.width * clip.height
    suits = SHORTEST_GOP_IN_LANES <= keyint <= MOST_PIXELS_A_GOP_IN_LANES / pixels
    return 2 if pixels > MOST_PIXELS_FOR_ONE_LANE and suits and not clip.live else 1


class StreamSender:
    """Encodes and protects each frame as it comes. `spent` counts bytes by their purpose."""

    _setup: Setup  # these two are known from the first frame on
    _sequence: Sequence

    def __init__(self, clip: Clip, budget: BitBudget) -> None:
        if budget.video_bytes < LEAST_VIDEO_BYTES:
            raise StreamditherError(
                f"{budget.bitrate / 1000:g}k leaves no room for the video at"
                f" {float(budget.rate):.4g} frames a second; raise the bitrate, or lower the copy"
                " and the parity"
            )
        self._budget = budget
        slice_size = budget.slice_size - (0 if budget.is_plain else PREFIX_SIZE)
        video_bitrate = round(8 * budget.video_bytes * budget.rate)
        self.lanes, timed = lanes_for(clip, budget.keyint), replace(clip, rate=budget.rate)
        self._encoders = [
            Encoder(timed, video_bitrate, budget.keyint, slice_size, MOST_MACROBLOCKS_A_SLICE)
            for _ in range(self.lanes)
        ]
        self._fec = FecEncoder(budget.symbol_size, budget.window)
        self._copy_encoder: CopyEncoder | None = None
        self._layouts: deque[list[SliceLayout]] = deque(maxlen=DELAY + 1)
        self._pieces: deque[list[Piece]] = deque([[]] * DELAY)
        self._number = 0
        self._schedule = ParitySchedule(budget)
        self.spent: Counter[str] = Counter(video=0, copy=0, parity=0, signalling=0)

    def send(self, frame: Frame) -> list[bytes]:
        """The NAL units of a 4:2:0 frame, in the order in which they must be sent."""
        return self._wrap(*self._encode((self._number, frame)))

    def send_ahead(self, frames: Iterator[Frame]) -> Generator[tuple[Frame, list[bytes]]]:
        """Like `send` for each, but it takes frames early, so that the lanes work at once."""
        keyint = self._budget.keyint
        for frame in islice(frames, keyint):
            yield frame, self.send(frame)
        numbered = enumerate(frames, keyint)
        with closing(spread_in_lanes(self._encode, numbered, self.lanes, keyint)) as encoded:
            for frame, units in encoded:
                yield frame, self._wrap(frame, units)

    def _encode(self, numbered: tuple[int, Frame]) -> tuple[Frame, list[bytes]]:
        number, frame = numbered
        gop = number // self._budget.keyint
        # All encode the first GOP, since x264's rate control starts several dB too coarse.
        encoders = [self._encoders[gop % self.lanes]] if gop else self._encoders
        units, *_ = spread(lambda encoder: encoder.encode(frame.planes), encoders)
        return frame, units

    def _wrap(self, frame: Frame, units: list[bytes]) -> list[bytes]:
        peak = PEAK * self._budget.bitrate  # x264 knows only of the video's share
        units = [with_level_for(unit, peak) if kind(unit) == SPS else unit for unit in units]
        self.spent["video"] += sum(map(len, units))
        if not self._budget.is_plain:
            parameter_sets = [unit for unit in units if kind(unit) in PARAMETER_SETS]
            if not parameter_sets and self._since_key % PARAMETER_INTERVAL == 0:
                parameter_sets = [self._setup.sequence, self._setup.picture]
                self.spent["signalling"] += sum(map(len, parameter_sets))
            elif parameter_sets:
                self._setup = Setup(*parameter_sets)
                self._sequence = read_sequence(self._setup.sequence)
            slices = [unit for unit in units if kind(unit) in SLICES]
            units = [*parameter_sets, *self._protect(frame, slices), *slices]
        self._number += 1
        self._schedule.sent(self._cost(units), frame.duration)
        return units

    @property
    def _since_key(self) -> int:
        return self._number % self._budget.keyint

    def _cost(self, units: list[bytes]) -> int:
        return sum(len(unit) + self._budget.packet_cost for unit in units)

    def _protect(self, frame: Frame, units: list[bytes]) -> list[bytes]:
        budget = self._budget
        starts = [read_slice_header(unit, self._sequence).first_macroblock for unit in units]
        spans = pairwise([*starts, self._sequence.macroblocks])
        slices = [
            Slice(unit, self._number, end - start)
            for unit, (start, end) in zip(units, spans, strict=True)
        ]
        lateness = round((frame.time - self._number / budget.rate) * TICKS)
        self._layouts.append(list(self._lay_out(slices, lateness)))
        symbols = np.concatenate([each.symbols(budget.symbol_size) for each in slices])
        # Once the frames before a keyframe have been shown, nothing depends on them.
        self._fec.add_frame(symbols, max(self._since_key, DELAY) + 1)

        announces = self._number % budget.refresh == 0 or self._number <= DELAY
        records: list[Record] = [self._setup] if announces else []
        records += self._next_pieces(frame)
        records += (layout for layouts in self._layouts for layout in layouts)
        return self._pack(records, self._cost(units))

    def _lay_out(self, slices: list[Slice], lateness: int) -> Iterator[SliceLayout]:
        macroblock, symbol, size = 0, self._fec.next_symbol, self._budget.symbol_size
        for start in range(0, len(slices), ENTRIES_A_LAYOUT):
            entries = tuple(
                Entry(each.macroblocks, symbol_count(len(each.unit), size), slice_check(each.unit))
                for each in slices[start : start + ENTRIES_A_LAYOUT]
            )
            yield SliceLayout(self._number, lateness, macroblock, symbol, entries)
            macroblock += sum(entry.macroblocks for entry in entries)
            symbol += sum(entry.symbols for entry in entries)

    def _next_pieces(self, frame: Frame) -> list[Piece]:
        """The copy travels late, so that the burst that takes a frame seldom takes it too."""
        budget = self._budget
        if not budget.copy:
            return []
        if self._copy_encoder is None:
            self._copy_encoder = CopyEncoder(self._sequence, budget)
        self._pieces.append(self._copy_encoder.pieces(frame.planes, self._number))
        return self._pieces.popleft()

    def _pack(self, records: list[Record], video_bytes: int) -> list[bytes]:
        """Spread records and parity over messages of about equal size."""
        budget = self._budget
        blank = Message(self._number, budget.keyint, budget.symbol_size)
        overhead = len(blank.to_unit()) + PARITY_HEADER + ESCAPE_MARGIN
        sized = [(len(write_record(record, self._number)), record) for record in records]
        record_bytes, capacity = sum(size for size, _ in sized), budget.message_size - overhead
        parity_symbols = self._schedule.parity_due(video_bytes, record_bytes, capacity)
        count = -(-(record_bytes + parity_symbols * budget.symbol_size) // capacity)
        loads, contents = [0] * count, [list[Record]() for _ in range(count)]

        def lightest(size: int) -> int:
            if min(loads) + size > budget.packet_size - overhead:
                loads.append(0)
                contents.append([])
            index = loads.index(min(loads))
            loads[index] += size
            return index

        for size, record in sized:
            contents[lightest(size)].append(record)
        shares = Counter(lightest(budget.symbol_size) for _ in range(parity_symbols))
        parities = self._fec.parity(list(shares.values()))
        for index, parity in zip(shares, parities, strict=True):
            contents[index].append(ParityRecord(**vars(parity)))
        return [self._fitted(replace(blank, records=tuple(each))) for each in contents if each]

    def _fitted(self, message: Message) -> bytes:
        """The message as a unit, less its last records in the rare case that escaping overflows."""
        while len(unit := message.to_unit()) > self._budget.packet_size:
            message = replace(message, records=message.records[:-1])
        copy = sum(len(each.coded) for each in message.records if isinstance(each, Piece))
        parity = sum(len(each.data) for each in message.records if isinstance(each, ParityRecord))
        self.spent.update(copy=copy, parity=parity, signalling=len(unit) - copy - parity)
        return unit
