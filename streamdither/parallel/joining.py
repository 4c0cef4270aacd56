"""Joins the chunks of a transcode without encoding them again, and adds the sound."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from streamdither.errors import StreamditherError
from streamdither.frame import Clip
from streamdither.io.ffmpeg import open_input, open_output
from streamdither.io.formats import Y4M, FileFormat
from streamdither.io.write.h264_level import settle_level
from streamdither.io.write.tracks import Tracks, warn_of_tracks_left_out
from streamdither.io.write.video import tick_of
from streamdither.parallel.keyframes import Timeline


class Part(NamedTuple):
    """A chunk's file."""

    path: Path
    order: list[int]  # for each packet, the place of its picture among the part's

    @classmethod
    def read(cls, path: Path) -> "Part":
        with open_input(path) as container:
            stamps = [packet.pts or 0 for packet in container.demux(video=0) if packet.size]
        places = {stamp: place for place, stamp in enumerate(sorted(stamps))}
        return cls(path, [places[stamp] for stamp in stamps])


def part_suffix(format: FileFormat) -> str:
    """What an output's chunks are written as. H.264 waits in MP4, which keeps its order."""
    return ".mp4" if format.codec == "h264" else format.suffix


def join(parts: list[Part], file: Path, format: FileFormat, clip: Clip, timeline: Timeline) -> None:
    """Write to `file` what a sink would have, had `clip` come to it whole."""
    if format is Y4M:
        warn_of_tracks_left_out(clip.origin)
        _join_y4m(parts, file)
        return
    tick = tick_of(format, clip.rate)
    with open_output(file, format.muxer) as container, open_input(parts[0].path) as first:
        template = first.streams.video[0]
        stream: Any = container.add_stream_from_template(template, opaque=True)
        stream.time_base = tick
        stream.metadata.update(
            {k: v for k, v in template.metadata.items() if k.lower() == "alpha_mode"}
        )
        with closing(Tracks(clip.origin, container)) as tracks:
            for packet in _packets(parts, timeline, tick, template.codec_context.extradata):
                packet.stream = stream
                tracks.copy_until(packet.pts * tick)
                container.mux(packet)
            tracks.finish()
    if format.codec == "h264":
        settle_level(file, format, clip)


def _packets(
    parts: list[Part], timeline: Timeline, tick: Fraction, headers: bytes | None
) -> Iterator[Any]:
    """Times come from the input, not from the parts, whose rounding would add up."""
    rounded = (round(frame.time / tick) for frame in timeline)
    stamps = list(accumulate(rounded, lambda last, stamp: max(last + 1, stamp)))
    # With B-frames, decoding must run ahead of showing by as much as any picture comes late.
    lead = max(index - place for part in parts for index, place in enumerate(part.order))
    decode_stamps = [stamp - (stamps[lead] - stamps[0]) for stamp in stamps[:lead]] + stamps
    first = 0
    for part in parts:
        with open_input(part.path) as container:
            if container.streams.video[0].codec_context.extradata != headers:
                raise StreamditherError(
                    "the chunks were encoded in different ways; give every worker the same PyAV"
                )
            packets: Iterator[Any] = (each for each in container.demux(video=0) if each.size)
            for index, (packet, place) in enumerate(zip(packets, part.order, strict=True)):
                packet.pts, packet.dts = stamps[first + place], decode_stamps[first + index]
                packet.duration = max(1, round(timeline[first + place].duration / tick))
                packet.time_base = tick
                yield packet
        first += len(part.order)


def _join_y4m(parts: list[Part], file: Path) -> None:
    with file.open("wb") as joined:
        for part in parts:
            with part.path.open("rb") as frames:
                if part is not parts[0]:
                    frames.readline()  # the header
                shutil.copyfileobj(frames, joined)
