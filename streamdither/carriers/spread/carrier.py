"""The `spread` carrier, after Adsumilli, Farias, Mitra and Carli (2005). See docs/formats.md.

A keyed spread-spectrum watermark in the luma's mid-band holds a piece of a grey copy in each block.
JPEG moves every pixel, so no checksum can find damage. A block is intact if its watermark lies near
a codeword on this frame's lattice, which an overwritten or stale block almost never does.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamdither.carriers.spread import block_code
from streamdither.carriers.spread.lattice import BLOCK_BITS, LIMITED_RANGE, ChipPatterns, Floats
from streamdither.carriers.watermark.header import Header
from streamdither.carriers.watermark.packing import Capacity, Extraction, Packing
from streamdither.carriers.watermark.scramble import noise, shuffled
from streamdither.concealment.damage import ROUGHEST_PICTURE
from streamdither.errors import StreamditherError
from streamdither.frame import BLOCK, Format, Frame, Mask, Plane, Region
from streamdither.picture.convert import convert, shrink
from streamdither.picture.planes import cells

PERIOD_PER_STRENGTH = 5.4  # so strength 5 gives 39 dB
STRENGTHS = range(2, 13)
RANGE_GAIN = 255 / (LIMITED_RANGE[1] - LIMITED_RANGE[0])
# The receiver tries them all: the range may have been stretched or squeezed on the way.
PERIODS = [
    PERIOD_PER_STRENGTH * strength * gain
    for strength in STRENGTHS
    for gain in (1, RANGE_GAIN, 1 / RANGE_GAIN)
]
PHASES = 32  # the lattice moves with the frame's number, and comes round after this many
BLOCKS_PER_HEADER = 16

SEARCH_BLOCKS = 256  # blocks on which the period is searched for
CLEAR_SCORE, FAINT_SCORE = 18, 11  # of BLOCK_BITS; chance has a deviation of 4
LEAST_VOTES = 3
# Squared distances, in periods, at which a block is intact. Within these bounds the limit follows
# the frame's own noise. Chance comes within the first once in 10^9, and the second once in 10^3.
STRICTEST, LAXEST = 0.2, 0.5
TOLERANCE = 2.3  # times the median distance
UNREADABLE = 0.36  # past this median, compression has worn the watermark too far to show damage
CLIPPED_PIXELS, NEAR_THE_END = 6, 3  # so many, so near 0 or 255, may wipe a watermark


class SpreadCarrier:
    """Marks, or reads, the frames of one clip in their order."""

    def __init__(
        self, shape: tuple[int, int], key: int, strength: int = 0, *, always_unpack: bool = False
    ) -> None:
        self._shape, self._always_unpack = shape, always_unpack
        self._strength = strength
        self._period = 0.0  # as the receiver last found it
        self._chips = ChipPatterns(shape, key)
        present = self._chips.present
        offsets = (noise((PHASES + len(present)) * BLOCK_BITS, key + 1) >> 48) / 65536
        self._phases, self._offsets = np.split(
            offsets.astype(np.float32).reshape(-1, BLOCK_BITS), [PHASES]
        )
        self._whole = np.flatnonzero(present.all(axis=1))
        self._whole = self._whole[shuffled(len(self._whole), key)]
        headers = max(min(4, len(self._whole) // 4), len(self._whole) // BLOCKS_PER_HEADER)
        self._header_blocks, self._data_blocks = np.split(self._whole, [headers])
        self._packing: Packing | None = None
        self._last: tuple[int, Floats] | None = None  # the phase and projections last seen

    def packing(self, header: Header) -> Packing:
        if not len(self._header_blocks):
            raise StreamditherError("the spread carrier needs a picture of 32x32 or larger")
        if self._packing is None or self._packing.header != header:
            capacity = Capacity(len(self._data_blocks), 1, block_code.MESSAGE_BITS)
            self._packing = Packing(header, self._shape, Format.GREY, capacity)
        return self._packing

    def embed(self, picture: Frame, copy: Frame, header: Header) -> Frame:
        messages = np.zeros(len(self._offsets), np.uint64)
        messages[self._header_blocks] = header.to_bits()
        messages[self._data_blocks] = self.packing(header).pack(copy)[:, 0]
        lattice = self._offsets + self._phases[picture.number % PHASES]
        lattice += np.float32(0.5) * block_code.encode(messages)
        period = PERIOD_PER_STRENGTH * self._strength
        turns = np.rint(self._chips.project(picture) / period - lattice) + lattice
        marked = self._chips.move(picture, turns * period)
        return replace(picture, planes=(marked, *picture.planes[1:]))

    def extract(self, picture: Frame) -> Extraction | None:
        """Find the damage and the copy. None if the picture does not bear this watermark."""
        projections = self._chips.project(picture)
        if (phase := self._synchronise(projections)) is None:
            return None
        grid = cells(self._shape, BLOCK)
        if self._repeats_last_frame(phase, projections):
            return Extraction(Region(np.ones(grid, np.bool_)))
        turns = projections / self._period - self._offsets - self._phases[phase]
        messages, distances = block_code.decode(turns)
        plausible = distances[self._whole][distances[self._whole] < LAXEST]
        usual = float(np.median(plausible)) if len(plausible) else 0
        if usual > UNREADABLE:
            return None
        intact = self._find_intact(turns, distances, min(max(TOLERANCE * usual, STRICTEST), LAXEST))

        readable = self._header_blocks[intact[self._header_blocks]]
        headers, votes = np.unique(messages[readable], return_counts=True)
        if len(votes) and votes.max() >= min(2, len(self._header_blocks)):
            self.packing(Header.from_bits(int(headers[votes.argmax()])))
        if self._packing is None:
            return None
        lost = ~intact.reshape(grid)
        slivers = ~self._chips.present.any(axis=1).reshape(grid)
        if not (lost.any() or slivers.any() or self._always_unpack):
            return Extraction(Region(lost))
        data = self._data_blocks
        copy = self._packing.unpack(messages[data, None], intact[data], picture)
        # Blocks whose watermark is too faint to read, or never could be, are judged by the copy.
        grey = convert(picture, Format.GREY)
        scores = np.cos(4 * np.pi * turns).sum(axis=1, where=self._chips.present)
        faint = lost & (scores > FAINT_SCORE).reshape(grid)
        undecided = slivers | faint | _clipped(grey.planes[0], lost)
        if undecided.any():
            lost = np.where(undecided, _contradicts(grey, copy, self._packing.header), lost)
        return Extraction(Region(lost), copy)

    def _synchronise(self, projections: Floats) -> int | None:
        """Settle the period, and return the phase of the latest frame that has blocks here."""
        votes = self._votes(projections, self._whole) if self._period else np.zeros(PHASES, int)
        if votes.max() < max(LEAST_VOTES, len(self._whole) // 20):
            searched = self._whole[:SEARCH_BLOCKS]
            self._period = max(PERIODS, key=lambda each: self._fit(projections, searched, each))
            votes = self._votes(projections, self._whole)
        (seen,) = np.nonzero(votes >= LEAST_VOTES + len(self._whole) // 1000)
        if not len(seen):
            return None
        return int(seen[np.argmax((seen - votes.argmax() + PHASES // 2) % PHASES)])

    def _scores(self, projections: Floats, blocks: NDArray[np.intp], period: float) -> Floats:
        """[block, phase]: the sum of cos(4 pi turns), which is 1 on the lattice for either bit."""
        angles = 4 * np.pi * (projections[blocks] / period - self._offsets[blocks])
        shifts = 4 * np.pi * self._phases.T
        scores: Floats = np.cos(angles) @ np.cos(shifts) + np.sin(angles) @ np.sin(shifts)
        return scores

    def _fit(self, projections: Floats, blocks: NDArray[np.intp], period: float) -> float:
        excess = self._scores(projections, blocks, period) - CLEAR_SCORE / 2
        return float(np.square(excess.clip(0)).sum(axis=0).max())

    def _votes(self, projections: Floats, blocks: NDArray[np.intp]) -> NDArray[np.intp]:
        scores = self._scores(projections, blocks, self._period)
        return np.bincount(
            scores.argmax(axis=1)[scores.max(axis=1) > CLEAR_SCORE], minlength=PHASES
        )

    def _repeats_last_frame(self, phase: int, projections: Floats) -> bool:
        last, self._last = self._last, (phase, projections)
        if last is None or last[0] != phase:
            return False
        return bool(np.abs(projections - last[1]).mean() < self._period / 16)

    def _find_intact(self, turns: Floats, distances: Floats, limit: float) -> Mask:
        """Which blocks are intact. Those that the edge cuts hold zeros in their whole cells."""
        intact: Mask = distances < limit
        cut = ~self._chips.present.all(axis=1)
        present = self._chips.present[cut]
        errors = np.square(turns[cut] - np.rint(turns[cut])).sum(axis=1, where=present)
        intact[cut] = errors <= limit * (present.mean(axis=1) + 0.1)
        return intact


def _clipped(grey: Plane, suspects: Mask) -> Mask:
    """The suspects that show a picture, neither flat nor noise, cut off at black or white."""
    rows, columns = np.nonzero(suspects)
    y, x = (
        np.minimum(np.add.outer(places * BLOCK, np.arange(BLOCK)), length - 1)
        for places, length in zip((rows, columns), grey.shape, strict=True)
    )
    blocks = grey[y[:, :, None], x[:, None]].astype(np.int16)
    extremes = np.count_nonzero(np.minimum(blocks, 255 - blocks) <= NEAR_THE_END, axis=(1, 2))
    roughness = np.abs(np.diff(blocks)).mean(axis=(1, 2))
    clipped = np.zeros_like(suspects)
    clipped[suspects] = (
        (extremes >= CLIPPED_PIXELS) & (roughness > 0.5) & (roughness < ROUGHEST_PICTURE)
    )
    return clipped


def _contradicts(grey: Frame, copy: Frame, header: Header) -> Mask:
    """Blocks in which some cell is further from its dot than dithering explains."""
    means = shrink(grey, header.shrink).planes[0]
    step = 255 / (header.halftoning.levels - 1)
    wrong: Mask = np.abs(means.astype(np.int16) - copy.planes[0]) > 1.25 * step + 8
    if copy.damage:
        wrong &= ~copy.damage.pixels(wrong.shape)
    for axis in range(2):
        starts = np.arange(0, wrong.shape[axis], BLOCK // header.shrink)
        wrong = np.logical_or.reduceat(wrong, starts, axis=axis)
    return wrong
