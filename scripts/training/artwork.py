"""Pictures that are not photographs: text, line art, tiles, grids, cartoons and charts.

Much of this is fine, regular and of few colours, as dither is. The networks must leave it alone.
"""

import string
from collections.abc import Callable
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from examples import pick
from streamdither.frame import Plane

Colour = tuple[int, ...]

FONT_FOLDER = Path("/usr/share/fonts")
FONT_FAMILIES = ("dejavu", "liberation", "free", "urw", "comic", "wqy", "notosans-", "notoserif-")
ALPHABETS = (
    *["eeeeettttaaaooiinnsshhrrddllcumwfgypbvkjxqz"] * 6,
    string.ascii_letters + string.digits + string.punctuation,
    string.ascii_uppercase + string.digits,
    "".join(map(chr, range(0x430, 0x450))),
)
IDEOGRAPHS = "".join(map(chr, range(0x4E00, 0x5600)))


@cache
def font_files() -> list[Path]:
    files = sorted(
        path
        for path in FONT_FOLDER.rglob("*.[ot]t[fc]")
        if any(family in str(path).lower() for family in FONT_FAMILIES)
    )
    if not files:
        raise SystemExit(f"no fonts in {FONT_FOLDER}; install fonts-dejavu and fonts-liberation")
    return files


def any_colour(random: Generator) -> Colour:
    if random.random() < 0.3:
        return (int(random.integers(256)),) * 3
    return tuple(random.integers(256, size=3).tolist())


def paper_and_ink(random: Generator) -> tuple[Colour, Colour]:
    white, black = (255,) * 3, (0,) * 3
    pairs = [(white, black), (black, white), (white, any_colour(random))]
    pairs.append((any_colour(random), any_colour(random)))
    return pairs[random.choice(4, p=[0.55, 0.1, 0.1, 0.25])]


def write(
    page: Image.Image, ink: Colour, size: int, tops: range, random: Generator, outline: int = 0
) -> None:
    file = font_files()[random.integers(len(font_files()))]
    font = ImageFont.truetype(file, size, layout_engine=ImageFont.Layout.BASIC)
    letters = list(IDEOGRAPHS if "wqy" in file.name else ALPHABETS[random.integers(len(ALPHABETS))])
    draw = ImageDraw.Draw(page)
    draw.fontmode = "1" if random.random() < 0.5 else "L"
    for top in tops:
        length = 2 * page.width // size
        line = np.where(random.random(length) < 0.17, " ", random.choice(letters, length))
        left, edge = int(random.integers(-8, 12)), "black" if random.random() < 0.7 else ink
        draw.text((left, top), "".join(line), ink, font, stroke_width=outline, stroke_fill=edge)


def text(photo: Plane, random: Generator) -> Plane:
    paper, ink = paper_and_ink(random)
    page, size = Image.new("RGB", photo.shape[1::-1], paper), int(2 ** random.uniform(3, 4.7))
    write(page, ink, size, range(-3, page.height, size + int(random.integers(7))), random)
    return np.array(page)


def captioned(picture: Plane, random: Generator) -> Plane:
    page, size = Image.fromarray(picture), int(random.integers(11, 40))
    tops = range(int(random.integers(page.height - size)), page.height, 3 * size)
    ink = (255,) * 3 if random.random() < 0.5 else any_colour(random)
    write(page, ink, size, tops, random, outline=int(random.integers(3)))
    return np.array(page)


def flat(photo: Plane, random: Generator) -> Plane:
    return np.full_like(photo, paper_and_ink(random)[0])


def contours(photo: Plane, random: Generator) -> Plane:
    """Edges, or a photocopy's black and white."""
    soft = cv2.GaussianBlur(photo[..., 1], (0, 0), random.uniform(0.8, 2.5))
    if random.random() < 0.7:
        lowest = random.uniform(8, 50)
        inked = cv2.Canny(soft, lowest, lowest * random.uniform(1.5, 3)) > 0
    else:
        inked = soft < cv2.GaussianBlur(soft, (0, 0), random.uniform(3, 20)) - 3.0
    paper, ink = paper_and_ink(random)
    return np.where(inked[..., None], ink, paper).astype(np.uint8)


def add_shapes(page: Image.Image, count: int, colours: list[Colour], random: Generator) -> None:
    draw, largest = ImageDraw.Draw(page), min(page.width, int(2 ** random.uniform(2.5, 6.5)))
    outline = (None, (0, 0, 0), colours[0])[random.integers(3)]
    for kind in random.integers(5, size=count):
        corner = random.integers(-2, page.size)
        box = [*corner.tolist(), *(corner + random.integers(largest, size=2)).tolist()]
        colour = colours[random.integers(len(colours))]
        if kind < 2:
            (draw.ellipse, draw.rectangle)[kind](box, colour, outline)
        elif kind == 2:
            points = corner + random.integers(largest, size=(4, 2))
            draw.polygon(points.ravel().tolist(), colour, outline)
        else:
            draw.line(box if kind == 3 else [box[0], box[3], box[2], box[1]], colour)


