"""Carries a clip's sound, subtitles and chapters from its origin into any output container."""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeAlias

import av
from av.audio.resampler import AudioResampler
from av.container import InputContainer, OutputContainer
from av.stream import Discard, Disposition

from streamdither.frame import Origin
from streamdither.io.arriving import StreamOrigin
from streamdither.io.ffmpeg import (
    SPLICED_FORMATS,
    Packet,
    demuxed,
    fraction,
    main_video_stream,
    open_input,
)
from streamdither.io.formats import RAW_YUV, Y4M, format_of
from streamdither.io.names import is_image
from streamdither.io.timeline import LONGEST_GAP, MILLISECOND

log = logging.getLogger(__name__)

# Streams of every kind pass through here, and PyAV's releases type them differently.
Stream: TypeAlias = Any

# For each muxer, the codecs that are copied (None for all it takes), and the encoder for the rest.
# MP4 would take more, but browsers would not play them.
SOUND: dict[str, tuple[tuple[str, ...] | None, str]] = {
    "mp4": (("aac", "mp3", "opus", "flac"), "aac"),
    "mov": (("aac", "mp3", "ac3", "alac", "pcm_s16le", "pcm_s24le"), "aac"),
    "matroska": (None, "flac"),
    "webm": (("opus", "vorbis"), "libopus"),
    "mpegts": (("aac", "mp3", "mp2", "ac3", "eac3"), "aac"),
    "avi": ((), "pcm_s16le"),  # it has no timestamps, so only samples can be kept in step
}
TEXT_SUBTITLES = ("subrip", "ass", "ssa", "webvtt", "mov_text", "text")
SUBTITLES = {
    "mp4": (("mov_text",), "mov_text"),
    "mov": (("mov_text",), "mov_text"),
    "matroska": (
        ("subrip", "ass", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"),
        "srt",
    ),
    "webm": (("webvtt",), "webvtt"),
    "mpegts": (("dvb_subtitle",), ""),
}
WITH_CHAPTERS = ("mp4", "mov", "matroska", "webm")
# A sound decoder needs a packet or two from before the start. Only an edit list can hide them.
PREROLL = {"mp4": Fraction(1, 10), "mov": Fraction(1, 10)}
WITH_CODEC_DELAY = ("matroska", "webm")  # they hide just as much as the copied stream declares
SEEK_MARGIN = 30  # seconds, so that a subtitle already showing at the start is met
SPLICE_SLACK = Fraction(1, 10)  # seconds that sound may step back before it counts as a splice
MP3_LEAST = 16_000  # samples a second that MP4 allows
BITS_A_CHANNEL = 80_000
KINDS = {"audio": "sound", "subtitle": "subtitles", "video": "another video", "data": "data"}


class Tracks:
    """Make it after adding the video stream and before the first packet. Call `copy_until` with
    the time of each video packet, `finish` after the last, and `close` in any case.

    It names what is left out: what the container cannot hold, and all of a retimed origin.
    """

    def __init__(self, origin: Origin | None, container: OutputContainer | None) -> None:
        self._tracks: dict[int, _Track] = {}
        arriving = origin.tracks if isinstance(origin, StreamOrigin) else None
        self._input = arriving.container if arriving else _reopen(origin)
        self._is_own_input = arriving is None
        self._packets: Iterator[Packet] = iter(())
        self._reached = Fraction(-1)
        if origin is None or self._input is None:
            return
        reason = "the output cannot hold it"
        if origin.retimed and container:
            if container.format.name in SOUND:
                reason = "the speed has changed"
            container = None
        video, left_out = main_video_stream(self._input), []
        for stream in self._input.streams:
            if track := container and _track_for(stream, container, origin):
                self._tracks[stream.index] = track
                continue
            if self._is_own_input:
                stream.discard = Discard.all
            if stream is not video:
                left_out.append(_describe(stream))
        if (chapters := self._input.chapters()) and not _copy_chapters(chapters, container, origin):
            left_out.append("chapters")
        if left_out:
            log.warning("left out, as %s: %s", reason, ", ".join(left_out))
        if arriving:
            self._packets = filter(lambda packet: packet.stream.index in self._tracks, arriving)
        elif self._tracks:
            self._packets = self._read(self._input, origin)

    def copy_until(self, time: Fraction | None) -> None:
        """Copy what comes before a time of the clip, or with None all that is left."""
        while time is None or self._reached < time:
            if (packet := next(self._packets, None)) is None:
                return
            self._reached = max(self._reached, self._tracks[packet.stream.index].take(packet))

    def finish(self) -> None:
        self.copy_until(None)
        for track in self._tracks.values():
            track.finish()
        if corrupt := sum(track.corrupt for track in self._tracks.values()):
            log.warning("left out %d corrupt packet%s of sound", corrupt, "s" * (corrupt > 1))

    def close(self) -> None:
        if self._input and self._is_own_input:
            self._input.close()

    def _read(self, container: InputContainer, origin: Origin) -> Iterator[Packet]:
        begins = Fraction(container.start_time or 0, av.time_base)
        if origin.start - SEEK_MARGIN > begins:
            with suppress(av.FFmpegError):
                container.seek(int((origin.start - SEEK_MARGIN) * av.time_base))
        end = None if origin.duration is None else origin.duration + LONGEST_GAP
        with suppress(av.FFmpegError):  # the source reports a file that cannot be read to its end
            for packet in demuxed(container, *(track.source for track in self._tracks.values())):
                if end is not None and self._reached > end:
                    return
                if packet.size:
                    yield packet


def warn_of_tracks_left_out(origin: Origin | None) -> None:
    """For an output that holds nothing but video."""
    Tracks(origin, None).close()


class _Track:
    """Copies one stream's packets, timed from the clip's start."""

    def __init__(self, source: Stream, target: Stream, origin: Origin) -> None:
        self.source, self.target = source, target
        self.corrupt = 0  # packets of sound that could not be used
        self._container: OutputContainer = target.container
        self._tick = fraction(source.time_base)
        self._shift = round(origin.start / self._tick)
        self._end = origin.duration
        self._expected: int | None = None  # the timestamp at which the last packet ended
        self._last: int | None = None
        # A stream's source mends its clock, for pictures and sound alike.
        may_leap = source.container.format.name in SPLICED_FORMATS
        self._splices = source.type == "audio" and may_leap and not isinstance(origin, StreamOrigin)
        muxer = self._container.format.name
        self._earliest = -_preroll(source, muxer) if source.type == "audio" else Fraction(0)
        target.metadata.update(
            {key: source.metadata[key] for key in ("language", "title") if key in source.metadata}
        )
        target.disposition = source.disposition.value

    def take(self, packet: Packet) -> Fraction:
        """Write the packet if it lies within the clip, and return its time."""
        if self._is_astray(packet):
            self.corrupt += 1
            return self._earliest
        if (
            self.source.type == "audio"
            and not 0 <= (packet.duration or 0) * self._tick < LONGEST_GAP
        ):
            packet.duration = 0  # Ogg derives it from the next page, which may be corrupt
        stamp = self._stamp(packet)
        if self.source.type == "subtitle":
            stamp = self._clip_subtitle(packet, stamp)
        time = stamp * self._tick
        in_order = self._last is None or stamp >= self._last + (self.source.type == "audio")
        if in_order and time >= self._earliest and (self._end is None or time < self._end):
            packet.pts = packet.dts = self._last = stamp
            self._write(packet)
        return time

    def finish(self) -> None:
        """Write what is held back."""

    def _write(self, packet: Packet) -> None:
        packet.stream = self.target
        try:
            self._container.mux(packet)
        except (av.InvalidDataError, av.error.PatchWelcomeError):
            if self.source.type != "audio":
                raise
            self.corrupt += 1  # muxers parse some codecs, and refuse a packet with a bad header

    def _is_astray(self, packet: Packet) -> bool:
        """Whether sound leaps far past the input's end. All that follows would seem too early."""
        if self.source.type != "audio" or self._splices or packet.pts is None:
            return False
        source = self.source.container
        end = Fraction((source.start_time or 0) + (source.duration or 0), av.time_base)
        if self._expected is not None:
            end = max(end, (self._expected + self._shift) * self._tick)
        return bool(source.duration and packet.pts * self._tick > end + LONGEST_GAP)

    def _stamp(self, packet: Packet) -> int:
        stamp: int = (self._expected or 0) if packet.pts is None else packet.pts - self._shift
        if self._splices and self._expected is not None:
            leap = stamp - self._expected
            if not -SPLICE_SLACK < leap * self._tick < LONGEST_GAP:
                self._shift += leap
                stamp -= leap
        self._expected = stamp + (packet.duration or 0)
        return stamp

    def _clip_subtitle(self, packet: Packet, stamp: int) -> int:
        """Shorten one that straddles an end of the clip."""
        begins, ends = max(stamp, 0), stamp + (packet.duration or 0)
        if self._end is not None:
            ends = min(ends, round(self._end / self._tick))
        if ends <= begins:
            return stamp
        packet.duration = ends - begins
        return begins


class _ConvertedSound(_Track):
    _resampler: AudioResampler | None = None
    _setup: tuple[str, str, int] | None = None

    def __init__(self, source: Stream, target: Stream, origin: Origin) -> None:
        super().__init__(source, target, origin)
        self._earliest = -max(PREROLL.values())

    def finish(self) -> None:
        self._encode(None)
        self._container.mux(self.target.encode(None))

    def _write(self, packet: Packet) -> None:
        try:
            frames = packet.decode()
        except av.FFmpegError:
            self.corrupt += 1
            return  # the resampler fills the gap with silence
        for frame in frames:
            # Broadcasts change their channels between programmes.
            if (setup := (frame.format.name, frame.layout.name, frame.rate)) != self._setup:
                self._encode(None)
                encoder = self.target.codec_context
                options = {"async": "1"} | ({} if self._setup else {"first_pts": "0"})
                self._resampler = AudioResampler(
                    encoder.format, encoder.layout, encoder.sample_rate, options=options
                )
                self._setup = setup
            self._encode(frame)

    def _encode(self, frame: Any) -> None:
        for resampled in self._resampler.resample(frame) if self._resampler else ():
            self._container.mux(self.target.encode(resampled))


class _ConvertedSubtitles(_Track):
    def _write(self, packet: Packet) -> None:
        try:
            subtitle = self.source.codec_context.decode2(packet)
        except av.FFmpegError:
            return
        if subtitle:
            converted = self.target.codec_context.encode_subtitle(subtitle)
            converted.pts = converted.dts = packet.pts
            converted.duration, converted.time_base = packet.duration, packet.time_base
            super()._write(converted)


def _reopen(origin: Origin | None) -> InputContainer | None:
    if origin is None or format_of(origin.path) in (Y4M, RAW_YUV) or is_image(origin.path):
        return None
    return open_input(origin.path)


def _track_for(stream: Stream, container: OutputContainer, origin: Origin) -> _Track | None:
    muxer, codec = container.format.name, _codec(stream)
    if stream.type == "audio" and codec and muxer in SOUND and _has_headers(stream):
        copied, encoder = SOUND[muxer]
        too_slow = (muxer, codec) == ("mp4", "mp3") and stream.codec_context.sample_rate < MP3_LEAST
        if (copied is None or codec in copied) and not too_slow:
            with suppress(ValueError):  # the muxer refuses it
                return _Track(stream, container.add_stream_from_template(stream), origin)
        log.info("converting the sound from %s to %s", codec, encoder.removeprefix("lib"))
        return _ConvertedSound(stream, _sound_encoder(stream, container, encoder), origin)
    if stream.type == "subtitle" and muxer in SUBTITLES:
        copied, encoder = SUBTITLES[muxer]
        if codec in copied:
            return _Track(stream, container.add_stream_from_template(stream), origin)
        if codec in TEXT_SUBTITLES and encoder:
            stream.codec_context.open()
            target: Stream = container.add_stream(encoder, time_base=Fraction(1, 1000))
            target.codec_context.subtitle_header = stream.codec_context.subtitle_header
            return _ConvertedSubtitles(stream, target, origin)
    if stream.type == "attachment" and muxer == "matroska":  # the subtitles' fonts
        return _Track(stream, container.add_stream_from_template(stream), origin)
    return None


def _preroll(sound: Stream, muxer: str) -> Fraction:
    """The seconds from before the start to copy. With too few, a player would mute real sound."""
    if muxer not in WITH_CODEC_DELAY:
        return PREROLL.get(muxer, Fraction(0))
    decoder = sound.codec_context
    samples = getattr(decoder, "initial_padding", decoder.delay)  # PyAV 18 has only the latter
    seconds = Fraction(max(samples, 0), decoder.sample_rate or 1)
    return math.ceil(seconds / MILLISECOND) * MILLISECOND


def _has_headers(sound: Stream) -> bool:
    """Vorbis keeps its tables at the start, and without them a muxer fails the whole file."""
    decoder = sound.codec_context
    return bool(decoder.sample_rate and (decoder.extradata or _codec(sound) != "vorbis"))


def _sound_encoder(source: Stream, container: OutputContainer, name: str) -> Stream:
    decoder = source.codec_context
    rates = av.Codec(name, "w").audio_rates
    rate = decoder.sample_rate if not rates or decoder.sample_rate in rates else 48_000
    layouts = {1: "mono", 6: "5.1", 8: "7.1"}  # those that every encoder here takes
    layout = layouts.get(decoder.channels, "5.1" if decoder.channels > 2 else "stereo")
    target: Stream = container.add_stream(name, rate)
    target.codec_context.layout = layout
    target.codec_context.bit_rate = BITS_A_CHANNEL * target.codec_context.channels
    target.codec_context.time_base = Fraction(1, rate)
    return target


def _copy_chapters(chapters: list[Any], container: OutputContainer | None, origin: Origin) -> bool:
    if container is None or container.format.name not in WITH_CHAPTERS:
        return False
    kept = []
    for chapter in chapters:
        tick = fraction(chapter["time_base"])
        start, end = (chapter[edge] - round(origin.start / tick) for edge in ("start", "end"))
        end = end if origin.duration is None else min(end, round(origin.duration / tick))
        if end > max(start, 0):
            kept.append({**chapter, "start": max(start, 0), "end": end})
    container.set_chapters(kept)  # type: ignore[arg-type]
    return True


def _codec(stream: Stream) -> str | None:
    return stream.codec_context.codec.canonical_name if stream.codec_context else None


def _describe(stream: Stream) -> str:
    if stream.disposition & Disposition.attached_pic:
        return "cover art"
    kind, codec = KINDS.get(stream.type, "an attachment"), _codec(stream)
    return f"{kind} ({codec})" if codec else kind
