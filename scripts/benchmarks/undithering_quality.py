"""Make the quality tables and the crops of docs/undithering.md."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
from common import MEDIA, measure_or_draw, pillow_floyd_steinberg, print_head, print_row
from PIL import Image, ImageDraw, ImageFont

from streamdither import halftone, inverse_halftone
from streamdither.frame import Plane
from streamdither.inverse.methods import METHOD_OPTIONS
from streamdither.metrics.psnr import psnr
from streamdither.metrics.similarity import ssim

METHODS = [method for method in METHOD_OPTIONS if method != "auto"]
SIGMAS = np.arange(0.2, 3, 0.1)
CROP, ZOOM, CAPTION = (168, 72, 280, 168), 2, 22
CROPPED_METHODS = ("gaussian", "fast-blind", "adaptive", "network")
OTHER_SIDE = 256  # the other dithers are measured on the middle of each image

Dither = Callable[[Plane], Plane]


def pillow_palette(rgb: Plane, colours: int) -> Plane:
    picture = Image.fromarray(rgb)
    return np.array(picture.quantize(palette=picture.quantize(colours)).convert("RGB"))


MAIN_DITHERS: dict[str, Dither] = {
    "Floyd-Steinberg": pillow_floyd_steinberg,
    "Bayer 8x8": partial(halftone, method="bayer-8"),
}
GREY_DITHERS: dict[str, Dither] = {
    "serpentine Floyd-Steinberg": partial(halftone, serpentine=True),
    "Jarvis, Judice and Ninke": partial(halftone, method="jarvis-judice-ninke"),
    "Atkinson": partial(halftone, method="atkinson"),
    "Bayer 4x4": partial(halftone, method="bayer-4"),
    "blue noise": partial(halftone, method="blue-noise"),
    "clustered dots": partial(halftone, method="clustered-dot"),
    "Floyd-Steinberg, 4 levels": partial(halftone, levels=4),
    "Bayer 8x8, 4 levels": partial(halftone, method="bayer-8", levels=4),
    "Floyd-Steinberg, dots of 2 pixels": partial(halftone, dot_size=2),
}
COLOUR_DITHERS: dict[str, Dither] = {
    "Pillow's 16 colours": partial(pillow_palette, colours=16),
    "Pillow's 64 colours": partial(pillow_palette, colours=64),
}


def mean_score(metric: Callable, truths: list[Plane], pictures: Iterable[Plane]) -> float:
    return float(np.mean(list(map(metric, truths, pictures))))


def best_blur(truths: list[Plane], dots: list[Plane]) -> float:
    """The PSNR of a plain Gaussian at the one width that suits these images best."""
    import cv2

    blurs = ((cv2.GaussianBlur(each, (0, 0), sigma) for each in dots) for sigma in SIGMAS)
    return max(mean_score(psnr, truths, blurred) for blurred in blurs)


def print_methods(greys: list[Plane]) -> None:
    dithered = [list(map(dither, greys)) for dither in MAIN_DITHERS.values()]
    print_head("Method", (title for name in MAIN_DITHERS for title in (f"{name}, dB", "SSIM")))
    for method in METHODS:
        cells = []
        for dots in dithered:
            results = [inverse_halftone(each, method) for each in dots]
            cells += [
                f"{mean_score(psnr, greys, results):.2f}",
                f"{mean_score(ssim, greys, results):.3f}",
            ]
        print_row(f"`{method}`", cells)
    print(
        f"| the best blur | {' | '.join(f'{best_blur(greys, dots):.2f} |' for dots in dithered)} |"
    )


def print_dithers(greys: list[Plane], colours: list[Plane]) -> None:
    print_head("Dither, dB", ["the best blur", "`adaptive`", "`network`"])
    for dithers, truths in ((GREY_DITHERS, greys), (COLOUR_DITHERS, colours)):
        for name, dither in dithers.items():
            dots = list(map(dither, truths))
            scores = [best_blur(truths, dots)] + [
                mean_score(psnr, truths, (inverse_halftone(each, method) for each in dots))
                for method in ("adaptive", "network")
            ]
            print_row(name, scores, ".2f")


def middle(picture: Plane) -> Plane:
    top, left = (max(length - OTHER_SIDE, 0) // 2 for length in picture.shape[:2])
    return picture[top : top + OTHER_SIDE, left : left + OTHER_SIDE].copy()


def save_crops(path: Path) -> None:
    grey = np.array(Image.open(MEDIA / "astronaut.jpg").convert("L"))
    width, height = ZOOM * (CROP[2] - CROP[0]), ZOOM * (CROP[3] - CROP[1])
    sheet = Image.new("L", (width * (1 + len(CROPPED_METHODS)), 2 * (height + CAPTION)), 255)
    for row, (name, dither) in enumerate(MAIN_DITHERS.items()):
        dots = dither(grey)
        panels = {name: dots} | {
            method: inverse_halftone(dots, method) for method in CROPPED_METHODS
        }
        for column, (caption, picture) in enumerate(panels.items()):
            left, top = column * width, row * (height + CAPTION)
            crop = Image.fromarray(picture).crop(CROP)
            sheet.paste(
                crop.resize((width, height), Image.Resampling.NEAREST), (left, top + CAPTION)
            )
            ImageDraw.Draw(sheet).text(
                (left + 4, top + 3), caption, font=ImageFont.load_default(14)
            )
    sheet.save(path, optimize=True)


def print_tables(paths: list[Path]) -> None:
    images = [Image.open(path) for path in paths]
    greys, colours = ([np.array(image.convert(mode)) for image in images] for mode in ("L", "RGB"))
    print_methods(greys)
    print()
    print_dithers(list(map(middle, greys)), list(map(middle, colours)))


if __name__ == "__main__":
    measure_or_draw(__doc__, print_tables, save_crops, "--crops", "the sheet of crops")
