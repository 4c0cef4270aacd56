"""Draw the galleries of docs/halftoning.md from the samples in media/."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from streamdither import halftone
from streamdither.halftoning.nodes import METHODS

MEDIA = Path(__file__).parents[2] / "media"
WIDTH, HEIGHT = 200, 160  # of a tile's picture
RAMP, LABEL, GAP = 16, 16, 4
COLUMNS = 4

GREY_LOOKS = [
    *({"method": method} for method in METHODS),
    {"serpentine": True},
    {"linear": True},
    {"levels": 4},
    {"dot_size": 2},
    {"strength": "60%"},
]
COLOUR_LOOKS = [
    {"palette": "game-boy"},
    {"palette": "cga"},
    {"palette": "ega"},
    {"palette": "pico-8"},
    {"palette": "pico-8", "perceptual": True},
    {"palette": "pico-8", "method": "bayer-4"},
    {"palette": "e-paper"},
    {"palette": "e-paper-red"},
    {"colors": 4},
    {"colors": 16},
    {"channels": "rgb", "method": "blue-noise"},
    {"channels": "cmyk", "method": "clustered-dot"},
]


def subject() -> np.ndarray:
    """A face above a ramp."""
    photo = Image.open(MEDIA / "astronaut.jpg").convert("RGB")
    side = photo.width
    crop = (0.08 * side, 0, 0.83 * side, 0.75 * side * HEIGHT / WIDTH)
    ramp = np.broadcast_to(np.linspace(0, 255, WIDTH)[:, None], (RAMP, WIDTH, 3))
    return np.vstack((photo.resize((WIDTH, HEIGHT), box=crop), ramp)).astype(np.uint8)


def caption(look: dict[str, object]) -> str:
    words = []
    for option, value in look.items():
        name = option.replace("_", "-")
        is_a_name = option in ("method", "palette", "channels")
        words.append(str(value) if is_a_name else name if value is True else f"{name} {value}")
    return ", ".join(words)


def draw(looks: list[dict[str, object]], path: Path) -> None:
    picture = subject()
    across, down = WIDTH + GAP, LABEL + HEIGHT + RAMP + GAP
    size = (COLUMNS * across + GAP, -(-len(looks) // COLUMNS) * down)
    sheet = Image.new("RGB", size, "white")
    pen = ImageDraw.Draw(sheet)
    pen.fontmode = "1"  # no shades, so that the sheet fits a palette
    for index, look in enumerate(looks):
        left, top = GAP + index % COLUMNS * across, index // COLUMNS * down
        pen.text((left, top), caption(look), "black", ImageFont.load_default_imagefont())
        sheet.paste(Image.fromarray(halftone(picture, **look)), (left, top + LABEL))
    colours, indices = np.unique(np.reshape(sheet, (-1, 3)), axis=0, return_inverse=True)
    indexed = Image.fromarray(indices.astype(np.uint8).reshape(size[::-1]))
    indexed.putpalette(colours.tobytes())
    indexed.save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=MEDIA, help="the folder to write in")
    given = parser.parse_args()
    draw(GREY_LOOKS, given.out / "gallery-grey.png")
    draw(COLOUR_LOOKS, given.out / "gallery-colour.png")


if __name__ == "__main__":
    main()
