"""Makes timed, numbered pictures of a container's H.264 packets, from a file or from a link."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from typing import Any

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Format, Packets
from streamdither.h264 import units
from streamdither.h264.bits import MalformedError
from streamdither.h264.headers import Sequence
from streamdither.h264.pictures import REORDER_DEPTH, GapCounter, HeaderReader, pair_fields
from streamdither.io.ffmpeg import SPLICED_FORMATS, Packet, fraction
from streamdither.io.timeline import FASTEST_RATE, nominal_rate

PROBED_PICTURES = 48
# Seconds. A decode time that leaps further than these marks a splice.
LONGEST_STEP, LONGEST_STEP_BACK = 60, Fraction(1, 10)


def framing_of(stream: Any) -> tuple[int | None, list[bytes]]:
    """The size of a stream's length prefixes (None for start codes), and its parameter sets."""
    extradata = stream.codec_context.extradata or b""
    if extradata.startswith(b"\1"):
        with suppress(MalformedError):
            return units.read_configuration(extradata)
    return None, units.split_annex_b(extradata)


def first_sequence(candidates: Iterable[bytes], name: object) -> Sequence:
    reader = HeaderReader()
    for unit in candidates:
        reader.read(unit)
        if reader.sequence:
            return reader.sequence
    raise StreamditherError(f"{name} holds no H.264 parameter sets, so no picture")


def clip_of(sequence: Sequence, rate: Fraction) -> Clip:
    return Clip(*sequence.picture_size, Format.YUV420, rate, pixel_aspect=sequence.pixel_aspect)


def unpacked(stream: Any, packets: Iterable[Packet]) -> Iterator[Packets]:
    """With the container's own times, and a decode time wherever it has one."""
    tick, (prefix, parameter_sets) = fraction(stream.time_base), framing_of(stream)
    for packet in packets:
        data = bytes(packet)
        found = units.split_prefixed(data, prefix) if prefix else units.split_annex_b(data)
        # Delimiters belong to the container, and no network would carry them.
        found = [unit for unit in found if units.kind(unit) != units.DELIMITER]
        if units.SPS not in map(units.kind, found):
            found = parameter_sets + found
        parameter_sets = []
        yield Packets(
            tuple(found),
            time=(packet.pts or 0) * tick,
            duration=(packet.duration or 0) * tick,
            decode_time=None if packet.dts is None else packet.dts * tick,
            stamped=packet.pts is not None,
            hidden=packet.is_discard,
        )


class CodedVideo:
    """Studies a file's first packets as it is made. Call `pictures` once."""

    def __init__(self, stream: Any, packets: Iterator[Packet], name: object) -> None:
        self._is_spliced = stream.container.format.name in SPLICED_FORMATS
        pictures = pair_fields(unpacked(stream, packets))
        opening = list(islice(pictures, PROBED_PICTURES))
        while opening and opening[-1].hidden and (more := list(islice(pictures, PROBED_PICTURES))):
            opening += more
        candidates = chain(framing_of(stream)[1], *(each.units for each in opening))
        self.sequence = first_sequence(candidates, name)

        times = sorted(each.time for each in opening if each.stamped and not each.hidden)
        self.begins = times[0] if times else Fraction(0)
        # Lost pictures leave gaps in the times, so the encoder's word on the rate comes first.
        stated = [fraction(stream.guessed_rate), fraction(stream.average_rate)]
        rate, own = nominal_rate(stated, times[:-REORDER_DEPTH] or times), self.sequence.rate
        if own and own <= FASTEST_RATE and own in stated:
            rate = own
        self.clip = replace(
            clip_of(self.sequence, rate),
            pixel_aspect=fraction(stream.sample_aspect_ratio) or self.sequence.pixel_aspect,
        )
        _backdate(opening, 1 / rate)
        self._pictures = chain(opening, pictures)

    def pictures(self, zero: Fraction) -> Iterator[Packets]:
        """Timed from `zero`. The numbers skip pictures that are seen to be missing."""
        gaps, period = GapCounter(), 1 / self.clip.rate
        last, last_decoded = Packets((), -1, -period, period), None
        for each in self._pictures:
            if self._is_spliced and each.decode_time is not None:
                step = 0 if last_decoded is None else each.decode_time - last_decoded
                if not -LONGEST_STEP_BACK < step < LONGEST_STEP:
                    zero += step - period
                last_decoded = each.decode_time
            decode_time = None if each.decode_time == each.time else each.decode_time
            last = replace(
                each,
                number=last.number + 1 + gaps.missing_before(each.units),
                time=each.time - zero if each.stamped else last.time + period,
                duration=each.duration or period,
                decode_time=None if decode_time is None else decode_time - zero,
            )
            yield last


def _backdate(pictures: list[Packets], period: Fraction) -> None:
    """Matroska stores no decode times, and FFmpeg cannot work out the first few."""
    for place in reversed(range(len(pictures) - 1)):
        following = pictures[place + 1].decode_time
        if pictures[place].decode_time is None and following is not None:
            pictures[place] = replace(pictures[place], decode_time=following - period)
