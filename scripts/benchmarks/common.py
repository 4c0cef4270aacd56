"""What the benchmarks share: the samples, arguments, timing and tables."""

import argparse
import logging
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from streamdither.frame import Plane

MEDIA = Path(__file__).parents[2] / "media"
SAMPLE_CLIP = MEDIA / "bunny.mp4"
STREAMDITHER = (sys.executable, "-m", "streamdither")
FFMPEG = ("ffmpeg", "-v", "error", "-y")


def parser_for(description: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def size(text: str) -> tuple[int, int]:
    """WIDTHxHEIGHT, as an argument's type."""
    width, height = map(int, text.split("x"))
    return width, height


def files_in(folder: Path, pattern: str) -> list[Path]:
    return sorted(folder.glob(pattern)) or sys.exit(f"{folder} holds no {pattern}")


def measure_or_draw(
    description: str,
    measure: Callable[[list[Path]], None],
    draw: Callable[[Path], None],
    flag: str,
    picture: str,
) -> None:
    """The command line of a script that measures photographs, and given `flag` draws `picture`."""
    parser = parser_for(description)
    parser.add_argument("folder", nargs="?", type=Path, help="photographs to measure on")
    parser.add_argument("--glob", default="*", help="which of the folder's files")
    parser.add_argument(flag, dest="png", type=Path, help=f"write {picture} to this PNG file")
    given = parser.parse_args()
    if not (given.folder or given.png):
        parser.error(f"give a folder, or {flag}")
    logging.disable()
    if given.png:
        draw(given.png)
    if given.folder:
        measure(files_in(given.folder, given.glob))


def least_milliseconds(job: Callable[[], object], seconds: float) -> float:
    """The time of the quickest call, among as many as fill `seconds`."""
    job()  # compiles, and builds tables
    times: list[float] = []
    while sum(times) <= seconds:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return 1000 * min(times)


def print_row(name: str, cells: Iterable[object], spec: str = "") -> None:
    print(f"| {name} |", " | ".join(format(cell, spec) for cell in cells), "|", flush=True)


def print_head(name: str, columns: Iterable[str]) -> None:
    columns = list(columns)
    print_row(name, columns)
    print("|---|" + "--:|" * len(columns))


def pillow_floyd_steinberg(grey: Plane) -> Plane:
    return np.array(Image.fromarray(grey).convert("1").convert("L"))
