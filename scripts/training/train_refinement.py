"""Train the network that refines `guided` concealment, on clips made from a folder of photographs.

python scripts/training/train_refinement.py PHOTOGRAPHS WORK_FOLDER
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from gate import gated
from learner import Learner, quick_precision
from moving_scenes import moving_scene
from PIL import Image
from torch import Tensor, nn

import streamdither
from examples import photograph_files
from streamdither.concealment.method import SQUARE, Guide, Planes
from streamdither.concealment.methods import Guided
from streamdither.concealment.raw.guided import GuidedRepair
from streamdither.concealment.raw.hypotheses import CELL, Floats
from streamdither.concealment.raw.padded import MARGIN, Blocks
from streamdither.concealment.raw.refinement import (
    CHANNELS,
    DEPTH,
    OUTPUT_GAIN,
    PIXELS,
    VERSIONS,
    Evidence,
    network_inputs,
)
from streamdither.frame import BLOCK, Format, Frame, Halftoning, Mask, Plane, Region
from streamdither.inverse.learned.stored import FOLDER, VERSION
from streamdither.inverse.restorer import PlaneRestorer

WIDTH, GATES = 48, 32
BATCH, LEARNING_RATE = 96, 3e-3
LEAST_ERROR = 4.0  # in squared grey levels; below it the watermark's own error hides any gain
STEPS_PER_CHECK = 500

Examples = tuple[Floats, Floats, Floats]  # cells, wanted change in units, weight in the loss


class Residual(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.inner = nn.Conv2d(WIDTH, 2 * GATES, 3, padding=1)
        self.outer = nn.Conv2d(GATES, WIDTH, 1)

    def forward(self, features: Tensor) -> Tensor:
        return self.outer(gated(self.inner(features))).add_(features)


class Refinement(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv2d(CHANNELS, WIDTH, 1)
        self.blocks = nn.Sequential(*(Residual() for _ in range(DEPTH)))
        self.last = nn.Conv2d(WIDTH, CHANNELS, 1)
        for parameter in self.last.parameters():
            nn.init.zeros_(parameter)

    def forward(self, cells: Tensor) -> Tensor:
        """From [block, row, column, channel] to the change in each pixel of the inner cells."""
        with quick_precision():
            features = self.blocks(self.first(cells.permute(0, 3, 1, 2)))
            outputs = self.last(features[..., 1:-1, 1:-1]).permute(0, 2, 3, 1)
        outputs = outputs.float().unflatten(3, (-1, PIXELS))
        versions = cells[:, 1:-1, 1:-1].unflatten(3, (-1, PIXELS))[..., :VERSIONS, :]
        mixed = (outputs[..., :VERSIONS, :] * versions).sum(3)
        return OUTPUT_GAIN * (mixed + outputs[..., VERSIONS, :])


def received_copy(frame: Plane, halftoning: Halftoning) -> Plane:
    means = frame.reshape(len(frame) // CELL, CELL, -1, CELL).mean(axis=(1, 3))
    small = np.rint(means).astype(np.uint8)
    dots = streamdither.halftone(small, halftoning.method, levels=halftoning.levels)
    restorer = PlaneRestorer("adaptive", {}, still=True, steady=False, linear=False, reach=0.3)
    return restorer.restore(Frame((dots,), Format.GREY, halftoning=halftoning)).planes[0]


def lost_blocks(grid: tuple[int, ...], share: float, run: int, random: np.random.Generator) -> Mask:
    count = grid[0] * grid[1]
    runs = (random.random(count) < share).repeat(random.geometric(1 / run, count))
    return runs[:count].reshape(grid)


def examples_of(frames: list[Plane], random: np.random.Generator) -> Iterator[Examples]:
    """Damage a clip and repair it, noting what the network would be given for each frame."""
    grid = len(frames[0]) // BLOCK, frames[0].shape[1] // BLOCK
    halftoning = Halftoning("floyd-steinberg", int(random.choice([32] * 9 + [8, 16, 64])))
    share, run = random.uniform(0.08, 0.45), random.choice([1, 1, 4, 15])
    lacks_strips = random.random() < 0.08
    seen: list[tuple[Plane, Blocks, Floats, Floats]] = []

    def note(fused: Plane, blocks: Blocks, evidence: Evidence) -> None:
        inner = fused[MARGIN * BLOCK : -MARGIN * BLOCK, MARGIN * BLOCK : -MARGIN * BLOCK]
        seen.append((inner.copy(), blocks, *network_inputs(fused, blocks, evidence)))

    repair = GuidedRepair(grid, (1,), refiner=note)
    earlier: list[Planes] = []
    for frame in frames:
        marked = frame & 254 | random.integers(0, 2, frame.shape, np.uint8)
        lost = lost_blocks(grid, share, run, random) & bool(earlier)
        squares = tuple(length // SQUARE for length in frame.shape)
        missing = lost_blocks(squares, 0.5, 15, random) if lacks_strips else None
        guide = Guide([received_copy(frame, halftoning)], CELL, missing)
        damaged = np.where(Region(lost).pixels(frame.shape), 0, marked)
        repaired = repair.repair([damaged], lost, earlier, guide) if lost.any() else [marked]
        earlier = [repaired, *earlier][: Guided.history]
        if seen:
            fused, blocks, cells, units = seen.pop()
            across = BLOCK // CELL
            errors = (frame - fused.astype(np.float32)).reshape(
                grid[0], across, CELL, -1, across, CELL
            )
            errors = errors.transpose(0, 3, 1, 4, 2, 5)[*blocks.T].reshape(
                -1, across, across, PIXELS
            )
            # The gradient of the frame's PSNR, so that easy clips count as much as hard ones.
            weights = units**2 / (np.mean(errors**2) + LEAST_ERROR)
            yield cells.astype(np.float16), errors / units[:, None, None, None], weights


def make_examples(folder: Path, clips: int) -> list[Floats]:
    photographs = [np.asarray(Image.open(path).convert("L")) for path in photograph_files(folder)]
    random = np.random.default_rng(0)
    made = (
        each
        for _ in range(clips)
        for each in examples_of(moving_scene(photographs, random), random)
    )
    return [np.concatenate(part) for part in zip(*made, strict=True)]


def train(examples: list[Floats], steps: int, checkpoint: Path) -> Refinement:
    cells, wanted, weights = map(torch.from_numpy, examples)
    torch.manual_seed(0)
    network = Refinement().to(memory_format=torch.channels_last)
    learner = Learner(network, LEARNING_RATE, steps, checkpoint)
    before = after = 0.0
    while learner.step < steps:
        chosen = torch.randint(len(cells), (BATCH,))
        errors = network(cells[chosen].float()) - wanted[chosen]
        loss = errors.square().mean((1, 2, 3)) @ weights[chosen] / BATCH
        learner.descend(loss)
        before += float(wanted[chosen].square().mean((1, 2, 3)) @ weights[chosen] / BATCH)
        after += loss.item()
        if learner.step % STEPS_PER_CHECK == 0:
            print(f"step {learner.step}: {10 * np.log10(before / after):+.2f} dB", flush=True)
            before = after = 0.0
            learner.save()
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path)
    parser.add_argument("work", type=Path, help="for the examples and the checkpoint")
    parser.add_argument("--clips", type=int, default=900)
    parser.add_argument("--steps", type=int, default=6000)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    kept = arguments.work / "examples.npz"
    if not kept.exists():
        np.savez(kept, *make_examples(arguments.photographs, arguments.clips))
    network = train(list(np.load(kept).values()), arguments.steps, arguments.work / "checkpoint.pt")
    weights = {name: each.half().numpy() for name, each in network.state_dict().items()}
    np.savez_compressed(FOLDER / "refinement.npz", version=VERSION, **weights)


if __name__ == "__main__":
    main()
