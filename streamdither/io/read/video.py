"""Reads video through FFmpeg, from a file or a pipe, and counts what is damaged."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from itertools import chain, dropwhile, islice
from pathlib import Path

import av
from av.stream import Discard
from av.video.frame import VideoFrame

from streamdither.errors import StreamditherError, explaining
from streamdither.frame import Frame, Origin
from streamdither.h264.pictures import REORDER_DEPTH
from streamdither.io.ffmpeg import (
    SPLICED_FORMATS,
    Packet,
    demuxed,
    fraction,
    open_input,
)
from streamdither.io.read import y4m
from streamdither.io.read.deinterlace import deinterlaced
from streamdither.io.read.endings import ends_abruptly
from streamdither.io.read.normalise import Normaliser
from streamdither.io.read.pipe import Pipe
from streamdither.io.read.probing import (
    UNFINISHED_AVI_FRAMES,
    checked_stream,
    decoder_for,
    probe,
    stated_length,
    time_zero,
)
from streamdither.io.read.reader import ClipReader
from streamdither.io.read.settings import ReadSettings
from streamdither.io.timeline import TimedPicture, mended, nominal_rate

log = logging.getLogger(__name__)

PIPE_BUFFER = 2**20
FEWEST_KEYFRAMES = 4  # that can stand for a whole clip
CHEAP_PIXELS = 10**8  # a fraction of a second of decoding
FADE_FRAMES = 24
SHORTFALL_SECONDS, SHORTFALL_FRAMES = 1, 3  # stated lengths are rough, but not by more
WHOLE_PACKETS = ("mov,", "flv")  # formats whose packets are of no use if cut short
# PyAV does not tell where chroma is sited. Later codecs have it on the left unless they say not.
CENTRED_CODECS = ("mjpeg", "mpeg1video", "h261", "h263", "theora", "vp8", "webp")
UNSEEKABLE_FORMATS = ("gif", "apng")  # each picture is drawn over the ones before


class VideoReader(ClipReader[VideoFrame]):
    """The main video stream of a file, or of standard input when the path is None."""

    def __init__(
        self, path: Path | None, settings: ReadSettings, stdin: Pipe | None = None
    ) -> None:
        self._stdin = stdin
        self._path, self._settings = path, settings
        self._name = str(path or "standard input")
        self.rereadable = path is not None and path.is_file()
        self._resources = ExitStack()
        self._broken = 0
        self._repeated_until = Fraction(0)  # on the stream's clock
        self._unreadable: str | None = None
        self._reached: Fraction | None = None  # the time at which the input ran out
        try:
            with explaining(f"cannot read {self._name} as a video or an image"):
                self._open()
                self._describe()
        except BaseException:
            self.close()
            raise
        if not self.rereadable and len(self._container.streams) > 1:
            log.warning("only the video is read from a pipe; sound and subtitles are left out")

    def _open(self) -> None:
        self._resources.close()
        file = self._resources.enter_context(self._path.open("rb", 0)) if self._path else None
        pipe = Pipe(file.fileno()) if file else self._stdin or Pipe(0)
        if not pipe.head:
            raise StreamditherError(f"{self._name} is empty")
        y4m.check_stated_size(pipe.head)
        self._matrix, self._siting = y4m.stated_matrix(pipe.head), y4m.stated_siting(pipe.head)
        # FFmpeg would take a name like 100%d.gif for a pattern without looking inside.
        format = "gif" if pipe.head.startswith(b"GIF8") else None
        try:
            self._container = self._resources.enter_context(
                open_input(self._path, format=format)
                if self.rereadable
                else open_input(pipe, buffer_size=PIPE_BUFFER)
            )
        except av.InvalidDataError as error:
            if pipe.head[4:8] != b"ftyp":
                raise
            raise StreamditherError(
                f"{self._name} is an MP4 or MOV whose index is missing, as when a recording or a"
                " download is cut off; no picture can be found without it"
            ) from error
        self._stream = checked_stream(self._container, self._name)
        for stream in self._container.streams:
            if stream is not self._stream:
                stream.discard = Discard.all
        self._tick = fraction(self._stream.time_base)
        self._decoder = decoder_for(self._stream)

    def _describe(self) -> None:
        stream, format = self._stream, self._container.format.name
        packets = self._demux()
        probed, whole = probe(packets)
        stamps = sorted(packet.pts for packet in probed if packet.pts is not None)
        self._seekable = (
            self.rereadable and len(set(stamps)) == len(probed) and format not in UNSEEKABLE_FORMATS
        )
        stated = [fraction(stream.guessed_rate), fraction(stream.average_rate)]
        # The times of the last packets probed may have gaps, which later ones fill.
        trusted = stamps if whole else stamps[:-REORDER_DEPTH]
        self._rate = nominal_rate(stated, [stamp * self._tick for stamp in trusted])

        decoded = self._decode(chain(probed, packets))
        if (first := next(decoded, None)) is None:
            raise StreamditherError(f"{self._name} has no picture that can be decoded")
        self._unread: Iterator[VideoFrame] | None = chain([first], decoded)
        self._interlaced, self._packet_size = first.interlaced_frame, probed[0].size
        begins = (first.pts or 0) * self._tick
        self._zero = time_zero(self._container, begins)
        self.seconds = stated_length(stream, begins, self._zero)
        self.bits = first.format.components[0].bits
        self._normaliser = Normaliser(
            first,
            self._settings,
            pixel_aspect=fraction(stream.sample_aspect_ratio)
            or fraction(self._decoder.sample_aspect_ratio)
            or Fraction(1),
            matrix=self._matrix,
            siting=self._siting or ("centre" if self._decoder.name in CENTRED_CODECS else "left"),
            alpha_may_be_unused=format == "gif",
        )
        estimate = round(self.seconds * self._rate) if self.seconds else None
        shown = sum(not packet.is_discard for packet in probed)  # an edit list may hide some
        stated_frames = stream.frames % UNFINISHED_AVI_FRAMES if shown == len(probed) else None
        self.clip = replace(
            self._normaliser.clip,
            rate=self._rate,
            length=shown if whole and not self._repeated_until else stated_frames or estimate,
            still=whole and len(probed) == 1 and not self._repeated_until,
            origin=Origin(self._path, self._zero) if self._path and self.rereadable else None,
        )

    def pictures(self, start: Fraction) -> Iterator[TimedPicture[VideoFrame]]:
        with explaining(f"cannot read {self._name}"):
            decoded = self._decode_from(start)
            whole = deinterlaced(decoded) if self._settings.deinterlace else decoded
            spliced = self._container.format.name in SPLICED_FORMATS
            end = Fraction(0)
            for shown in mended(map(self._stamped, whole), self._rate, spliced=spliced):
                if shown.time < start:
                    self._broken = 0
                end = shown.time + shown.duration
                yield shown
            # Only the last picture's repeats are missing: any other lasts until the next.
            while end and end + 1 / self._rate <= self._repeated_until - self._zero:
                yield TimedPicture(shown.picture, end, 1 / self._rate)
                end += 1 / self._rate
            self._reached = end

    def frame(self, picture: VideoFrame) -> Frame:
        with explaining(f"cannot convert the pixels of {self._name}"):
            return self._normaliser(picture)

    def measure(self) -> Fraction:
        self._unread = None
        self._open()
        return sum(1 for _ in self._demux()) / self._rate

    def glimpses(self, times: list[Fraction], earliest: Fraction) -> Iterator[VideoFrame]:
        """Keyframes, which cost one decode each. Where they are scarce, more must be decoded."""
        keyframes = self._one_for_each_keyframe(times, earliest)
        scarce = len(keyframes) < min(len(times), FEWEST_KEYFRAMES)
        pixels = (times[-1] - earliest) * self._rate * self.clip.width * self.clip.height
        if not keyframes or (len(keyframes) < len(times) and pixels < CHEAP_PIXELS):
            yield from super().glimpses(times, earliest)
            return
        # Encoders put keyframes at cuts, so few of them mean few scenes. But one may be the
        # black that a scene fades in from.
        run = FADE_FRAMES if scarce and 2 * len(keyframes) <= len(times) else 1
        for time in keyframes:
            packets = islice(self._from_keyframe(time), run)
            yield from islice(self._decode(packets), 0, None, max(run - 1, 1))

    def _one_for_each_keyframe(self, times: list[Fraction], earliest: Fraction) -> list[Fraction]:
        """Those of the times from which a seek finds a different keyframe within the stretch."""
        found = {}
        for time in times if self._seekable else ():
            self._unread = None
            keyframe = next(self._from_keyframe(time), None)
            if keyframe is not None and earliest <= self._seconds(keyframe.pts) <= times[-1]:
                found[keyframe.pts] = time
        return list(found.values())

    def damage(self) -> str | None:
        faults = []
        if self._broken:
            faults.append(f"{self._broken} frame{'s were' if self._broken > 1 else ' was'} corrupt")
        if self._unreadable:
            faults.append(f"reading stopped early ({self._unreadable})")
        if self._reached is not None and self._is_cut_off(self._reached):
            states_more = self.seconds and self.seconds - self._reached >= 1 / self._rate
            of = f" of {float(self.seconds or 0):.2f}" if states_more else ""
            faults.append(f"it is cut off after {float(self._reached):.2f}{of} s")
        return f"{self._name} is damaged: {', and '.join(faults)}" if faults else None

    def _is_cut_off(self, reached: Fraction) -> bool:
        format = self._container.format.name
        if self.rereadable and self._path and ends_abruptly(self._path, format, self._packet_size):
            return True
        states_its_own = self._stream.duration or "DURATION" in self._stream.metadata
        if not self.seconds or not (states_its_own or len(self._container.streams) == 1):
            return False
        missing = self.seconds - reached
        a_good_part = missing > self.seconds / 10 and missing * self._rate > SHORTFALL_FRAMES
        return a_good_part or missing > SHORTFALL_SECONDS

    def close(self) -> None:
        self._resources.close()

    def _stamped(self, frame: VideoFrame) -> tuple[VideoFrame, Fraction | None, Fraction]:
        time = None if frame.pts is None else self._seconds(frame.pts)
        return frame, time, frame.duration * self._tick

    def _seconds(self, stamp: int) -> Fraction:
        return stamp * self._tick - self._zero

    def _decode_from(self, start: Fraction) -> Iterator[VideoFrame]:
        # An MPEG program stream stamps only some pictures; after a seek the rest are mistimed.
        exact = self._seekable and self._container.format.name != "mpeg"
        unread, self._unread = self._unread, None
        if unread and (start == 0 or not exact):
            return unread
        latest, margin = start - self._run_up(), Fraction(0)
        # A seek may land late, or where the picture is yet to be built up; then go further back.
        while exact and latest - margin > 0:
            packets = self._from_keyframe(latest - margin)
            keyframe = next(packets, None)
            if keyframe is not None and self._seconds(keyframe.pts) <= latest:
                frames = self._decode(chain([keyframe], packets))
                first = next(frames, None)
                if first and first.pts is not None and self._seconds(first.pts) <= latest:
                    return chain([first], frames)
            margin = 4 * margin or Fraction(1, 2)
        self._open()
        return self._decode(self._demux())

    def _run_up(self) -> Fraction:
        """How long before a frame decoding must start, for its pixels and its time to be right."""
        format = self._container.format.name
        frames = 2 * self._interlaced  # deinterlacing looks at the frame before
        if format == "avi":  # its last frames are timed from those before them
            frames += self._decoder.reorder_depth
        return frames / self._rate

    def _from_keyframe(self, time: Fraction) -> Iterator[Packet]:
        """The packets from a keyframe near `time`, or none if the container cannot seek."""
        try:
            self._container.seek(int((time + self._zero) / self._tick), stream=self._stream)
        except av.FFmpegError:
            return iter(())
        self._decoder.flush_buffers()
        return dropwhile(lambda packet: not packet.is_keyframe or packet.pts is None, self._demux())

    def _demux(self) -> Iterator[Packet]:
        try:
            for packet in demuxed(self._container, self._stream):
                if packet.is_corrupt and self._container.format.name.startswith(WHOLE_PACKETS):
                    # The decoder would fail while draining, and lose the frames that it holds.
                    self._broken += 1
                elif packet.size:  # an empty one would tell the decoder that the stream has ended
                    yield packet
                elif packet.pts is not None and self._decoder.name == "theora":  # a repeat
                    self._repeated_until = (packet.pts + 1) * self._tick  # a tick is a frame
        except av.FFmpegError as error:
            self._unreadable = error.strerror

    def _decode(self, packets: Iterator[Packet]) -> Iterator[VideoFrame]:
        for packet in chain(packets, [None]):
            try:
                frames = self._decoder.decode(packet)
            except av.FFmpegError:
                self._broken += 1
                continue
            for frame in frames:
                self._broken += frame.is_corrupt
                frame.pts = self._stamp(frame)
                yield frame

    def _stamp(self, frame: VideoFrame) -> int | None:
        if self._container.format.name != "avi":
            return frame.best_effort_timestamp
        # AVI stores only the order of decoding, and B-frames make the decoder lag behind it.
        lag = round(self._decoder.reorder_depth / self._rate / self._tick)
        return None if frame.dts is None else frame.dts - lag
