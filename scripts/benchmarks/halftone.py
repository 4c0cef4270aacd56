"""Time `streamdither.halftone` on one 1080p picture, on one core, beside its peers.

The `dithering` package is timed if it is installed.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from streamdither import halftone

try:
    import dithering
except ImportError:
    dithering = None

SAMPLE = Path(__file__).parents[2] / "media" / "coffee.jpg"
SIZE = (1920, 1080)
SECONDS_EACH = 0.5

Job = Callable[[], object]


def least_milliseconds(job: Job) -> float:
    job()  # compiles, and builds tables
    times: list[float] = []
    while sum(times) < SECONDS_EACH:
        start = time.thread_time()
        job()
        times.append(time.thread_time() - start)
    return 1000 * min(times)


def races(image: Image.Image) -> Iterator[tuple[str, Job, str, Job | None]]:
    """What is timed, our job, and the peer's name and job."""
    grey_image = image.convert("L")
    rgb, grey = np.array(image), np.array(grey_image)
    ours = partial(partial, halftone, grey)

    def package(method: str) -> tuple[str, Job | None]:
        return "`dithering`", dithering and partial(dithering.dither, grey, method)

    yield "Floyd-Steinberg", ours(), "Pillow", partial(grey_image.convert, "1")
    yield "Floyd-Steinberg", ours(), *package("floyd_steinberg")
    yield "Atkinson", ours("atkinson"), *package("atkinson")
    yield "Jarvis-Judice-Ninke", ours("jarvis-judice-ninke"), *package("jarvis_judice_ninke")
    for count in (16, 256):
        quantised = image.quantize(count)
        palette = np.reshape(quantised.getpalette(), (-1, 3))[:count]
        pillows = partial(image.quantize, palette=quantised)
        yield (
            f"Floyd-Steinberg, {count} colours",
            partial(halftone, rgb, palette=palette),
            "Pillow",
            pillows,
        )
    yield "Bayer 8", ours("bayer-8"), "a plain copy", grey.copy
    yield "Bayer 8, 4 levels", ours("bayer-8", levels=4), "", None
    yield "Floyd-Steinberg, 4 levels", ours(levels=4), "", None
    yield "Floyd-Steinberg, linear light", ours(linear=True), "", None
    yield "Floyd-Steinberg, serpentine", ours(serpentine=True), "", None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", type=Path, default=SAMPLE)
    image = Image.open(parser.parse_args().image).convert("RGB").resize(SIZE)
    print("| Halftone of 1080p | ms | Peer | Its ms | Times its speed |")
    print("|---|--:|---|--:|--:|")
    for name, job, peer, peers_job in races(image):
        taken, beside = least_milliseconds(job), "| |"
        if peers_job:
            theirs = least_milliseconds(peers_job)
            beside = f"{peer} | {theirs:.2f} | {theirs / taken:.1f}"
        print(f"| {name} | {taken:.2f} | {beside} |", flush=True)


if __name__ == "__main__":
    main()
