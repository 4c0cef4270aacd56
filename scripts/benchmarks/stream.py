"""Time the stream carrier's sender and receiver at 720p and 30 frames a second, on one core."""

import argparse
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from streamdither.carriers.stream.nodes import Decode, Encode
from streamdither.channel.nodes import PacketLoss
from streamdither.frame import Clip, Format, Frame, Packets
from streamdither.io.read.inputs import Input
from streamdither.io.read.settings import ReadSettings
from streamdither.picture.convert import resize

SAMPLE = Path(__file__).parents[2] / "media" / "bunny.mp4"
WIDTH, HEIGHT, RATE, FRAMES = 1280, 720, Fraction(30), 120
CLIP = Clip(WIDTH, HEIGHT, Format.YUV420, RATE)
CHANNELS = (("0%", None), ("10%", 2), ("10%", 6), ("40%", 2))  # loss, and mean burst
REPEATS = 3  # the first may compile


def read(path: Path) -> list[Frame]:
    source = Input(str(path), ReadSettings(Format.YUV420))
    frames = [resize(frame, WIDTH, HEIGHT) for frame in islice(source.frames(), FRAMES)]
    source.close()
    return [replace(each, time=each.number / RATE, duration=1 / RATE) for each in frames]


def through(node: Any, items: list[Any]) -> Iterable[Any]:
    node.open(CLIP)
    return node.run(iter(items))


def print_row(name: str, make: Callable[[], Any], items: list[Frame] | list[Packets]) -> None:
    runs = []
    for _ in range(REPEATS):
        marks = [time.thread_time()]
        marks += (time.thread_time() for _ in through(make(), items))
        runs.append(marks)
    marks = min(runs, key=lambda each: each[-1] - each[0])
    mean = (marks[-1] - marks[0]) / len(items)
    slowest = max(later - earlier for earlier, later in pairwise(marks))
    print(f"| {name} | {mean * 1000:.1f} | {slowest * 1000:.0f} | {1 / mean:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--bitrate", default="3M")
    arguments = parser.parse_args()
    frames = read(arguments.clip)
    print(f"| 720p at {arguments.bitrate} | ms a frame | slowest frame, ms | frames a second |")
    print("|---|--:|--:|--:|")
    print_row("sender", lambda: Encode(bitrate=arguments.bitrate), frames)
    sent = list(through(Encode(bitrate=arguments.bitrate), frames))
    for loss, burst in CHANNELS:
        arrived = list(through(PacketLoss(loss=loss, burst=burst), sent))
        name = f"receiver, {loss} loss in bursts of {burst}" if burst else "receiver, no loss"
        print_row(name, Decode, arrived)


if __name__ == "__main__":
    main()
