"""Made-up clips, and both ends of a link, for the stream carrier's tests."""

from fractions import Fraction
from functools import cache

import av
import numpy as np

from streamdither.carriers.stream.budget import BitBudget
from streamdither.carriers.stream.message import read_message
from streamdither.carriers.stream.receiver import StreamReceiver
from streamdither.carriers.stream.sender import StreamSender
from streamdither.carriers.stream.session import ReceiverSettings
from streamdither.frame import Clip, Format, Frame, Packets
from streamdither.h264.units import PARAMETER_SETS, SLICES, join_annex_b, kind

RATE = Fraction(30)


def texture(height, width, seed):
    """Noise with more power at coarse scales, as natural pictures have."""
    random = np.random.default_rng(seed)
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    spectrum = np.fft.rfft2(random.normal(size=(height, width))) / (frequency + 0.02) ** 1.8
    noise = np.fft.irfft2(spectrum, (height, width))
    return np.clip(128 + 45 * noise / noise.std(), 16, 235).astype(np.uint8)


@cache
def pan(count=40, width=176, height=120, speed=3.0):
    """A camera that swings to and fro, so that no frame's motion is that of the one before."""
    scene = [texture(256, 512, seed) for seed in range(3)]
    frames = []
    for number in range(count):
        top = 2 * round(20 + speed * np.sin(number / 2))
        left = 2 * round(40 + 2 * speed * np.sin(number / 3))
        planes = tuple(
            plane[top // by :, left // by :][: -(-height // by), : -(-width // by)]
            for plane, by in zip(scene, (1, 2, 2), strict=True)
        )
        frames.append(Frame(planes, Format.YUV420, number, number / RATE, 1 / RATE))
    return tuple(frames)


def clip_of(frames):
    return Clip(frames[0].width, frames[0].height, Format.YUV420, RATE)


@cache
def send(frames, bitrate=500_000, **settings):
    """Each frame's units."""
    sender = StreamSender(clip_of(frames), BitBudget(bitrate, RATE, **settings))
    return tuple(tuple(sender.send(frame)) for frame in frames)


def receiver(**manner):
    return StreamReceiver(clip_of(pan()), ReceiverSettings(**manner))


def as_packets(pictures):
    return [Packets(tuple(units), n, n / RATE, 1 / RATE) for n, units in enumerate(pictures)]


def receive(pictures, **manner):
    return list(receiver(**manner).follow(as_packets(pictures)))


def receive_flat(pictures, **manner):
    """With no hint of where a frame begins, or that one is missing."""
    return receive([[unit for units in pictures for unit in units]], **manner)


def without(pictures, lost):
    """`lost(frame, unit)` says which units never arrive."""
    return [[unit for unit in units if not lost(n, unit)] for n, units in enumerate(pictures)]


def lossy(pictures, loss, seed):
    """Independent losses, which spare the parameter sets and the first and last pictures."""
    random, last = np.random.default_rng(seed), len(pictures) - 1
    return without(
        pictures,
        lambda n, unit: (
            0 < n < last and kind(unit) not in PARAMETER_SETS and random.random() < loss
        ),
    )


def is_slice(unit):
    return kind(unit) in SLICES


def records(units, record_type):
    messages = filter(None, map(read_message, units))
    return [each for message in messages for each in message.records if type(each) is record_type]


def samples(frame):
    return np.concatenate(frame.planes, axis=None)


def plain_decode(pictures):
    """What FFmpeg makes of the stream, with none of our code."""
    decoder = av.CodecContext.create("h264", "r")
    packets = (av.Packet(join_annex_b(units)) for units in pictures)
    return [f.to_ndarray().ravel() for packet in (*packets, None) for f in decoder.decode(packet)]


def psnr(frame, truth):
    error = np.mean((samples(frame) - samples(truth).astype(float)) ** 2)
    return 10 * np.log10(255**2 / max(error, 1e-3))


def quality(received, frames):
    return np.array([psnr(each.frame, frame) for each, frame in zip(received, frames, strict=True)])
