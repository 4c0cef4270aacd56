"""Time `streamdither.halftone` on one picture, on one core, beside its peers.

The `dithering` package is timed if it is installed.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import MEDIA, least_milliseconds, parser_for, size
from PIL import Image

from streamdither import halftone

try:
    import dithering
except ImportError:
    dithering = None


Job = Callable[[], object]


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
    parser = parser_for(__doc__)
    parser.add_argument("image", nargs="?", type=Path, default=MEDIA / "coffee.jpg")
    parser.add_argument("--size", type=size, default=(1920, 1080))
    parser.add_argument("--seconds", type=float, default=0.5, help="to spend on each figure")
    given = parser.parse_args()
    image = Image.open(given.image).convert("RGB").resize(given.size)
    print(f"| Halftone of {image.width}x{image.height} | ms | Peer | Its ms | Times its speed |")
    print("|---|--:|---|--:|--:|")
    for name, job, peer, peers_job in races(image):
        taken, beside = least_milliseconds(job, given.seconds), "| |"
        if peers_job:
            theirs = least_milliseconds(peers_job, given.seconds)
            beside = f"{peer} | {theirs:.2f} | {theirs / taken:.1f}"
        print(f"| {name} | {taken:.2f} | {beside} |", flush=True)


if __name__ == "__main__":
    main()
