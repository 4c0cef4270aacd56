"""Time whole commands, start-up included, on H.264 beside the ffmpeg command.

The clip is scaled and looped to 300 frames of 1080p, unless the flags say otherwise.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from common import FFMPEG, MEDIA, SAMPLE_CLIP, STREAMDITHER, parser_for

OWN_PALETTE = "scale=640:-2,split[a][b];[a]palettegen=16[p];[b][p]paletteuse=dither=floyd_steinberg"

# Our command and its output, then ffmpeg's filter for the same job.
RACES = (
    ("dither", "out.y4m", "scale=sws_dither=ed,format=monob,format=gray"),
    ("dither --width 640 --colors 16", "out.gif", OWN_PALETTE),
    ("simulate --loss 10% --view repaired", "out.y4m", "null"),
)


def seconds(*command: object, **environment: str) -> float:
    """The last word of the command is its output, which is removed afterwards."""
    started = time.perf_counter()
    subprocess.run(
        list(map(str, command)), check=True, stdin=subprocess.DEVNULL, env=os.environ | environment
    )
    taken = time.perf_counter() - started
    Path(str(command[-1])).unlink()
    return taken


def print_races(clip: Path, repeats: int) -> None:
    print("| Command | To | Ours, s | `ffmpeg`, s | Times its speed |\n|---|---|--:|--:|--:|")
    for command, name, filters in RACES:
        out = clip.with_name(name)
        ours = (*STREAMDITHER, *command.split(), "--quiet", clip, out)
        theirs = (*FFMPEG, "-i", clip, "-vf", filters, out)
        seconds(*ours)  # compiles
        pairs = [(seconds(*ours), seconds(*theirs)) for _ in range(repeats)]
        mine, peers = map(median, zip(*pairs, strict=True))
        print(f"| `{command}` | `{out.suffix}` | {mine:.1f} | {peers:.1f} | {peers / mine:.2f} |")


def print_starts(folder: Path, repeats: int) -> None:
    print("\n| Command | First run, s | Later runs, s |\n|---|--:|--:|")
    for command, sample, name in (
        ("dither", "coffee.jpg", "out.png"),
        ("simulate", "bunny.mp4", "out.mp4"),
    ):
        line = (*STREAMDITHER, command, "--quiet", MEDIA / sample, folder / name)
        cache = str(folder / f"{command}-kernels")
        first, *later = (seconds(*line, NUMBA_CACHE_DIR=cache) for _ in range(1 + repeats))
        print(f"| `{command} media/{sample} {name}` | {first:.1f} | {median(later):.1f} |")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE_CLIP)
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--warm", action="store_true", help="leave out what measures compiling")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        clip = Path(name, "in.mp4")
        looped = ("-stream_loop", "-1", "-i", given.clip, "-frames:v", str(given.frames), "-an")
        subprocess.run(
            [*FFMPEG, *looped, "-s", given.size, "-preset", "veryfast", clip], check=True
        )
        print_races(clip, given.repeats)
        if not given.warm:
            print_starts(clip.parent, given.repeats)


if __name__ == "__main__":
    main()
