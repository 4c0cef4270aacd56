"""Receives one run of one sender: keeps its clock, and decides when each frame is due."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamdither.carriers.stream.assembly import Assembly
from streamdither.carriers.stream.decoders import DualDecoder
from streamdither.carriers.stream.message import DELAY, Message, Setup
from streamdither.concealment.coded.copy import Copy
from streamdither.concealment.loop import LoopConcealer
from streamdither.frame import DEFAULT_RATE, Colour, Format, Frame, Region
from streamdither.h264.bits import MalformedError
from streamdither.h264.decoder import colour_of
from streamdither.h264.headers import Sequence, read_slice_header

LATEST_PACKET = 8  # frames by which a packet may be late
LONGEST_OUTAGE = 900  # frames that are filled in; a longer jump is a new start


@dataclass(frozen=True, eq=False)
class Received:
    """One frame as it is shown, and what arrived of its copy."""

    frame: Frame
    exact: bool = False  # whether it is what a decoder without loss would show
    copy: Copy | None = None


@dataclass(frozen=True)
class ReceiverSettings:
    """What the `decode` node asks of its receiver."""

    concealer: Callable[[], LoopConcealer] | None = LoopConcealer  # None leaves it to FFmpeg
    with_copy: bool = False  # give each frame's copy too, for which even whole frames must wait


class StreamSession:
    """Starts from the first message heard. Frames bear the sender's numbers, and no time."""

    def __init__(
        self,
        first: Message,
        start: int,
        setup: Setup,
        sequence: Sequence,
        settings: ReceiverSettings,
        counts: Counter[str],
    ) -> None:
        self._constants = first.keyint, first.symbol_size
        self._setup, self._sequence, self._settings = setup, sequence, settings
        self._assembly = Assembly(sequence, first.keyint, first.symbol_size, counts)
        concealer = settings.concealer() if settings.concealer else None
        self._decoder = DualDecoder(self._assembly, setup, concealer)
        self._newest = first.frame
        self._next = start  # to be shown
        self._unconfirmed: int | None = None  # a frame far ahead that one slice alone speaks for
        self._colour = Colour()
        self.period = 1 / (sequence.rate or DEFAULT_RATE)

    @property
    def _latest_heard(self) -> int:
        return self._unconfirmed or self._newest

    def fits(self, message: Message) -> bool:
        """Whether the message can come from the same run of the sender."""
        in_step = -LATEST_PACKET <= message.frame - self._newest <= LONGEST_OUTAGE
        return in_step and self.is_set_up_like(message)

    def is_set_up_like(self, message: Message) -> bool:
        setups = {record for record in message.records if isinstance(record, Setup)}
        return (message.keyint, message.symbol_size) == self._constants and setups <= {self._setup}

    def is_foreign(self, sps: bytes) -> bool:
        return sps != self._setup.sequence

    def is_key(self, frame: int) -> bool:
        return self._assembly.is_key(frame)

    def take(self, item: Message | bytes) -> Iterator[Received]:
        """Take a message or a slice."""
        if isinstance(item, Message):
            yield from self._advance(item.frame)
            self._assembly.add_message(item)
        else:
            yield from self._take_slice(item)

    def doubt_slices(self) -> None:
        """They came with the newest frame's messages, so one that seems far ahead is damaged."""
        self._unconfirmed = None

    def tick(self) -> Iterator[Received]:
        """A frame's time has passed in silence."""
        yield from self._advance(self._latest_heard + 1)
        yield from self._release(self._newest - DELAY)

    def finish(self) -> Iterator[Received]:
        yield from self._release(self._latest_heard)

    def _take_slice(self, unit: bytes) -> Iterator[Received]:
        try:
            header = read_slice_header(unit, self._sequence)
        except MalformedError:
            return
        frame = self._assembly.frame_of(unit, header, self._newest)
        if frame is None:
            return
        # One flipped bit in a header must not rush frames out, so a long jump needs confirming.
        confirmed = self._unconfirmed is not None and 0 <= frame - self._unconfirmed <= DELAY
        if frame <= self._newest + DELAY or confirmed:
            yield from self._advance(frame)
        else:
            self._unconfirmed = frame
        if self._assembly.add_slice(unit, header.first_macroblock, frame):
            yield from self._release(frame - DELAY)

    def _advance(self, frame: int) -> Iterator[Received]:
        """Show all that is due before anything of `frame` is looked at."""
        self._unconfirmed = None
        if frame > self._newest:
            yield from self._release(frame - DELAY - 1)
            self._newest = frame

    def _release(self, due: int) -> Iterator[Received]:
        """Show the frames up to `due`, and those after it that need wait for nothing."""
        self._assembly.rebuild(self._newest)
        while self._next <= due or self._is_ready(self._next):
            self._next += 1
            yield self._show(self._next - 1)

    def _is_ready(self, frame: int) -> bool:
        heard_of = frame <= self._newest
        return heard_of and not self._settings.with_copy and self._decoder.can_be_exact(frame)

    def _show(self, number: int) -> Received:
        shown, sequence = self._decoder.show(number), self._sequence
        picture = self._assembly.pictures.get(number)
        if shown.decoded:
            self._colour = colour_of(shown.decoded.frame, self._colour)
        frame = Frame(
            sequence.cropped(shown.planes),
            Format.YUV420,
            number,
            duration=self.period,
            colour=self._colour,
            damage=None if shown.lost is None else Region(shown.lost),
        )
        copy = picture.copy(sequence) if picture and self._settings.with_copy else None
        return Received(frame, shown.exact, copy)
