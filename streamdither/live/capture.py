"""Frames as they happen: from a device, a stream, or a file that is played at its own pace."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from fractions import Fraction
from itertools import chain, count
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import av
from av.container import InputContainer
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from streamdither.errors import StreamditherError, explaining
from streamdither.frame import Clip, Frame
from streamdither.io.arriving import MOST_WAITING, ArrivingTracks, StreamOrigin
from streamdither.io.ffmpeg import demuxed, fraction, main_video_stream, open_input
from streamdither.io.read.inputs import Input
from streamdither.io.read.normalise import Normaliser
from streamdither.io.read.settings import ReadSettings
from streamdither.io.timeline import FASTEST_RATE, LONGEST_GAP, TimedPicture, resampled
from streamdither.live.devices import DEVICE_FORMATS, USUAL_RATE
from streamdither.network.pacing import Pacer
from streamdither.network.sockets import is_multicast

log = logging.getLogger(__name__)

# The clip, and frames that are timed from zero. Closing the generator frees the input.
Capture = tuple[Clip, Generator[Frame, None, None]]

RETRY = 0.002  # seconds; AVFoundation does not wait for a frame, but says to try again
NETWORK_TIMEOUTS = (10.0, 5.0)  # seconds to connect, and of silence
# Whatever FFmpeg reads to study a stream is shown late, so it may read little.
QUICK_START = {"analyzeduration": "500000", "fpsprobesize": "3"}


def from_container(container: InputContainer, name: str, settings: ReadSettings) -> Capture:
    """Read an open device or stream. One that fails later just ends, so that its work is kept."""
    with ExitStack() as resources:
        resources.enter_context(container)
        stream = main_video_stream(container)
        if stream is None or stream.codec_context is None:
            raise StreamditherError(f"{name} has no video that FFmpeg can decode")
        others: deque[Any] = deque(maxlen=MOST_WAITING)  # packets of sound, since the last picture
        pictures = resources.enter_context(closing(_decoded(container, stream, others)))
        with explaining(f"cannot read {name}"):
            first = next(pictures, None)
        if first is None:
            raise StreamditherError(f"{name} gave no picture")
        aspect = fraction(stream.sample_aspect_ratio) or Fraction(1)
        normalise = Normaliser(first, settings, pixel_aspect=aspect)
        opened = resources.pop_all()
    stated = map(fraction, (stream.average_rate, stream.guessed_rate))
    rate = next((rate for rate in stated if 0 < rate <= FASTEST_RATE), USUAL_RATE)

    tracks = ArrivingTracks(container)
    origin = StreamOrigin(Path(name), tracks=tracks) if container.streams.audio else None
    tick = fraction(stream.time_base)

    def frames() -> Generator[Frame, None, None]:
        try:
            for picture, moment in _timed(chain([first], pictures), 1 / rate):
                if picture.pts is not None:
                    shift = moment - picture.pts * tick
                    while others:
                        tracks.put(others.popleft(), shift)
                yield replace(normalise(picture), time=moment, duration=1 / rate)
        except av.ExitError:  # PyAV's timeout
            log.info("%s has fallen silent, so the run ends here", name)
        except av.FFmpegError as error:
            log.warning("%s stopped (%s), so the run ends here", name, error.strerror)
        finally:
            if origin:
                tracks.after_use(opened.close)
            else:
                opened.close()

    return replace(normalise.clip, rate=rate, origin=origin), frames()


def within(seconds: float, start: Callable[[], Capture]) -> Capture:
    """Raises TimeoutError. FFmpeg's wait for a device's first frame cannot be interrupted."""
    outcome: Future[Capture] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(start())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, name="opening", daemon=True).start()
    return outcome.result(seconds)


def from_pattern(size: tuple[int, int], rate: Fraction, settings: ReadSettings) -> Capture:
    recipe = f"testsrc2=size={size[0]}x{size[1]}:rate={rate}"
    with explaining("cannot make the pattern"):
        return from_container(open_input(recipe, format="lavfi"), "the pattern", settings)


def from_url(url: str, settings: ReadSettings, idle: float | None = None) -> tuple[Capture, bool]:
    """The capture, and whether it comes faster than it plays, as files and segments do."""
    parts = urlsplit(url)
    name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"  # no passwords
    (to_connect, of_silence), asked = NETWORK_TIMEOUTS, dict(QUICK_START)
    host = parts.hostname
    if parts.scheme == "udp" and host and not is_multicast(host):
        asked["localaddr"] = host  # else FFmpeg listens on every address of this machine
        log.info("listening on %s", name)
    with explaining(f"cannot open {name}"):
        try:
            timeouts = to_connect, idle or of_silence
            container = open_input(url, timeout=timeouts, container_options=asked)
        except av.ExitError:
            raise StreamditherError(f"nothing came from {name} in {to_connect:g} s") from None
        except av.ProtocolNotFoundError:
            raise StreamditherError(
                f"PyAV's FFmpeg was built without {parts.scheme}://; let another program receive"
                " the stream, and pass it on to udp://"
            ) from None
    is_stored = bool(container.duration) or parts.scheme in ("http", "https")
    return from_container(container, name, settings), is_stored


def from_file(path: str, settings: ReadSettings, start: Fraction, *, loop: bool) -> Capture:
    """A still picture is repeated, as if a camera were looking at it."""
    first_pass = Input(path, settings, start=start)
    is_still = first_pass.clip.still

    def passes() -> Iterator[Iterator[Frame]]:
        with closing(first_pass):
            if is_still:
                still = replace(next(first_pass.frames()), duration=1 / USUAL_RATE)
                yield (replace(still, time=number / USUAL_RATE) for number in count())
            yield first_pass.frames()
        while loop and path != "-":
            with closing(Input(path, settings, start=start)) as again:
                yield again.frames()

    def frames() -> Generator[Frame, None, None]:
        end = Fraction(0)
        for one_pass in passes():
            begins = end
            for frame in one_pass:
                end = begins + frame.time + frame.duration
                yield replace(frame, time=begins + frame.time)

    return replace(first_pass.clip, rate=USUAL_RATE) if is_still else first_pass.clip, frames()


def thinned(frames: Iterator[Frame], rate: Fraction) -> Iterator[Frame]:
    shown = (TimedPicture(frame, frame.time, frame.duration) for frame in frames)
    for each in resampled(shown, rate, Fraction(0)):
        yield replace(each.picture, time=each.time, duration=each.duration)


def paced(frames: Iterator[Frame], stopping: threading.Event) -> Iterator[Frame]:
    pacer = Pacer(stopping)
    for frame in frames:
        pacer.wait_for(frame.time)
        yield frame


def _decoded(
    container: InputContainer, stream: VideoStream, others: deque[Any]
) -> Generator[VideoFrame, None, None]:
    """Close it before the container, since the demuxer holds a packet of the device's."""
    while True:
        try:
            for packet in demuxed(container, stream, *container.streams.audio):
                if packet.stream is not stream:
                    others.append(packet)
                    continue
                with suppress(av.InvalidDataError):  # cameras do send the odd broken JPEG
                    yield from stream.codec_context.decode(_copied(packet))
            return
        except av.BlockingIOError:
            time.sleep(RETRY)
        except av.ExitError:  # silence; the decoder may still hold pictures back
            yield from stream.codec_context.decode(None)
            raise


def _copied(packet: Any) -> Any:
    """A device lends its own buffers, and a raw frame is a view of its packet. Neither may outlive
    the device, which unmaps them."""
    if not packet.size or packet.stream.container.format.name not in DEVICE_FORMATS:
        return packet
    copy: Any = av.Packet(packet.size)
    copy.update(packet)
    copy.pts, copy.dts, copy.time_base = packet.pts, packet.dts, packet.time_base
    return copy


def _timed(pictures: Iterator[VideoFrame], step: Fraction) -> Iterator[tuple[VideoFrame, Fraction]]:
    """Times that start at zero and always advance. No frame is held back to learn its length."""
    moment, last_stamp = -step, None
    for picture in pictures:
        stamp = None if picture.pts is None else picture.pts * fraction(picture.time_base)
        passed = stamp - last_stamp if stamp is not None and last_stamp is not None else step
        moment, last_stamp = moment + (passed if 0 < passed <= LONGEST_GAP else step), stamp
        yield picture, moment
