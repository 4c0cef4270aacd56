"""Finds from a file's packets, without decoding them, its frames' times and where to cut it."""

from fractions import Fraction
from itertools import accumulate, pairwise
from pathlib import Path

from streamdither.errors import explaining
from streamdither.frame import Clip
from streamdither.io.ffmpeg import (
    SPLICED_FORMATS,
    demuxed,
    fraction,
    main_video_stream,
    open_input,
)
from streamdither.io.formats import RAW_YUV, format_of
from streamdither.io.read.video import UNSEEKABLE_FORMATS
from streamdither.io.timeline import TimedPicture, cut, mended, resampled

# The chunks' length depends on the clip alone, so that the output does not depend on the workers.
USUAL_CHUNKS = 16
SHORTEST_CHUNK, LONG_ENOUGH_CHUNK = 24, 250  # frames

Timeline = list[TimedPicture[int]]  # for each frame, how many keyframes there are up to it


def timeline_of(clip: Clip, start: Fraction, fps: Fraction | None) -> Timeline:
    """The frames that the source will give, or none if its timestamps cannot be sought by."""
    assert clip.origin, "only a file can be cut"
    if format_of(clip.origin.path) is RAW_YUV:  # every frame is a keyframe
        numbers = range(clip.length or 0)
        return [
            TimedPicture(n, _first_tick(start, clip) + n / clip.rate, 1 / clip.rate)
            for n in numbers
        ]
    packets, spliced = _packets(clip.origin.path, zero=clip.origin.start - start)
    groups = accumulate(int(is_keyframe) for _, _, is_keyframe in packets)
    stamped = ((group, *packet[:2]) for group, packet in zip(groups, packets, strict=True))
    shown = list(mended(stamped, clip.rate, spliced=spliced))
    if any(each.time != time for each, (time, _, _) in zip(shown, packets, strict=True)):
        return []
    return list(cut(resampled(shown, fps, start) if fps else shown, start, clip.origin.duration))


def _first_tick(start: Fraction, clip: Clip) -> Fraction:
    return -start % (1 / clip.rate)


def chunks_of(timeline: Timeline) -> list[range]:
    """The frames of each chunk. All but the first start at a keyframe, or at the tick after it."""
    least = min(max(len(timeline) // USUAL_CHUNKS, SHORTEST_CHUNK), LONG_ENOUGH_CHUNK)
    starts = [0]
    for number, (before, frame) in enumerate(pairwise(timeline), 1):
        is_long_enough = number - starts[-1] >= least and len(timeline) - number >= least // 2
        if frame.picture != before.picture and is_long_enough:
            starts.append(number)
    return [range(*ends) for ends in pairwise([*starts, len(timeline)])]


def _packets(path: Path, zero: Fraction) -> tuple[list[tuple[Fraction, Fraction, bool]], bool]:
    """Each one's time, duration and whether it is a keyframe; and whether the clock may leap."""
    with explaining(f"cannot read {path}"), open_input(path) as container:
        stream = main_video_stream(container)
        if stream is None or container.format.name in UNSEEKABLE_FORMATS:
            return [], False
        tick, spliced = fraction(stream.time_base), container.format.name in SPLICED_FORMATS
        packets, latest = [], None
        for packet in demuxed(container, stream):
            if not packet.size or packet.is_discard:
                continue
            if packet.pts is None:
                return [], spliced
            if packet.is_keyframe and latest is not None and packet.pts <= latest:
                return [], spliced  # the clock went back, as where recordings were joined
            latest = packet.pts if latest is None else max(latest, packet.pts)
            time, duration = packet.pts * tick - zero, (packet.duration or 0) * tick
            packets.append((time, duration, packet.is_keyframe))
    return sorted(packets), spliced
