"""How a sender divides its bit rate, and how large it makes its packets."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from streamdither.frame import Clip

KEYINT = 24
PACKET_SIZE = 1200
COPY_SHARE = 0.05
PARITY_SHARE = 0.33
WINDOW = 90

# Small symbols waste less on padding a frame's last slice. Large ones make for fewer equations.
SYMBOLS_A_SLICE, SYMBOLS_A_RARE_SLICE = 8, 16
RARE_SLICES = 4  # a frame, at most
SLICES_A_FRAME = 2  # so that one lost packet is not a whole frame; more cost more than they save
SMALLEST_SLICE = 400  # below this, headers cost more than the finer grain saves
FRAMING = 4  # bytes of start code or length before each unit
MESSAGE_OVERHEAD = 50  # about: the SEI unit's own syntax, and the headers of its records
LAYOUT_BYTES = 14  # about: what the layouts spend on one slice
REFRESH = 0.2  # seconds
LEAST_REFRESH = 3  # frames
FINEST_RATE = 1001  # the largest denominator of a frame rate


def usual_bitrate(clip: Clip) -> int:
    """About 1 Mbit/s for 640x360 and 3 for 720p, at 30 frames a second."""
    pixels = max(clip.width * clip.height, 320 * 180)
    return int(round(3.2 * pixels**0.75 * max(clip.rate, 15), -4))


@dataclass(frozen=True)
class BitBudget:
    """A sender's settings. With neither copy nor parity, the stream is plain H.264."""

    bitrate: int
    rate: Fraction
    keyint: int = KEYINT
    packet_size: int = PACKET_SIZE
    copy: float = COPY_SHARE
    parity: float = PARITY_SHARE
    window: int = WINDOW
    header_size: int = 0  # bytes that the network adds to a packet, if they count in the rate

    @cached_property
    def is_plain(self) -> bool:
        return not (self.copy or self.parity)

    @cached_property
    def frame_bytes(self) -> float:
        return float(self.bitrate / self.rate / 8)

    @cached_property
    def refresh(self) -> int:
        """Frames in which a receiver that has nothing gets the setup and every tile of the copy."""
        return max(round(REFRESH * self.rate), LEAST_REFRESH)

    @cached_property
    def packet_cost(self) -> int:
        return self.header_size or FRAMING

    @cached_property
    def _symbols_a_slice(self) -> int:
        is_rare = self._unprotected_bytes <= RARE_SLICES * self.packet_size
        return SYMBOLS_A_RARE_SLICE if is_rare else SYMBOLS_A_SLICE

    @cached_property
    def _unprotected_bytes(self) -> float:
        return self.frame_bytes * (1 - self.copy - self.parity)

    @cached_property
    def symbol_size(self) -> int:
        video = self._unprotected_bytes
        wanted = max(video / SLICES_A_FRAME, SMALLEST_SLICE) if self.parity else self.packet_size
        return int(min(wanted, self.packet_size)) // self._symbols_a_slice

    @cached_property
    def slice_size(self) -> int:
        return self.packet_size if self.is_plain else self.symbol_size * self._symbols_a_slice

    @cached_property
    def message_size(self) -> int:
        """What a message aims at. Its overhead is larger than a slice's, so it is larger too."""
        return min(2 * self.slice_size, self.packet_size)

    @cached_property
    def video_bytes(self) -> float:
        """What is left of each frame's bytes for x264, which counts its units' framing itself."""
        video = self._unprotected_bytes
        protection = self.frame_bytes - video
        slices = video / self.slice_size + 0.5
        overhead = slices * (self.packet_cost - FRAMING)
        if not self.is_plain:
            messages = max(protection / self.message_size + 0.2, 1)
            overhead += slices * LAYOUT_BYTES + messages * (MESSAGE_OVERHEAD + self.packet_cost)
        return video - overhead
