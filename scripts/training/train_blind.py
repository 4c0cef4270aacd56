"""Train the `blind` and `blind-fast` methods side by side, since examples are dear to make."""

import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import torch
from gate import Gate, saturation_penalty
from learner import Learner, quick_precision
from patchwork import Patchwork, draw_patchwork
from PIL import Image
from torch import Tensor, nn

from streamdither.inverse.learned.blind_inputs import BLUR_4, CHANNELS, OPPONENTS, blind_inputs
from streamdither.inverse.learned.stored import learned
from streamdither.inverse.learned.unet import LOGIT_GAIN, MIXES, OUTPUT_GAIN, OUTPUTS
from streamdither.inverse.regions import RAMP


class Level(NamedTuple):
    """One resolution of the U-Net; the first has a cell for each 2x2 pixels."""

    channels: int
    gates: int
    blocks_before: int  # the visit to the next level
    blocks_after: int


SHAPES = {
    "blind": (Level(48, 32, 1, 2), Level(64, 48, 1, 2), Level(96, 64, 3, 0)),
    "blind-fast": (Level(16, 16, 1, 0), Level(32, 16, 1, 0), Level(32, 32, 1, 0)),
}

CROP, BATCH = 64, 12
POOL = 1500  # recent examples that crops are cut from
STEPS_PER_EXAMPLE = 2
FIRST_EXAMPLES = 400
LEARNING_RATES = {"blind": 8e-4, "blind-fast": 2e-3}
REFINING_RATE = 0.7  # as a share of those
LEAST_ERROR = 1.0  # in squared grey levels; a result that is nearer is hardly better
LEAST_ERROR_SHARE = 0.002  # of the detail's power, or sharp edges would swamp the gradient
MASK_WEIGHT = 0.8
STEPS_PER_CHECK = 1000


class Sample(NamedTuple):
    """Everything by cell, so that one slice cuts a crop; stacked, a batch."""

    cells: Tensor  # (row, column, channel)
    options: Tensor  # (row, column, opponent, other version less the picture, pixel)
    unit: Tensor  # (row, column, 1, pixel)
    wanted: Tensor  # (row, column, opponent, pixel), less the picture
    dithered: Tensor  # (row, column, pixel)


class Block(nn.Module):
    def __init__(self, level: Level) -> None:
        super().__init__()
        self.inner = nn.Conv2d(level.channels, 2 * level.gates, 3, padding=1)
        self.gate = Gate()
        self.outer = nn.Conv2d(level.gates, level.channels, 1)

    def forward(self, features: Tensor) -> Tensor:
        return self.outer(self.gate(self.inner(features))).add_(features)


