"""`gif` beside gifski and FFmpeg, on the same frames and at each one's size.

    python scripts/benchmarks/gif.py [CLIP ...] [--crops media/gif-crops.png]

Needs `ffmpeg` on PATH, and `gifski` for its rows. By default the clip is the sample.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import FFMPEG, SAMPLE_CLIP, STREAMDITHER, parser_for
from PIL import Image, ImageDraw, ImageSequence

from streamdither.metrics.similarity import ssim

FRAMES, RATE, WIDTH = 30, 10, 400
OWN_PALETTE = "split[a][b];[a]palettegen[p];[b][p]paletteuse"
BLUR = np.exp(-(np.arange(-3, 4) ** 2) / 2)  # a Gaussian of one pixel
CROP, ZOOM, CAPTION = (150, 20, 280, 110), 3, 22


def cpu_seconds(*command: object) -> float:
    before = os.times()
    subprocess.run(list(map(str, command)), check=True, stdin=subprocess.DEVNULL)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def played(gif: Path) -> list[np.ndarray]:
    """What is on screen at each frame's time, since an encoder may merge frames."""
    with Image.open(gif) as image:
        return [
            np.asarray(frame.convert("RGB"))
            for frame in ImageSequence.Iterator(image)
            for _ in range(round(frame.info["duration"] * RATE / 1000))
        ]


def figures(truth: list[np.ndarray], frames: list[np.ndarray]) -> str:
    errors = blurred = np.array(frames, np.float32) - np.array(truth)
    for axis in (1, 2):
        blurred = np.lib.stride_tricks.sliding_window_view(blurred, len(BLUR), axis) @ BLUR
        blurred /= BLUR.sum()
    plain, seen = (10 * np.log10(255**2 / np.mean(np.square(each))) for each in (errors, blurred))
    lumas = (
        [np.array(Image.fromarray(each).convert("L")) for each in clip] for clip in (truth, frames)
    )
    return f"{plain:.1f} | {seen:.1f} | {np.mean(list(map(ssim, *lumas))):.3f}"


def compare(clip: Path, folder: Path) -> dict[str, np.ndarray]:
    """Print a row for each encoder, and return its last frame."""
    pattern, gif = folder / "%03d.png", folder / "out.gif"
    scale = f"fps={RATE},scale={WIDTH}:-2,setsar=1"
    cpu_seconds(*FFMPEG, "-i", clip, "-vf", scale, "-frames:v", FRAMES, pattern)
    files = sorted(folder.glob("*.png"))
    truth = [np.asarray(Image.open(file).convert("RGB")) for file in files]
    last = {"source": truth[-1]}

    def row(name: str, *command: object) -> int:
        seconds, frames, size = cpu_seconds(*command), played(gif), gif.stat().st_size
        print(
            f"| {name} | {size / 1000:.0f} | {figures(truth, frames)} | {seconds:.1f} |", flush=True
        )
        last[f"{name}, {size / 1000:.0f} kB"] = frames[-1]
        return size

    gifski = ("gifski", "--quiet", "--fps", RATE, "-o", gif, *files)
    ours = (*STREAMDITHER, "gif", pattern, gif, "--fps", RATE, "--quiet", "--force")
    print(f"\n| {clip.name} | kB | PSNR | Seen | SSIM | CPU s |\n|---|--:|--:|--:|--:|--:|")
    row("FFmpeg", *FFMPEG, "-framerate", RATE, "-i", pattern, "-vf", OWN_PALETTE, gif)
    if shutil.which("gifski"):
        row("`gif` at its size", *ours, "--max-size", row("gifski", *gifski))
        size = row("gifski at 60", *gifski, "--quality", 60)
        row("`gif` at that size", *ours, "--max-size", size)
    else:
        print("gifski is not on PATH, so its rows are left out", file=sys.stderr)
    row("`gif`", *ours)
    return last


def save_crops(frames: dict[str, np.ndarray], path: Path) -> None:
    """The source and FFmpeg, then each pair of one size."""
    width, height = ZOOM * (CROP[2] - CROP[0]), ZOOM * (CROP[3] - CROP[1])
    sheet = Image.new("RGB", (2 * width, 3 * (height + CAPTION)), "white")
    for place, (name, frame) in enumerate(list(frames.items())[:6]):
        left, top = place % 2 * width, place // 2 * (height + CAPTION)
        crop = Image.fromarray(frame).crop(CROP).resize((width, height), Image.Resampling.NEAREST)
        sheet.paste(crop, (left, top + CAPTION))
        ImageDraw.Draw(sheet).text(
            (left + 4, top + 3), name.replace("`", ""), "black", font_size=15
        )
    sheet.save(path, optimize=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("clips", nargs="*", type=Path, default=[SAMPLE_CLIP])
    parser.add_argument("--crops", type=Path, help="write enlarged crops of the last clip")
    arguments = parser.parse_args()
    for clip in arguments.clips:
        with tempfile.TemporaryDirectory() as folder:
            last = compare(clip, Path(folder))
    if arguments.crops:
        save_crops(last, arguments.crops)


if __name__ == "__main__":
    main()
