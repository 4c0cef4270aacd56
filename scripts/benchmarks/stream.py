"""Time the stream carrier's sender and receiver at 30 frames a second, on one core."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from common import SAMPLE_CLIP, parser_for, print_head, size

from streamdither.carriers.stream.nodes import Decode, Encode
from streamdither.channel.nodes import PacketLoss
from streamdither.frame import Clip, Format, Frame
from streamdither.io.read.inputs import Input
from streamdither.io.read.settings import ReadSettings
from streamdither.picture.convert import resize

RATE, FRAMES = Fraction(30), 120
CHANNELS = (("0%", None), ("10%", 2), ("10%", 6), ("40%", 2))  # loss, and mean burst


def read(path: Path, width: int, height: int) -> list[Frame]:
    source = Input(str(path), ReadSettings(Format.YUV420))
    frames = [resize(frame, width, height) for frame in islice(source.frames(), FRAMES)]
    source.close()
    return [replace(each, time=each.number / RATE, duration=1 / RATE) for each in frames]


def through(node: Any, clip: Clip, items: list[Any]) -> Iterable[Any]:
    node.open(clip)
    return node.run(iter(items))


def print_times(
    name: str, make: Callable[[], Any], clip: Clip, items: list[Any], repeats: int
) -> None:
    runs = []
    for _ in range(repeats):
        marks = [time.thread_time()]
        marks += (time.thread_time() for _ in through(make(), clip, items))
        runs.append(marks)
    marks = min(runs, key=lambda each: each[-1] - each[0])
    mean = (marks[-1] - marks[0]) / len(items)
    slowest = max(later - earlier for earlier, later in pairwise(marks))
    print(f"| {name} | {mean * 1000:.1f} | {slowest * 1000:.0f} | {1 / mean:.0f} |", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE_CLIP)
    parser.add_argument("--bitrate", default="3M")
    parser.add_argument("--size", type=size, default=(1280, 720))
    parser.add_argument("--repeats", type=int, default=3, help="the first may compile")
    given = parser.parse_args()
    frames, clip = read(given.clip, *given.size), Clip(*given.size, Format.YUV420, RATE)
    columns = "ms a frame", "slowest frame, ms", "frames a second"
    print_head(f"{clip.height}p at {given.bitrate}", columns)
    print_times("sender", lambda: Encode(bitrate=given.bitrate), clip, frames, given.repeats)
    sent = list(through(Encode(bitrate=given.bitrate), clip, frames))
    for loss, burst in CHANNELS:
        arrived = list(through(PacketLoss(loss=loss, burst=burst), clip, sent))
        name = f"receiver, {loss} loss in bursts of {burst}" if burst else "receiver, no loss"
        print_times(name, Decode, clip, arrived, given.repeats)


if __name__ == "__main__":
    main()
