"""Repeat Asha's and Freitas's experiments, and print the tables of docs/classic-methods.md."""

from pathlib import Path

import numpy as np
from common import files_in, parser_for, pillow_floyd_steinberg
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from streamdither.frame import Plane
from streamdither.halftoning.ordered.masks import FREITAS_RANKS
from streamdither.inverse.published.asha import asha_steps
from streamdither.inverse.published.fast_blind import fast_blind
from streamdither.inverse.published.freitas import INTERVAL, freitas
from streamdither.inverse.published.wavelet import wavelet
from streamdither.metrics.psnr import psnr
from streamdither.metrics.similarity import ssim

ASHA_STEPS = 0, 46, 120, 200
FREITAS_UNSHARP = np.array(
    [[-0.489, -0.022, -0.489], [-0.022, 3.044, -0.022], [-0.489, -0.022, -0.489]]
)
# PSNR and SSIM from Tables II and IV of Freitas and others: their method, fast blind, WInHD.
PUBLISHED = {
    "cameraman": ((24.24, 0.860), (24.78, 0.738), (31.11, 0.914)),
    "lena": ((25.37, 0.870), (29.58, 0.832), (32.45, 0.890)),
    "peppers": ((24.85, 0.859), (27.47, 0.789), (31.08, 0.847)),
}


def read(folder: Path, name: str) -> Plane:
    return np.array(Image.open(files_in(folder, f"{name}.*")[0]).convert("L"))


def freitas_dither(grey: Plane, *, sharpen: bool) -> Plane:
    """The paper's Algorithm 1."""
    around = sliding_window_view(np.pad(grey, 1, "reflect"), (3, 3))
    levels = ((around * FREITAS_UNSHARP).sum(axis=(2, 3)) if sharpen else grey) // INTERVAL
    y, x = np.indices(grey.shape)
    return np.where(levels > FREITAS_RANKS[y % 3, x % 3], 255, 0).astype(np.uint8)


def print_asha(folder: Path) -> None:
    steps = " | ".join(f"step {step}" for step in ASHA_STEPS)
    print(f"| PSNR, dB | {steps} | best | at step |\n|---|{'--:|' * (len(ASHA_STEPS) + 2)}")
    for name in ("peppers", "baboon"):
        grey = read(folder, name)
        curve = [psnr(grey, step) for step in asha_steps(pillow_floyd_steinberg(grey))]
        cells = " | ".join(f"{curve[step]:.3f}" for step in ASHA_STEPS)
        print(f"| {name.title()} | {cells} | {max(curve):.3f} | {np.argmax(curve)} |")


def print_freitas(folder: Path) -> None:
    greys = {name: read(folder, name) for name in PUBLISHED}
    rows = {
        "`freitas`": (0, lambda grey: freitas(freitas_dither(grey, sharpen=True))),
        "`freitas`, no unsharp mask": (
            None,
            lambda grey: freitas(freitas_dither(grey, sharpen=False)),
        ),
        "`fast-blind`": (1, lambda grey: fast_blind(pillow_floyd_steinberg(grey))),
        "`wavelet`": (2, lambda grey: wavelet(pillow_floyd_steinberg(grey))),
    }
    print("| PSNR / SSIM | " + " | ".join(f"{name.title()} | paper" for name in greys) + " |")
    print("|---|" + "--:|" * 2 * len(greys))
    for label, (column, round_trip) in rows.items():
        cells = []
        for name, grey in greys.items():
            result = round_trip(grey)
            cells.append(f"{psnr(grey, result):.2f} / {ssim(grey, result):.3f}")
            cells.append(
                "" if column is None else "{:.2f} / {:.3f}".format(*PUBLISHED[name][column])
            )
        print(f"| {label} | {' | '.join(cells)} |")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds baboon, cameraman, lena and peppers, in any format"
    )
    folder = parser.parse_args().folder
    print_asha(folder)
    print()
    print_freitas(folder)


if __name__ == "__main__":
    main()
