"""Peak memory of whole commands: at ten times a clip's length, and from 1080p to 8K.

The clips are made from the first video in the folder. It needs POSIX.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from itertools import cycle, islice
from pathlib import Path

import av
from common import MEDIA, STREAMDITHER, files_in, parser_for, print_head, print_row, size

SMALL = (160, 90)
LARGE_FRAMES = 40  # enough to fill the queues
JOBS = (
    ("dither", ".y4m"),
    ("dither", ".mp4"),
    ("dither", ".gif", "--colors", "16"),
    ("simulate", ".y4m", "--view", "repaired"),
)


def make_clip(sample: Path, path: Path, shape: tuple[int, int], length: int) -> Path:
    with av.open(sample) as source:
        frames = [frame.reformat(*shape) for frame in islice(source.decode(video=0), 2)]
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 25, {"preset": "ultrafast"})
        stream.codec_context.width, stream.codec_context.height = shape
        for number, frame in enumerate(islice(cycle(frames), length)):
            frame.pts, frame.time_base = number, Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return path


def megabytes_and_seconds(
    clip: Path, command: str, suffix: str, *flags: str
) -> tuple[float, float]:
    """The peak resident memory and the processor time of one command."""
    output = clip.with_name(f"out{suffix}")
    line = [*STREAMDITHER, command, clip, output, *flags, "--quiet"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed on {clip.name}")
    output.unlink()
    bytes_a_unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * bytes_a_unit / 1e6, usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=MEDIA)
    parser.add_argument("--frames", type=int, nargs="*", default=[750, 7500], help="at 160x90")
    parser.add_argument("--size", type=size, nargs="*", default=[(1920, 1080), (7680, 4320)])
    given = parser.parse_args()
    sample = files_in(given.folder, "*.mp4")[0]
    shapes = {f"{count:,} small frames": (SMALL, count) for count in given.frames}
    shapes |= {"{}x{}".format(*large): (large, LARGE_FRAMES) for large in given.size}
    print_head("Peak memory (CPU time)", shapes)
    # A child starts from its parent's peak, so the clips are made in a process of their own.
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as maker:
            warm_up, *clips = (
                maker.submit(make_clip, sample, Path(folder, f"{index}.mp4"), *shape).result()
                for index, shape in enumerate([(SMALL, 5), *shapes.values()])
            )
        for job in JOBS:
            megabytes_and_seconds(warm_up, *job)  # compiling takes memory too
            cells = ("{:.0f} MB ({:.1f} s)".format(*megabytes_and_seconds(c, *job)) for c in clips)
            print_row(f"`{job[0]}` to {job[1]}", cells)


if __name__ == "__main__":
    main()
