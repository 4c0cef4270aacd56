"""Train the learned inverse halftoning from a folder of photographs.

    python scripts/training/train.py FOLDER [adaptive] [detector] [network] [bayer-network]

The defaults made the weights that ship. Only the networks need PyTorch.
"""

import argparse
from pathlib import Path

import numpy as np

from examples import load_photographs
from streamdither.inverse.learned.stored import FOLDER, VERSION

PARTS = ("adaptive", "detector", "network", "bayer-network")
# The step at which each leg ends. The learning rate falls to zero over a leg, and then restarts.
LEGS = {"network": (9500,), "bayer-network": (7000, 25_000)}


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
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")

    photographs, held_out = load_photographs(given.folder)
    given.out.mkdir(parents=True, exist_ok=True)
    for part in given.parts or PARTS:
        if part == "adaptive":
            from train_adaptive import train_adaptive

            arrays = train_adaptive(photographs, given.crops, given.seed)
        elif part == "detector":
            from train_detector import train_detector

            arrays = train_detector(photographs, held_out, given.crops, given.seed)
        else:
            from train_network import exported, train_network

            checkpoint = given.checkpoints / f"{part}.pt"
            for steps in [given.steps] if given.steps else LEGS[part]:
                network = train_network(part, photographs, held_out, steps, given.seed, checkpoint)
            arrays = exported(network)
        np.savez_compressed(given.out / f"{part}.npz", version=VERSION, **arrays)


if __name__ == "__main__":
    main()
