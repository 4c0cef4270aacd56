"""PSNR of the stream carrier, of its parts alone and of plain H.264, at equal rates on the wire.

Every set-up has the same x264 settings and meets the same loss models. A figure is the mean, over
frames, seeds and clips, of a frame's PSNR in all planes.
"""

import argparse
from itertools import islice
from pathlib import Path
from statistics import mean
from typing import Any

from streamdither.carriers.stream.nodes import Decode, Encode
from streamdither.channel.nodes import PacketLoss
from streamdither.frame import Clip, Format, Frame
from streamdither.io.read.inputs import Input
from streamdither.io.read.normalise import ReadSettings
from streamdither.metrics.nodes import Measure

SAMPLE = Path(__file__).parents[2] / "media" / "bunny.mp4"
FRAMES, HEADER_SIZE = 120, 40
CHANNELS = ((0, None), (0.001, None), (0.01, None), (0.1, 2), (0.1, 6), (0.2, 2), (0.4, 2))
PLAIN = {"copy": 0, "parity": 0}
# The encoder's settings, and the decoder's concealment.
SET_UPS: dict[str, tuple[dict[str, Any], str]] = {
    "plain, keyframe every 60": (PLAIN | {"keyint": 60}, "ffmpeg"),
    "plain, keyframe every 5": (PLAIN | {"keyint": 5}, "ffmpeg"),
    "plain, every 15, parity over 3 frames": ({"copy": 0, "window": 3, "keyint": 15}, "ffmpeg"),
    "copy alone (10%), keyframe every 60": ({"parity": 0, "copy": 0.1, "keyint": 60}, "guided"),
    "copy alone (10%), keyframe every 5": ({"parity": 0, "copy": 0.1, "keyint": 5}, "guided"),
    "parity alone, FFmpeg conceals": ({"copy": 0}, "ffmpeg"),
    "parity alone, we conceal": ({"copy": 0}, "guided"),
    "**defaults: parity and copy**": ({}, "guided"),
}


def through(node: Any, clip: Clip, items: list[Any]) -> list[Any]:
    node.open(clip)
    return list(node.run(iter(items)))


def psnr(clip: Clip, frames: list[Frame], shown: list[Frame]) -> float:
    measure = Measure(metrics="psnr")
    measure.open(clip, clip)
    list(measure.run(iter(frames), iter(shown)))
    return float(measure.report()["psnr_all"])


def scores(path: Path, bitrate: str, seeds: int) -> dict[str, list[float]]:
    source = Input(str(path), ReadSettings(Format.YUV420))
    clip, frames = source.clip, list(islice(source.frames(), FRAMES))
    source.close()
    found = {}
    for name, (settings, concealment) in SET_UPS.items():
        sent = through(Encode(bitrate=bitrate, header_size=HEADER_SIZE, **settings), clip, frames)
        found[name] = []
        for loss, burst in CHANNELS:
            results = []
            for seed in range(seeds if loss else 1):
                arrived = through(PacketLoss(loss=loss, burst=burst, seed=seed), clip, sent)
                shown = through(Decode(conceal=concealment), clip, arrived)
                results.append(psnr(clip, frames, [picture for picture, _ in shown]))
            found[name].append(mean(results))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, default=[SAMPLE], help="files, or a folder")
    parser.add_argument("--bitrate", default="800k")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    paths = [
        file
        for path in arguments.clips
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    by_clip = [scores(path, arguments.bitrate, arguments.seeds) for path in paths]
    heads = (
        f"{100 * loss:g}%" + (f", bursts of {burst}" if burst else "") for loss, burst in CHANNELS
    )
    print(f"| PSNR in dB, by loss | {' | '.join(heads)} |\n|---|{'--:|' * len(CHANNELS)}")
    for name in SET_UPS:
        columns = zip(*(each[name] for each in by_clip), strict=True)
        print(f"| {name} | {' | '.join(f'{mean(column):.1f}' for column in columns)} |")


if __name__ == "__main__":
    main()
