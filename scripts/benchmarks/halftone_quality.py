"""How still the dots stay on a clip, and how true a palette's tone is beside Pillow's.

Tone is PSNR after a Gaussian blur of sigma 2, which stands for a viewing distance.
"""

from itertools import islice, pairwise
from pathlib import Path

import av
import cv2
import numpy as np
from common import MEDIA, parser_for
from PIL import Image

from streamdither import Clip, Format, Frame, halftone
from streamdither.arrays import array_of
from streamdither.halftoning.nodes import Halftone
from streamdither.halftoning.palettes.reading import load_palette

PHOTOGRAPHS = [MEDIA / "astronaut.jpg", MEDIA / "coffee.jpg"]  # its other JPEGs are figures
FRAMES = 60


def tone(truth: np.ndarray, dots: object) -> float:
    miss = cv2.GaussianBlur(np.asarray(dots, np.float32) - truth, (0, 0), 2)
    return float(10 * np.log10(255**2 / np.mean(miss**2)))


def flips_and_tone(frames: list[Frame], **settings: object) -> tuple[float, float]:
    node = Halftone(**settings)
    node.open(Clip(frames[0].width, frames[0].height, frames[0].format))
    made = list(node.run(iter(frames)))
    flips = np.mean([np.mean(a.planes[0] != b.planes[0]) for a, b in pairwise(made)])
    tones = [tone(array_of(a), array_of(b)) for a, b in zip(frames, made, strict=True)]
    return float(flips), float(np.mean(tones))


def steadiness(clips: list[Path]) -> None:
    print("| Clip | Dither | Flips, not steady | Flips, steady | Change of tone, dB |")
    print("|---|---|--:|--:|--:|")
    for path in clips:
        for name, pixels, format, settings in (
            ("black and white", "gray", Format.GREY, {}),
            ("16 colours", "rgb24", Format.RGB, {"colors": 16}),
        ):
            with av.open(path) as clip:
                decoded = islice(clip.decode(video=0), FRAMES)
                frames = [Frame((each.to_ndarray(format=pixels),), format) for each in decoded]
            plain, held = (flips_and_tone(frames, steady=on, **settings) for on in (False, True))
            figures = f"{plain[0]:.1%} | {held[0]:.1%} | {held[1] - plain[1]:+.1f}"
            print(f"| {path.name} | {name} | {figures} |")


def palettes(images: list[Image.Image]) -> None:
    print("| Palette | Tone, dB | Pillow's, dB |")
    print("|---|--:|--:|")
    for choice in (4, 16, 256, "pico-8", "ega", "e-paper"):
        tones = []
        for image in images:
            if isinstance(choice, int):
                ours, theirs = halftone(image, colors=choice), image.quantize(choice)
            else:
                ours, theirs = halftone(image, palette=choice), Image.new("P", (1, 1))
                theirs.putpalette(load_palette(choice).tobytes())
            pillows = image.quantize(palette=theirs).convert("RGB")
            tones.append([tone(np.asarray(image), dots) for dots in (ours, pillows)])
        name = f"{choice} colours, each program's own" if isinstance(choice, int) else f"`{choice}`"
        print("| {} | {:.1f} | {:.1f} |".format(name, *np.mean(tones, axis=0)))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=MEDIA, help="of .mp4 and .jpg")
    folder = parser.parse_args().folder
    steadiness(sorted(folder.glob("*.mp4")))
    photographs = PHOTOGRAPHS if folder == MEDIA else sorted(folder.glob("*.jpg"))
    if images := [Image.open(path).convert("RGB") for path in photographs]:
        print()
        palettes(images)


if __name__ == "__main__":
    main()
