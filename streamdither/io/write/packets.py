"""Writes NAL units into a file as they are, beside the sound of their origin."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, closing
from fractions import Fraction
from itertools import chain, dropwhile
from pathlib import Path
from typing import Any

import av

from streamdither.errors import StreamditherError
from streamdither.frame import Clip, Origin, Packets
from streamdither.h264 import units
from streamdither.io.ffmpeg import (
    TICKS_A_SECOND,
    abandon,
    main_video_stream,
    open_input,
    open_output,
)
from streamdither.io.formats import format_of, suffixes_where
from streamdither.io.read.coded import framing_of
from streamdither.io.read.packets import PacketOrigin
from streamdither.io.write.tracks import Tracks, warn_of_tracks_left_out

TICK = Fraction(1, TICKS_A_SECOND)


def muxer_for(path: Path) -> str:
    if not (format := format_of(path)).packets:
        fit = suffixes_where(lambda each: each.packets and each.muxer)
        raise StreamditherError(f"{path} cannot hold an H.264 stream; write one of {fit}")
    return format.muxer


def write_packets(file: Path, muxer: str, clip: Clip, pictures: Iterator[Packets]) -> None:
    """Write from the first parameter sets on, since nothing before them could be played."""
    arrived: Iterator[Packets] = (packets for packets in pictures if packets.units)
    if not isinstance(clip.origin, PacketOrigin):
        arrived = dropwhile(lambda each: units.SPS not in map(units.kind, each.units), arrived)
    if (first := next(arrived, None)) is None:
        raise StreamditherError("no packets came, so there is nothing to write")
    if muxer == "h264":
        warn_of_tracks_left_out(clip.origin)
        with file.open("wb") as out:
            out.writelines(units.join_annex_b(each.units) for each in chain([first], arrived))
        return
    with ExitStack() as stack:
        container = open_output(file, muxer)
        stack.callback(abandon, container)
        template = main_video_stream(stack.enter_context(_model_of(clip, first)))
        if template is None or not template.codec_context.width:
            raise StreamditherError(
                f"too little of the first picture is left for {muxer}; write .h264"
            )
        prefix_size, _ = framing_of(template)
        stream = container.add_stream_from_template(template, opaque=True)
        writer = stack.enter_context(
            closing(PacketMuxer(container, stream, clip.origin, prefix_size))
        )
        for each in chain([first], arrived):
            writer.write(each)
        writer.finish()


class PacketMuxer:
    """Writes pictures into a container's video stream, beside the origin's other tracks."""

    def __init__(
        self, container: Any, stream: Any, origin: Origin | None, prefix_size: int | None = None
    ) -> None:
        self._container, self._stream, self._prefix_size = container, stream, prefix_size
        stream.time_base = TICK
        self._tracks = Tracks(origin, container)
        self._latest: int | None = None  # decode time

    def write(self, picture: Packets) -> None:
        if not picture.units:
            return
        packet: Any = av.Packet(
            units.join_prefixed(picture.units, self._prefix_size)
            if self._prefix_size
            else units.join_annex_b(picture.units)
        )
        latest, decoded = self._latest, round(picture.send_time / TICK)
        packet.is_keyframe = latest is None or units.KEY_SLICE in map(units.kind, picture.units)
        packet.dts = self._latest = decoded if latest is None else max(decoded, latest + 1)
        packet.pts = max(round(picture.time / TICK), packet.dts)
        packet.duration, packet.time_base = max(round(picture.duration / TICK), 1), TICK
        packet.stream = self._stream
        self._tracks.copy_until(packet.dts * TICK)
        self._container.mux(packet)

    def finish(self, *, cut_short: bool = False) -> None:
        """The tracks are written to their end, unless the pictures were cut short."""
        if not cut_short:
            self._tracks.finish()
        self._container.close()

    def close(self) -> None:
        abandon(self._container)
        self._tracks.close()


def _model_of(clip: Clip, first: Packets) -> Any:
    """A container whose video stream has the size, colours and rotation to be written."""
    if isinstance(clip.origin, PacketOrigin):
        return open_input(clip.origin.path)
    return open_input(io.BytesIO(units.join_annex_b(first.units)), format="h264")
