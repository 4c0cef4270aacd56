"""Makes a finished H.264 file state the level that it meets, and says if few could play it."""

import logging
import math
import mmap
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from streamdither.frame import Clip
from streamdither.h264 import units
from streamdither.h264.levels import LEVEL_AT, AccessUnit, with_level_for
from streamdither.io.ffmpeg import fraction, open_input
from streamdither.io.formats import TS_PACKET, FileFormat
from streamdither.io.size_limit import size_flags

log = logging.getLogger(__name__)

# Instagram's API takes 25 Mbit/s, 1920 columns and 60 frames a second. 1080p60 is level 4.2.
SHAREABLE_LEVEL, SHAREABLE_BITRATE, SHAREABLE_SIDE = 42, 25e6, 1920
SHAREABLE_PIXELS, SHAREABLE_RATE = 1920 * 1080, 60
MARGIN = 0.75  # in a smaller picture fewer dots stand still
# Bits for each pixel against those of single dots. From 4 on, a dot fills a transform block.
COST_OF_DOT_SIZE = {1: 1, 2: 0.5, 3: 0.7, 4: 0.08, 8: 0.02}

LEVEL_IN_RECORD = (3, 8 + LEVEL_AT)  # an avcC record states it, and so does the set within
HEAD_BYTES = 8192  # of a keyframe, in which its parameter sets lie
WITHOUT_DECODING = {"skip_frame": "all"}  # FFmpeg would decode several pictures as it opens a file


def settle_level(file: Path, format: FileFormat, clip: Clip) -> None:
    """The level is one byte, so it is mended in place once the pictures' sizes are known."""
    pictures: list[AccessUnit] = []
    keyframes: list[int] = []
    with open_input(file, format=format.muxer, options=WITHOUT_DECODING) as container:
        record = bytes(container.streams.video[0].codec_context.extradata or b"")
        before: Fraction | None = None
        for packet in (each for each in container.demux(video=0) if each.size):
            time = len(pictures) / clip.rate  # bare H.264 has no other
            if packet.dts is not None and format.muxer != "h264":
                time = packet.dts * fraction(packet.time_base)
            pictures.append(AccessUnit(packet.size, 0 if before is None else float(time - before)))
            keyframes += [packet.pos or 0] * packet.is_keyframe
            before = time
    seconds = sum(each.seconds for each in pictures) + 1 / float(clip.rate)
    bitrate = 8 * sum(each.size for each in pictures) / seconds
    in_record = format.muxer in ("mp4", "mov")
    sets = units.read_configuration(record)[1] if in_record else units.split_annex_b(record)
    stated = next(unit for unit in sets if units.kind(unit) == units.SPS)
    level = with_level_for(stated, bitrate, pictures)[LEVEL_AT]
    if level != stated[LEVEL_AT]:
        with file.open("r+b") as stream:
            if in_record:
                start = _find(stream, b"avcC" + record) + len(b"avcC")
                places = [start + at for at in LEVEL_IN_RECORD]
            else:
                places = [at for key in keyframes for at in _levels_in(stream, key, format, stated)]
            for place in places:
                stream.seek(place)
                stream.write(bytes([level]))
    if clip.halftoning and not clip.still:
        _say_if_unshareable(clip, bitrate, level)


def what_would_fit(clip: Clip, share: float, most_scale: float = 1) -> str:
    """The flags that should bring a clip's bits down to that share, as words for a message."""
    scale = min(math.sqrt(MARGIN * min(share, 1)), most_scale)
    flags = [size_flags(clip, max(int(clip.width * scale) // 2 * 2, 2), step=2)]
    if clip.halftoning and most_scale >= 1:
        now = COST_OF_DOT_SIZE.get(clip.halftoning.dot_size, 0)
        larger = (size for size in COST_OF_DOT_SIZE if size > clip.halftoning.dot_size)
        fitting = [size for size in larger if COST_OF_DOT_SIZE[size] <= MARGIN * share * now]
        flags += [f"--dot-size {size}" for size in fitting[:1]]
    return " or ".join(flags)


def _say_if_unshareable(clip: Clip, bitrate: float, level: int) -> None:
    if bitrate <= SHAREABLE_BITRATE and level <= SHAREABLE_LEVEL:
        return
    pixels = SHAREABLE_PIXELS * min(SHAREABLE_RATE / float(clip.rate), 1)
    most_scale = min(
        SHAREABLE_SIDE / max(clip.width, clip.height),
        math.sqrt(pixels / (clip.width * clip.height)),
    )
    log.warning(
        "at %.0f Mbit/s and level %.1f, this is past what many phones and sites take"
        " (%.0f Mbit/s, level %.1f); %s should fit",
        *(bitrate / 1e6, level / 10, SHAREABLE_BITRATE / 1e6, SHAREABLE_LEVEL / 10),
        what_would_fit(clip, SHAREABLE_BITRATE / bitrate, most_scale),
    )


def _find(stream: BinaryIO, wanted: bytes) -> int:
    """Where the bytes first occur in a file that has them."""
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as contents:
        return contents.find(wanted)


def _levels_in(stream: BinaryIO, keyframe: int, format: FileFormat, sps: bytes) -> Iterator[int]:
    """The places in the file of the level in the parameter sets that come with a keyframe."""
    stream.seek(keyframe)
    head = stream.read(HEAD_BYTES)
    places = list(_payload_of_ts(head) if format.muxer == "mpegts" else range(len(head)))
    opening = units.START_CODE[1:] + sps[: LEVEL_AT + 1]
    for found in re.finditer(re.escape(opening), bytes(head[at] for at in places)):
        yield keyframe + places[found.end() - 1]


def _payload_of_ts(data: bytes) -> Iterator[int]:
    """The places of the bytes that the first packet's stream carries (ISO/IEC 13818-1, 2.4.3.2)."""
    for start in range(0, len(data) - TS_PACKET + 1, TS_PACKET):
        if (data[start + 1] & 0x1F, data[start + 2]) == (data[1] & 0x1F, data[2]):
            adaptation = 1 + data[start + 4] if data[start + 3] & 0x20 else 0
            yield from range(start + 4 + adaptation, start + TS_PACKET)
