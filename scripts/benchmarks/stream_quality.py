"""PSNR of the stream carrier, of its parts alone and of plain H.264, at equal rates on the wire.

Every set-up has the same x264 settings and meets the same loss models. A cell has the mean of the
frames' PSNR in all planes, and its 5th percentile, each averaged over the clips.
"""

from fractions import Fraction
from itertools import islice, starmap
from pathlib import Path
from typing import Any

import numpy as np
from common import SAMPLE_CLIP, parser_for, print_head, print_row

from streamdither.carriers.stream.nodes import Decode, Encode
from streamdither.channel.nodes import PacketLoss
from streamdither.frame import Clip, Format, Frame
from streamdither.io.read.inputs import Input
from streamdither.io.read.settings import ReadSettings

FRAMES, HEADER_SIZE = 120, 40
LEAST_ERROR = 0.065  # 60 dB, so that one perfect frame cannot carry a mean
CHANNELS: dict[str, dict[str, Any]] = {
    "No loss": {"loss": 0},
    "1%": {"loss": 0.01},
    "10%, bursts of 2": {"loss": 0.1, "burst": 2},
    "10%, bursts of 6": {"loss": 0.1, "burst": 6},
    "10%, fades of 60 ms": {"loss": 0.1, "fade": "60ms"},
    "40%, bursts of 2": {"loss": 0.4, "burst": 2},
    "The second after a 1 s outage": {"outage": 1},
}
PLAIN = {"copy": 0, "parity": 0}
SHORT_FEC = {"copy": 0, "parity": 0.2, "window": 3, "keyint": 5}
# The encoder's settings, and the decoder's concealment.
SET_UPS: dict[str, tuple[dict[str, Any], str]] = {
    "plain, keyframe every 24": (PLAIN, "ffmpeg"),
    "plain, keyframe every 5": (PLAIN | {"keyint": 5}, "ffmpeg"),
    "plain, every 5, 20% parity over 3 frames": (SHORT_FEC, "ffmpeg"),
    "copy alone (10%)": ({"parity": 0, "copy": 0.1}, "guided"),
    "parity alone, FFmpeg conceals": ({"copy": 0}, "ffmpeg"),
    "parity alone, we conceal": ({"copy": 0}, "guided"),
    "**defaults: parity and copy**": ({}, "guided"),
}


def through(node: Any, clip: Clip, items: list[Any]) -> list[Any]:
    node.open(clip)
    return list(node.run(iter(items)))


def psnr(truth: Frame, shown: Frame) -> float:
    errors = np.concatenate(truth.planes, None, dtype=np.float32)
    errors -= np.concatenate(shown.planes, None)
    return float(10 * np.log10(255**2 / max(float(errors @ errors) / len(errors), LEAST_ERROR)))


def trial(channel: dict[str, Any], seed: int, rate: Fraction) -> tuple[PacketLoss, slice]:
    """The link, and the frames that count. Each seed ends an outage elsewhere between keyframes."""
    if "outage" not in channel:
        return PacketLoss(**channel, seed=seed), slice(None)
    start = 5 + seed * 11 % 24
    back = start + round(rate * channel["outage"])
    return PacketLoss(**channel, outage_at=float(start / rate)), slice(back, back + round(rate))


def scores(path: Path, bitrate: str, seeds: range) -> list[list[tuple[float, float]]]:
    source = Input(str(path), ReadSettings(Format.YUV420))
    clip, frames = source.clip, list(islice(source.frames(), FRAMES))
    source.close()
    rows = []
    for settings, concealment in SET_UPS.values():
        sent = through(Encode(bitrate=bitrate, header_size=HEADER_SIZE, **settings), clip, frames)
        row = []
        for channel in CHANNELS.values():
            values: list[float] = []
            for seed in seeds if any(channel.values()) else seeds[:1]:
                link, counted = trial(channel, seed, clip.rate)
                shown = through(Decode(conceal=concealment), clip, through(link, clip, sent))
                pictures = [picture for picture, _ in shown]
                values += starmap(psnr, list(zip(frames, pictures, strict=True))[counted])
            if not values:
                raise SystemExit(f"{path} ends before the outage does; use a longer clip")
            row.append((float(np.mean(values)), float(np.percentile(values, 5))))
        rows.append(row)
    return rows


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument(
        "clips", nargs="*", type=Path, default=[SAMPLE_CLIP], help="files, or a folder"
    )
    parser.add_argument("--bitrate", default="800k")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    paths = [
        file
        for path in arguments.clips
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    count = arguments.seeds
    by_clip = [
        scores(path, arguments.bitrate, range(index * count, (index + 1) * count))
        for index, path in enumerate(paths)
    ]
    print_head("PSNR in dB", CHANNELS)
    for name, row in zip(SET_UPS, np.mean(by_clip, axis=0), strict=True):
        print_row(name, (f"{mean:.1f} ({low:.1f})" for mean, low in row))


if __name__ == "__main__":
    main()
