"""Train the learned inverse halftoning from a folder of photographs.

    python scripts/training/train.py FOLDER [adaptive] [detector] [network] [bayer-network] [blind]

Only the networks need PyTorch. Their weights are written at every checkpoint.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from examples import load_photographs
from streamdither.inverse.learned.stored import FOLDER, VERSION

STEPS = {"network": 20_000, "bayer-network": 22_000, "blind": 26_000}
PARTS = ("adaptive", "detector", *STEPS)


def trained(part: str, given: argparse.Namespace) -> Iterator[dict[str, dict[str, np.ndarray]]]:
    """The arrays of each of the part's files, as often as there are better ones."""
    photographs, held_out = load_photographs(given.folder)
    if part == "adaptive":
        from train_adaptive import train_adaptive

        return iter([{part: train_adaptive(photographs, given.crops, given.seed)}])
    if part == "detector":
        from train_detector import train_detector

        return iter([{part: train_detector(photographs, held_out, given.crops, given.seed)}])
    from train_blind import train_blind
    from train_network import train_network

    steps = given.steps or STEPS[part]
    how = photographs, held_out, steps, given.seed, given.checkpoints, given.refine
    return train_blind(*how) if part == "blind" else train_network(part, *how)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="PNG or JPEG photographs, at any depth")
    parser.add_argument(
        "parts", nargs="*", metavar="part", help=f"any of {', '.join(PARTS)}; all by default"
    )
    parser.add_argument("--out", type=Path, default=FOLDER, help="the folder for the weights")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--crops", type=int, default=2500, help="examples of each kind of dither")
    parser.add_argument("--steps", type=int, help="batches for a network")
    parser.add_argument(
        "--checkpoints", type=Path, default=Path(), help="the folder to resume from"
    )
    parser.add_argument(
        "--refine", action="store_true", help="start a network from the weights that ship"
    )
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")

    for folder in given.out, given.checkpoints:
        folder.mkdir(parents=True, exist_ok=True)
    for part in given.parts or PARTS:
        for files in trained(part, given):
            for name, arrays in files.items():
                pending = given.out / f"{name}.pending.npz"
                np.savez_compressed(pending, version=VERSION, **arrays)
                pending.replace(given.out / f"{name}.npz")


if __name__ == "__main__":
    main()
