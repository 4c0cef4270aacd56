"""The default preview: frame rate, delay from capture to screen, and memory.

    xvfb-run -s "-screen 0 1400x900x24" python scripts/benchmarks/live.py [SECONDS] [SOURCE]

Delay runs from the moment that the source hands a frame over until the window has drawn it. With
xdotool installed, a second run presses each option's key while its kernels are not yet compiled.
Memory is read from /proc, so this needs Linux.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from common import STREAMDITHER, parser_for

SAMPLES = 100  # of the memory, over a run
KEYS = ("m", "p", "i", "c", "plus")
KEY_INTERVAL = 2  # seconds


def start_preview(source: list[str], folder: Path, *flags: str) -> subprocess.Popen[bytes]:
    line = [*STREAMDITHER, "preview", *source]
    line += ["--fps", "30", "--report", str(folder / "report.json"), "--force", "--quiet", *flags]
    return subprocess.Popen(line)


def figures_of(preview: subprocess.Popen[bytes], folder: Path) -> dict[str, float]:
    if preview.wait():
        sys.exit("the preview failed")
    return json.loads((folder / "report.json").read_text())["nodes"]["sink"]


def megabytes(process: int) -> float:
    resident_pages = int(Path(f"/proc/{process}/statm").read_text().split()[1])
    return resident_pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def children(process: int) -> list[int]:
    return list(map(int, Path(f"/proc/{process}/task/{process}/children").read_text().split()))


def steady_run(
    source: list[str], folder: Path, seconds: float
) -> tuple[dict[str, float], list[float]]:
    preview = start_preview(source, folder, "--set", f"source.duration={seconds}")
    memory = []
    while preview.poll() is None:
        time.sleep(seconds / SAMPLES)
        try:
            if windows := children(preview.pid):  # none before it opens, or after it closes
                memory.append(sum(map(megabytes, [preview.pid, *windows])))
        except OSError:  # one of them has just ended
            continue
    # The last samples see the processes let go of their memory.
    return figures_of(preview, folder), memory[-SAMPLES : -SAMPLES // 20]


def run_with_keys(source: list[str], folder: Path) -> dict[str, float]:
    seconds = KEY_INTERVAL * (len(KEYS) + 1)
    preview = start_preview(source, folder, "--set", f"source.duration={seconds}")
    find = ["xdotool", "search", "--sync", "--onlyvisible", "--name", "^streamdither$"]
    for key in KEYS:
        time.sleep(KEY_INTERVAL)
        subprocess.run([*find, "mousemove", "--window", "%1", "5", "5"], check=True)
        subprocess.run(["xdotool", "key", key], check=True)
    return figures_of(preview, folder)


def row(name: str, figures: dict[str, float], memory: str) -> str:
    return (
        "| {} | {rate:.1f} | {shown} | {dropped} | {delay_ms} | {delay_ms_99} |"
        " {longest_gap_ms:.0f} | {} |".format(name, memory, **figures)
    )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=10)
    parser.add_argument("source", nargs="?", default="pattern", help="or camera, or a file")
    parser.add_argument("--warm", action="store_true", help="leave out what measures compiling")
    parser.add_argument("--size", default="640x480")
    arguments = parser.parse_args()
    source = [arguments.source, "--size", arguments.size]
    print(
        "| Run | frames/s | shown | dropped | delay, median ms | 99% ms | longest gap ms |"
        " MB, second tenth and last |\n|---|---|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if not arguments.warm:
            os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
        figures_of(start_preview(source, folder, "--frames", "30"), folder)  # compiles
        figures, memory = steady_run(source, folder, arguments.seconds)
        tenth = max(len(memory) // 10, 1)
        early, late = median(memory[tenth : 2 * tenth]), median(memory[-tenth:])
        print(row(f"{arguments.seconds:g} s", figures, f"{early:.0f}, {late:.0f}"), flush=True)
        if shutil.which("xdotool") and not arguments.warm:
            print(row("keys, compiling", run_with_keys(source, folder), ""))


if __name__ == "__main__":
    main()
