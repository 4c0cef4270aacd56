"""Time every method of `inverse_halftone`, detection included, and the metrics, on one core."""

from functools import partial
from pathlib import Path

import numpy as np
from common import MEDIA, least_milliseconds, parser_for, print_head, print_row, size
from PIL import Image

from streamdither import halftone, inverse_halftone
from streamdither.cores import at_most
from streamdither.inverse.methods import METHOD_OPTIONS
from streamdither.metrics.psnr import psnr
from streamdither.metrics.similarity import ssim, uiqi


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("image", nargs="?", type=Path, default=MEDIA / "astronaut.jpg")
    parser.add_argument("--size", type=size, nargs="+", default=[(512, 512), (1920, 1080)])
    parser.add_argument("--seconds", type=float, default=1, help="to spend on each figure")
    given = parser.parse_args()
    image = Image.open(given.image).convert("L")
    greys = [np.array(image.resize(each)) for each in given.size]
    diffused, ordered = (
        [halftone(grey, dither) for grey in greys] for dither in ("floyd-steinberg", "bayer-8")
    )

    rows = {
        f"`{method}`": [partial(inverse_halftone, dots, method) for dots in diffused]
        for method in METHOD_OPTIONS
        if method != "auto"
    }
    for method in ("adaptive", "network"):
        jobs = [partial(inverse_halftone, dots, method) for dots in ordered]
        rows[f"`{method}`, of Bayer dots"] = jobs
    for metric in (psnr, ssim, uiqi):
        pairs = zip(greys, diffused, strict=True)
        rows[metric.__name__.upper()] = [partial(metric, *pair) for pair in pairs]

    print_head("Method", (f"{width}x{height}, ms" for width, height in given.size))
    for name, jobs in rows.items():
        print_row(name, (least_milliseconds(job, given.seconds) for job in jobs), ".1f")


if __name__ == "__main__":
    with at_most(1):
        main()