def shapes(photo: Plane, random: Generator) -> Plane:
    """As in a chart or a drawing, with or without smooth edges."""
    fineness = int(random.choice([1, 1, 2]))
    size = fineness * photo.shape[1], fineness * photo.shape[0]
    page = Image.new("RGB", size, paper_and_ink(random)[0])
    colours = [any_colour(random) for _ in range(random.integers(1, 20))]
    add_shapes(page, int(2 ** random.uniform(3, 8.5)), colours, random)
    return np.array(page.reduce(fineness))


def tiles(photo: Plane, random: Generator) -> Plane:
    """A game's map."""
    side, count = int(random.choice([8, 8, 12, 16, 16, 16, 24, 32])), int(random.integers(1, 16))
    colours = [any_colour(random) for _ in range(random.integers(3, 24))]
    pages = [Image.new("RGB", (side, side), colours[random.integers(3)]) for _ in range(count)]
    for page in pages:
        add_shapes(page, int(random.integers(1, 7)), colours, random)
    height, width, _ = photo.shape
    laid = np.stack(pages)[random.integers(count, size=(height // side + 1, width // side + 1))]
    return laid.swapaxes(1, 2).reshape(len(laid) * side, -1, 3)[:height, :width].copy()


def ruled(photo: Plane, random: Generator) -> Plane:
    """Squared paper, a table, or hatching."""
    ground = (flat, flat, text)[random.integers(3)](photo, random)
    rows, columns = np.indices(photo.shape[:2], np.float32)
    pitch, slant = 2 ** random.uniform(2.3, 5), random.choice([0, 0, np.pi / 4, random.random()])
    pitch, thickness = pitch if slant else round(pitch), 1 + (pitch > 9) * random.integers(3)
    cover = np.zeros_like(rows)
    for angle in random.permutation([slant, slant + np.pi / 2])[: 1 + (random.random() < 0.7)]:
        offset = (columns * np.cos(angle) + rows * np.sin(angle) + pitch / 2) % pitch - pitch / 2
        cover = np.maximum(cover, (thickness / 2 + 0.5 - np.abs(offset)).clip(0, 1))
    cover = (np.rint(cover) if random.random() < 0.5 else cover)[..., None]
    return np.rint(ground * (1 - cover) + np.array(any_colour(random)) * cover).astype(np.uint8)


def fenced(photo: Plane, random: Generator) -> Plane:
    """A photograph behind blinds, railings or a mesh, or in their shadow."""
    rows, columns = np.indices(photo.shape[:2], np.float32)
    pitch, slant = 2 ** random.uniform(2.7, 4.8), random.choice([0, 0, np.pi / 4, random.random()])
    pitch, crosses = pitch if random.random() < 0.5 else round(pitch), random.random() < 0.4
    thickness = max(round(pitch * random.uniform(0.05, 0.25 if crosses else 0.6)), 1)
    cover = np.zeros_like(rows)
    for angle in random.permutation([slant, slant + np.pi / 2])[: 1 + crosses]:
        offset = (columns * np.cos(angle) + rows * np.sin(angle)) % pitch
        cover = np.maximum(cover, np.minimum(offset + 1, thickness - offset).clip(0, 1))
    cover = cv2.GaussianBlur(cover, (0, 0), pick({0.1: 2, 0.6: 1}, random))[..., None]
    bars = photo * random.uniform(0.2, 0.8) if random.random() < 0.5 else any_colour(random)
    return np.rint(photo * (1 - cover) + np.asarray(bars) * cover).astype(np.uint8)


def cartoon(photo: Plane, random: Generator) -> Plane:
    """Flat or shaded areas, mostly between ink lines."""
    soft = cv2.GaussianBlur(photo[..., 1], (0, 0), random.uniform(2.5, 9))
    areas = soft // int(random.integers(20, 70))
    colours = np.array([any_colour(random) for _ in range(13)], np.float32)
    colours[random.random(13) < 0.25] = 255
    picture = colours[areas]
    if random.random() < 0.3:
        picture = (picture + gradient(photo, random)) / 2
    if random.random() < 0.85:
        nib = np.ones((random.integers(2, 4),) * 2, np.uint8)
        picture[cv2.morphologyEx(areas, cv2.MORPH_GRADIENT, nib) > 0] = 0
    return picture.astype(np.uint8)


def gradient(photo: Plane, random: Generator) -> Plane:
    knots = int(random.integers(2, 4))
    colours = random.normal(any_colour(random), random.uniform(10, 90), (knots, knots, 3))
    smooth = cv2.resize(colours, photo.shape[1::-1], interpolation=cv2.INTER_CUBIC)
    return smooth.clip(0, 255).astype(np.uint8)


def posterised(photo: Plane, random: Generator) -> Plane:
    soft = Image.fromarray(cv2.medianBlur(photo, 5))
    return np.array(soft.quantize(int(random.integers(4, 24))).convert("RGB"))


def drawn(photo: Plane, random: Generator) -> Plane:
    """Any of these, as large as the photograph."""
    shares: dict[Callable[[Plane, Generator], Plane], int] = {
        text: 30,
        contours: 14,
        shapes: 10,
        tiles: 16,
        ruled: 15,
        fenced: 20,
        cartoon: 7,
        gradient: 3,
        posterised: 4,
    }
    return pick(shares, random)(photo, random)
