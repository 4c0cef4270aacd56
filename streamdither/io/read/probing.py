"""The first look at a container: which stream, which decoder, and when it starts."""

import re
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import cast

import av
from av.codec.context import CodecContext
from av.container import InputContainer
from av.stream import Disposition
from av.video.codeccontext import VideoCodecContext
from av.video.stream import VideoStream

from streamdither.cores import usable_cores
from streamdither.errors import StreamditherError
from streamdither.io.ffmpeg import Packet, fraction, main_video_stream
from streamdither.limits import check_frame_size

PROBE_PACKETS, PROBE_BYTES = 48, 2**23
UNFINISHED_AVI_FRAMES = 2**30  # what FFmpeg states when it cannot go back to the header
MOST_DECODER_THREADS = 16
ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own skip WebM's alpha
TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these as ANSI art


def checked_stream(container: InputContainer, name: str) -> VideoStream:
    """The main video stream, or the reason why there is none that we can read."""
    if container.format.name in TEXT_FORMATS:
        raise StreamditherError(f"{name} is not a video or an image")
    if (stream := main_video_stream(container)) is None:
        holds = "only sound" if container.streams.audio else "no pictures"
        raise StreamditherError(f"{name} holds {holds}; give a video or an image")
    if container.streams.video[0].disposition & Disposition.dependent:
        raise StreamditherError(f"{name} is stored in tiles; export it as JPEG or PNG first")
    if stream.codec_context is None:
        raise StreamditherError(f"{name} uses a video codec that FFmpeg cannot decode")
    if stream.codec_context.width:
        check_frame_size(stream.codec_context.width, stream.codec_context.height)
    return stream


def decoder_for(stream: VideoStream) -> VideoCodecContext:
    decoder = stream.codec_context
    tags = {name.lower(): value for name, value in stream.metadata.items()}
    if tags.get("alpha_mode") == "1" and decoder.name in ALPHA_DECODERS:
        with suppress(ValueError):  # an FFmpeg built without libvpx
            other = cast(VideoCodecContext, CodecContext.create(ALPHA_DECODERS[decoder.name], "r"))
            other.colorspace, other.color_range = decoder.colorspace, decoder.color_range
            decoder = other
    # Frame threads are the faster kind, and with slice threads FFmpeg conceals no damage.
    decoder.thread_type = "AUTO"
    cores = usable_cores()  # FFmpeg's own rule, but for the cores that this run may take
    decoder.thread_count = min(cores + (cores > 1), MOST_DECODER_THREADS)
    return decoder


def probe(packets: Iterator[Packet]) -> tuple[list[Packet], bool]:
    """The first packets, and whether they are all that there is."""
    probed, size = [], 0
    for packet in packets:
        probed.append(packet)
        size += packet.size
        if len(probed) == PROBE_PACKETS or (size > PROBE_BYTES and len(probed) > 1):
            return probed, False
    return probed, True


def stated_length(stream: VideoStream, begins: Fraction, zero: Fraction) -> Fraction | None:
    """Seconds from `zero` to the end of a stream, by its container's word."""
    if stream.frames == UNFINISHED_AVI_FRAMES:
        return None
    if stream.duration:
        return begins + stream.duration * fraction(stream.time_base) - zero
    # Matroska states the end of each stream only as a tag.
    if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tag[1]) + 60 * int(tag[2]) + Fraction(tag[3]) - zero
    return Fraction(cast(InputContainer, stream.container).duration or 0, av.time_base) or None


def time_zero(container: InputContainer, video_begins: Fraction) -> Fraction:
    """When a player starts: with the first picture or sound. An encoder's lead-in is neither."""
    sounds = (
        max(stream.start_time * fraction(stream.time_base), Fraction(0))
        for stream in container.streams.audio
        if stream.start_time is not None
    )
    return min([video_begins, *sounds])
