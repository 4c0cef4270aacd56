"""Time the whole `experiment` command with one worker and with more.

Further flags, such as `--seeds 1`, go to `experiment`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import SAMPLE_CLIP, STREAMDITHER, parser_for

from streamdither.cores import usable_cores


def sweep(clip: Path, jobs: int, *words: str) -> tuple[float, float]:
    """Seconds on the clock and on the processors, into a new folder so that nothing resumes."""
    with tempfile.TemporaryDirectory() as out:
        line = ["experiment", "loss-sweep", str(clip), "--out", out, "--jobs", str(jobs), *words]
        started, used = time.perf_counter(), processor_seconds()
        done = subprocess.run([*STREAMDITHER, *line, "--quiet"], check=False)
        if done.returncode:
            sys.exit(done.returncode)
        return time.perf_counter() - started, processor_seconds() - used


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE_CLIP)
    given, flags = parser.parse_known_args()
    clip = given.clip
    sweep(clip, 1, "--seeds", "1", "--set", "loss=10%", "--set", "duration=0.1")  # compiles
    print("| `loss-sweep`, workers | seconds | processor seconds | speed-up |\n|---|--:|--:|--:|")
    times = {}
    for jobs in sorted({1, 2, usable_cores()}):
        times[jobs], used = sweep(clip, jobs, *flags)
        print(f"| {jobs} | {times[jobs]:.1f} | {used:.1f} | {times[1] / times[jobs]:.2f} |")


if __name__ == "__main__":
    main()