class Levels(nn.Module):
    """A level and all below it."""

    def __init__(self, level: Level, *below: Level) -> None:
        super().__init__()
        self.before = nn.Sequential(*(Block(level) for _ in range(level.blocks_before)))
        self.after = nn.Sequential(*(Block(level) for _ in range(level.blocks_after)))
        self.below = Levels(*below) if below else None
        if below:
            self.down = nn.Conv2d(4 * level.channels, below[0].channels, 1)
            self.up = nn.Conv2d(below[0].channels, 4 * level.channels, 1)

    def forward(self, features: Tensor) -> Tensor:
        features = self.before(features)
        if self.below:
            count, channels, height, width = features.shape
            fours = features.permute(0, 2, 3, 1).reshape(count, height // 2, 2, width // 2, -1)
            coarse = self.down(fours.transpose(2, 3).flatten(3).permute(0, 3, 1, 2))
            fours = self.up(self.below(coarse)).permute(0, 2, 3, 1).unflatten(3, (2, -1))
            fine = fours.transpose(2, 3).reshape(count, height, width, channels)
            features = features + fine.permute(0, 3, 1, 2)
        return self.after(features)


class BlindNetwork(nn.Module):
    """It predicts a change, so that predicting nothing leaves the picture as it is."""

    def __init__(self, levels: tuple[Level, ...]) -> None:
        super().__init__()
        self.first = nn.Conv2d(CHANNELS, levels[0].channels, 1)
        self.levels = Levels(*levels)
        self.last = nn.Conv2d(levels[0].channels, 4 * OUTPUTS, 1)
        self.to(memory_format=torch.channels_last)

    def forward(self, batch: Sample) -> tuple[Tensor, Tensor]:
        """The change to each opponent, and the logit that a pixel is dithered."""
        with quick_precision():
            outputs = self.last(self.levels(self.first(batch.cells.permute(0, 3, 1, 2))))
        outputs = OUTPUT_GAIN * outputs.float().permute(0, 2, 3, 1).unflatten(3, (OUTPUTS, 4))
        luma, chroma, corrections, logits = outputs.split([MIXES, MIXES, 3, 1], dim=3)
        mixes = torch.stack([luma, chroma, chroma], dim=3)
        change = (mixes * batch.options).sum(4) + corrections * batch.unit
        return change, LOGIT_GAIN * logits[..., 0, :]


def sample_of(example: Patchwork) -> Sample:
    def by_cell(planes: np.ndarray) -> Tensor:
        split = torch.from_numpy(planes).unflatten(-1, (-1, 2)).unflatten(-3, (-1, 2))
        return split.movedim((-4, -2), (0, 1)).flatten(-2)

    cells, versions, unit = blind_inputs(np.ascontiguousarray(example.given), example.history)
    wanted = np.moveaxis(example.wanted @ OPPONENTS.T, 2, 0) - versions[0]
    options = (versions[1:] - versions[0]).swapaxes(0, 1)
    parts = options, unit[None], wanted, np.ascontiguousarray(example.dithered)
    return Sample(*(part.half() for part in (torch.from_numpy(cells), *map(by_cell, parts))))


def crops(samples: list[Sample], side: int, random: np.random.Generator) -> Sample:
    corners = [random.integers(len(each.cells) - side // 2 + 1, size=2) for each in samples]
    places = [np.s_[top : top + side // 2, left : left + side // 2] for top, left in corners]
    return Sample(
        *(
            torch.stack([part[place] for part, place in zip(parts, places, strict=True)]).float()
            for parts in zip(*samples, strict=True)
        )
    )


def power(opponents: Tensor) -> Tensor:
    """Each crop's mean square in RGB, without its rim."""
    return opponents[:, 1:-1, 1:-1].square().sum(3).mean((1, 2, 3))


def losses(network: nn.Module, batch: Sample) -> tuple[Tensor, Tensor]:
    """The first is the mean of each crop's log error, so faint dither counts as much as strong."""
    change, logits = network(batch)
    # The product leaves clean pixels alone, so the network need not learn to be exact there.
    weights = ((logits.detach().sigmoid() - RAMP[0]) / (RAMP[1] - RAMP[0])).clamp(0, 1)
    errors = power(weights[..., None, :] * change - batch.wanted)
    least = LEAST_ERROR + LEAST_ERROR_SHARE * power(batch.options[..., BLUR_4 - 1, :])
    mask_loss = nn.functional.binary_cross_entropy_with_logits(logits, batch.dithered)
    return (errors + least).log().mean(), mask_loss


def train_blind(
    photographs: list[Image.Image],
    held_out: list[Image.Image],
    steps: int,
    seed: int,
    checkpoints: Path,
    refine: bool,
) -> Iterator[dict[str, dict[str, np.ndarray]]]:
    """Yield the weights at every checkpoint. To `refine` is to start from those that ship."""

    def sample(pictures: list[Image.Image], number: int) -> Sample:
        return sample_of(draw_patchwork(pictures, np.random.default_rng([seed, number])))

    cv2.setNumThreads(1)
    torch.manual_seed(seed)
    learners = {
        name: Learner(
            imported(name) if refine else BlindNetwork(levels),
            LEARNING_RATES[name] * (REFINING_RATE if refine else 1),
            steps,
            checkpoints / f"{name}.pt",
        )
        for name, levels in SHAPES.items()
    }
    done = learners["blind"].step
    pool = deque((sample(photographs, done + n) for n in range(FIRST_EXAMPLES)), POOL)
    trials = crops([sample(held_out, n) for n in range(128)], 72, np.random.default_rng(0))
    for step in range(done + 1, steps + 1):
        if step % STEPS_PER_EXAMPLE == 0:
            pool.append(sample(photographs, FIRST_EXAMPLES + step))
        random = np.random.default_rng([seed, step, 1])
        batch = crops([pool[n] for n in random.integers(len(pool), size=BATCH)], CROP, random)
        for learner in learners.values():
            picture_loss, mask_loss = losses(learner.network, batch)
            penalty = saturation_penalty(learner.network)
            learner.descend(picture_loss + MASK_WEIGHT * mask_loss + penalty)
        if step % STEPS_PER_CHECK == 0 or step == steps:
            for name, learner in learners.items():
                learner.save()
                with torch.no_grad():
                    log_error, mask_loss = losses(learner.network, trials)
                score = 10 * np.log10(255**2 / np.exp(float(log_error)))
                print(
                    f"step {step}, {time.process_time():.0f} s: {name} {score:.2f} dB,"
                    f" mask {mask_loss:.3f}",
                    flush=True,
                )
            yield {name: exported(learner.network) for name, learner in learners.items()}


def exported(network: nn.Module) -> dict[str, np.ndarray]:
    """At half precision, under PyTorch's names, which tell the U-Net's shape."""
    return {name: tensor.half().numpy() for name, tensor in network.state_dict().items()}


def imported(name: str) -> BlindNetwork:
    network = BlindNetwork(SHAPES[name])
    network.load_state_dict({key: torch.from_numpy(each) for key, each in learned(name).items()})
    return network
