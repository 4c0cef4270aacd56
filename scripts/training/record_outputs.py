"""Record what PyTorch makes of small pictures with the weights that ship.

    python scripts/training/record_outputs.py

The tests hold the product's kernels to these, without PyTorch. Run it after every training.
"""

from pathlib import Path

import learner
import numpy as np
import torch
import train_blind
import train_network
from patchwork import Patchwork
from PIL import Image

from examples import Example, repeated
from streamdither import halftone
from streamdither.halftoning.ordered.masks import named_mask
from streamdither.inverse.learned.blind_inputs import OPPONENTS
from streamdither.inverse.learned.stored import learned

ROOT = Path(__file__).parents[2]
CROP = (200, 80, 240, 112)


def exact(name: str, grey: np.ndarray) -> dict[str, np.ndarray]:
    is_bayer = name == "bayer-network"
    dots = halftone(grey, "bayer-8" if is_bayer else "stucki")
    blank = np.zeros(dots.shape, np.float32)
    mask = repeated(named_mask("bayer-8").thresholds, dots.shape) if is_bayer else None
    example = Example(blank, dots / np.float32(255), blank + 1, mask)
    network = train_network.imported(learned(name))
    tones, _ = train_network.errors_and_scales(
        network, [example], ["bayer" if is_bayer else "wide"]
    )
    return {"dots": dots, "tones": 255 * tones[0].numpy()}


def blind(name: str, rgb: np.ndarray) -> dict[str, np.ndarray]:
    dots, history = (halftone(rgb, way, levels=6, channels="rgb") for way in ("stucki", "bayer-4"))
    dots[:, :12] = rgb[:, :12]
    sample = train_blind.sample_of(Patchwork(rgb, [dots], np.ones(rgb.shape[:2], bool), history))
    change, logits = train_blind.imported(name)(
        train_blind.Sample(*(p[None].float() for p in sample))
    )

    def by_pixel(cells: torch.Tensor) -> np.ndarray:
        squares = cells[0].unflatten(-1, (2, 2)).movedim((-2, -1), (1, 3))
        return squares.flatten(2, 3).flatten(0, 1).numpy()

    tones = dots + by_pixel(change) @ np.linalg.inv(OPPONENTS).T
    chances = 255 * by_pixel(logits.sigmoid())
    return {"dots": dots, "history": history, "tones": tones, "chances": chances}


@torch.no_grad()
def main() -> None:
    learner.HAS_BFLOAT16 = False
    picture = Image.open(ROOT / "media" / "astronaut.jpg").crop(CROP)
    records = {
        name: exact(name, np.array(picture.convert("L"))) for name in train_network.FAMILY_SHARES
    }
    records |= {name: blind(name, np.array(picture)) for name in train_blind.SHAPES}
    arrays = {
        f"{name}.{part}": np.rint(array).clip(0, 255).astype(np.uint8)
        for name, record in records.items()
        for part, array in record.items()
    }
    np.savez_compressed(ROOT / "tests" / "inverse" / "pytorch_outputs.npz", **arrays)


if __name__ == "__main__":
    main()
