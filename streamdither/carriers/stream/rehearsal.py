"""Repairs a tiny made-up stream, so that the first real loss need not wait for its kernels."""

import numpy as np

from streamdither.carriers.stream.budget import BitBudget
from streamdither.carriers.stream.receiver import StreamReceiver
from streamdither.carriers.stream.sender import StreamSender
from streamdither.carriers.stream.session import ReceiverSettings
from streamdither.frame import DEFAULT_RATE, Clip, Format, Frame, Packets

SIDE, FRAMES, BITRATE = 96, 24, 200_000
CUT_SHORT, OUTAGE = 3, range(8, 16)  # frames


def rehearse(settings: ReceiverSettings) -> None:
    clip, period = Clip(SIDE, SIDE, Format.YUV420), 1 / DEFAULT_RATE
    sender = StreamSender(clip, BitBudget(BITRATE, DEFAULT_RATE))
    receiver, random = StreamReceiver(clip, settings), np.random.default_rng(0)
    scene = [random.integers(0, 256, (SIDE // by, SIDE // by), np.uint8) for by in (1, 2, 2)]
    for number in range(FRAMES):
        planes = tuple(np.roll(plane, 2 * number, axis=1) for plane in scene)
        units = sender.send(Frame(planes, Format.YUV420, number, number * period, period))
        arrived = [] if number in OUTAGE else units[:-1] if number == CUT_SHORT else units
        list(receiver.receive(Packets(tuple(arrived), number, number * period, period)))
