"""Measure `auto` on GIFs, scans, pages and resized dither, and draw a before and after.

The GIFs are FFmpeg's, so `ffmpeg` must be installed.
"""

import io
import subprocess
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import FFMPEG, MEDIA, measure_or_draw, pillow_floyd_steinberg, print_head, print_row
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from undithering_quality import best_blur, mean_score, middle

from streamdither import halftone, inverse_halftone
from streamdither.frame import Plane
from streamdither.metrics.psnr import psnr

METHODS = ("auto", "blind", "blind-fast")
INK_ANGLES = (15, 75, 0)
FINENESS = 4  # samples of the paper along each pixel of a scan
WORDS = "A halftone stands for tones with dots. Text has none, so it must come back as it was. "
PANEL, ZOOM, CAPTION, GAP = (144, 104), 2, 22, 6

Pair = tuple[Plane, Plane]  # the truth, and what the user has


def coded(picture: Plane, format: str, **options: object) -> io.BytesIO:
    file = io.BytesIO()
    Image.fromarray(picture).save(file, format, **options)
    return file


def in_grey(rgb: Plane) -> Plane:
    return np.array(Image.fromarray(rgb).convert("L"))


def resized(picture: Plane, factor: float) -> Plane:
    size = round(picture.shape[1] * factor), round(picture.shape[0] * factor)
    return np.array(Image.fromarray(picture).resize(size, Image.Resampling.BICUBIC))


def gif(rgb: Plane, colours: int | None = None, dither: str = "sierra2_4a") -> Pair:
    """Without `colours`, in FFmpeg's fixed palette."""
    graph = f"split[a][b];[a]palettegen=max_colors={colours}[p];[b][p]paletteuse={dither}"
    command = [*FFMPEG, "-f", "ppm_pipe", "-i", "-"]
    command += [*(["-lavfi", graph] if colours else []), "-f", "gif", "-"]
    source = coded(rgb, "PPM").getvalue()
    done = subprocess.run(command, input=source, stdout=subprocess.PIPE, check=True)
    return rgb, np.array(Image.open(io.BytesIO(done.stdout)).convert("RGB"))


def gif_then_jpeg(rgb: Plane) -> Pair:
    return rgb, np.array(Image.open(coded(gif(rgb, 32)[1], "JPEG", quality=85)))


def resized_dots(rgb: Plane, factor: float) -> Pair:
    grey = in_grey(rgb)
    return resized(grey, factor), resized(pillow_floyd_steinberg(grey), factor)


def scan(rgb: Plane, pitch: float) -> Pair:
    """Three inks on their own screens, blurred and sampled."""
    plates = [
        halftone(plane, "clustered-dot", screen_size=FINENESS * pitch, screen_angle=angle)
        for plane, angle in zip(resized(rgb, FINENESS).transpose(2, 0, 1), INK_ANGLES, strict=True)
    ]
    paper = Image.fromarray(np.dstack(plates)).filter(ImageFilter.GaussianBlur(FINENESS / 2))
    return rgb, np.array(paper.reduce(FINENESS))


def page(rgb: Plane) -> Pair:
    """1-bit text beside a dithered photograph."""
    photograph = in_grey(rgb)
    height, width = photograph.shape
    sheet = Image.new("L", (width, height), 255)
    pen = ImageDraw.Draw(sheet)
    pen.fontmode = "1"
    pen.text((6, 4), textwrap.fill(WORDS * 40, width // 6), font=ImageFont.load_default(12))
    truth, given = np.array(sheet), np.array(sheet)
    half = np.s_[:, : width // 2]
    truth[half], given[half] = photograph[half], pillow_floyd_steinberg(photograph)[half]
    return truth, given


KINDS: dict[str, Callable[[Plane], Pair]] = {
    "GIF, FFmpeg's fixed palette": gif,
    "GIF, 256 colours": partial(gif, colours=256),
    "GIF, 32 colours": partial(gif, colours=32),
    "GIF, 32 colours, Bayer": partial(gif, colours=32, dither="bayer"),
    "GIF, 32 colours, then JPEG": gif_then_jpeg,
    "1-bit dots, shrunk to 0.8": partial(resized_dots, factor=0.8),
    "1-bit dots, enlarged 1.7 times": partial(resized_dots, factor=1.7),
    "colour scan, dots 4 pixels apart": partial(scan, pitch=4),
    "page of text with a photograph": page,
}


def print_table(paths: list[Path]) -> None:
    photographs = [middle(np.array(Image.open(path).convert("RGB"))) for path in paths]
    print_head("PSNR, dB", ["input", "the best blur", *(f"`{method}`" for method in METHODS)])
    for name, make in KINDS.items():
        truths, inputs = map(list, zip(*map(make, photographs), strict=True))
        scores = [mean_score(psnr, truths, inputs), best_blur(truths, inputs)]
        for method in METHODS:
            scores.append(mean_score(psnr, truths, (inverse_halftone(p, method) for p in inputs)))
        print_row(name, scores, ".1f")
    kept = sum(np.array_equal(inverse_halftone(each), each) for each in photographs)
    print(f"\n`auto` returns {kept} of the {len(photographs)} photographs themselves exactly.")


def save_picture(path: Path) -> None:
    coffee, face = (np.array(Image.open(MEDIA / f"{name}.jpg")) for name in ("coffee", "astronaut"))
    inputs = {
        "a GIF": (gif(coffee)[1], (250, 190)),
        "a scan of print": (scan(face, 4)[1], (150, 70)),
        "a page": (page(resized(face, 0.5)[:, 8:])[1], (66, 6)),
    }
    width, height = (ZOOM * side for side in PANEL)
    sheet = Image.new("RGB", (len(inputs) * (width + GAP) - GAP, 2 * (height + CAPTION)), "white")
    for column, (name, (given, (x, y))) in enumerate(inputs.items()):
        for row, (caption, picture) in enumerate(
            [(name, given), ("undithered", inverse_halftone(given))]
        ):
            left, top = column * (width + GAP), row * (height + CAPTION)
            crop = Image.fromarray(picture).crop((x, y, x + PANEL[0], y + PANEL[1]))
            sheet.paste(
                crop.resize((width, height), Image.Resampling.NEAREST), (left, top + CAPTION)
            )
            ImageDraw.Draw(sheet).text(
                (left + 2, top + 3), caption, "black", ImageFont.load_default(14)
            )
    sheet.save(path, optimize=True)


if __name__ == "__main__":
    measure_or_draw(__doc__, print_table, save_picture, "--picture", "the before and after")
