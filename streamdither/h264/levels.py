"""The level that a stream of the High profile meets (H.264, A.3 and Table A-1).

x264 picks a level before it has coded anything, by the size and rate of the pictures. It cannot
know how many bits they will take, or what will be sent beside them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from streamdither.h264.headers import read_sequence

LEVEL_AT = 3  # the byte of a sequence parameter set that holds level_idc
LEVEL_1B = 9  # which lies between 10 and 11
HIGH_PROFILE_BITS = 1250  # in a unit of MaxBR or MaxCPB
RAW_MACROBLOCK_BYTES = 384
SHORTEST_PICTURE = 1 / 172  # seconds


class AccessUnit(NamedTuple):
    size: int  # bytes
    seconds: float  # since the one before


class LevelLimits(NamedTuple):
    idc: int  # ten times its name
    macroblock_rate: int
    max_bitrate: int
    max_buffer: int
    least_compression: int

    def holds(self, pictures: Sequence[AccessUnit], macroblocks: int) -> bool:
        """Whether each picture is small enough, and is in a decoder's buffer by its time."""
        rate, room = HIGH_PROFILE_BITS * self.max_bitrate, HIGH_PROFILE_BITS * self.max_buffer
        buffered: float = room
        for size, seconds in pictures:
            decodable = max(macroblocks, self.macroblock_rate * max(seconds, SHORTEST_PICTURE))
            buffered = min(buffered + rate * seconds, room) - 8 * size
            if buffered < 0 or size * self.least_compression > RAW_MACROBLOCK_BYTES * decodable:
                return False
        return True


LEVELS = (
    LevelLimits(10, 1_485, 64, 175, 2),
    LevelLimits(11, 3_000, 192, 500, 2),
    LevelLimits(12, 6_000, 384, 1_000, 2),
    LevelLimits(13, 11_880, 768, 2_000, 2),
    LevelLimits(20, 11_880, 2_000, 2_000, 2),
    LevelLimits(21, 19_800, 4_000, 4_000, 2),
    LevelLimits(22, 20_250, 4_000, 4_000, 2),
    LevelLimits(30, 40_500, 10_000, 10_000, 2),
    LevelLimits(31, 108_000, 14_000, 14_000, 4),
    LevelLimits(32, 216_000, 20_000, 20_000, 4),
    LevelLimits(40, 245_760, 20_000, 25_000, 4),
    LevelLimits(41, 245_760, 50_000, 62_500, 2),
    LevelLimits(42, 522_240, 50_000, 62_500, 2),
    LevelLimits(50, 589_824, 135_000, 135_000, 2),
    LevelLimits(51, 983_040, 240_000, 240_000, 2),
    LevelLimits(52, 2_073_600, 240_000, 240_000, 2),
    LevelLimits(60, 4_177_920, 240_000, 240_000, 2),
    LevelLimits(61, 8_355_840, 480_000, 480_000, 2),
    LevelLimits(62, 16_711_680, 800_000, 800_000, 2),
)


def with_level_for(sps: bytes, bitrate: float, pictures: Sequence[AccessUnit] = ()) -> bytes:
    """The parameter set, raised to the lowest level that takes the rate and any known pictures.

    Past the highest level there is nothing truer to say, so that is stated.
    """
    stated = 11 if sps[LEVEL_AT] == LEVEL_1B else sps[LEVEL_AT]
    macroblocks = read_sequence(sps).macroblocks
    met = (
        level
        for level in LEVELS
        if level.idc >= stated
        and bitrate <= HIGH_PROFILE_BITS * level.max_bitrate
        and level.holds(pictures, macroblocks)
    )
    return sps[:LEVEL_AT] + bytes([next(met, LEVELS[-1]).idc]) + sps[LEVEL_AT + 1 :]
