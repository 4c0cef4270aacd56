"""Train the `network` method. Batches are keyed on the seed and the step, so a run can resume."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from gate import gated
from learner import Learner, quick_precision
from PIL import Image
from torch import Tensor, nn

from examples import Example, draw_example
from streamdither.inverse.learned.network_inputs import FAMILIES, INPUT_PLANES, network_inputs
from streamdither.inverse.learned.stored import learned

CHANNELS = 48
GATES = 32
BLOCKS = 8
OUTPUT_GAIN = 0.1
CROP = 72
BATCH = 8
# Bayer's mask has a network to itself, which can then lean on where each threshold lies.
FAMILY_SHARES = {
    "bayer-network": {"bayer": 1.0},
    "network": {"floyd-steinberg": 0.56, "serpentine": 0.07, "wide": 0.1, "atkinson": 0.05}
    | {"unknown": 0.07, "ordered": 0.1, "palette": 0.05},
}
MULTI_LEVEL_SHARE = 0.12
LEVELS = (3, 3, 4, 4, 4, 5, 6, 8, 8, 12, 16, 32)
LEARNING_RATE = 1.5e-3
STEPS_PER_CHECK = 1000
DULL = 0.008  # a mean gradient below which a crop teaches little


class Network(nn.Module):
    """Gated residual blocks at half resolution. The kind of dither chooses the biases."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv2d(4 * INPUT_PLANES, CHANNELS, 3, padding=1)
        self.inner = nn.ModuleList(
            nn.Conv2d(CHANNELS, 2 * GATES, 3, padding=1) for _ in range(BLOCKS)
        )
        self.outer = nn.ModuleList(nn.Conv2d(GATES, CHANNELS, 3, padding=1) for _ in range(BLOCKS))
        self.last = nn.Conv2d(CHANNELS, 4, 3, padding=1)
        self.family_biases = nn.Parameter(torch.zeros(BLOCKS, len(FAMILIES), 2 * GATES))

    def forward(self, inputs: Tensor, families: Tensor) -> Tensor:
        features = self.first(
            nn.functional.pixel_unshuffle(inputs, 2).contiguous(memory_format=torch.channels_last)
        )
        for inner, outer, biases in zip(self.inner, self.outer, self.family_biases, strict=True):
            hidden = inner(features).add_(biases[families, :, None, None].to(features.dtype))
            features = outer(gated(hidden)).add_(features)
        return OUTPUT_GAIN * nn.functional.pixel_shuffle(self.last(features).float(), 2)[:, 0]


def errors_and_scales(
    network: Network, examples: list[Example], families: list[str]
) -> tuple[Tensor, Tensor]:
    prepared = [
        network_inputs(example.dots, example.steps, example.thresholds) for example in examples
    ]
    inputs, guess, scale = (
        torch.from_numpy(np.stack(planes)) for planes in zip(*prepared, strict=True)
    )
    with quick_precision():
        correction = network(
            inputs.permute(0, 3, 1, 2), torch.tensor([FAMILIES.index(f) for f in families])
        )
    truth = torch.from_numpy(np.stack([example.truth for example in examples]))
    return guess + scale * correction - truth, scale


def busy_example(
    photographs: list[Image.Image], family: str, levels: int, random: np.random.Generator
) -> Example:
    """A dull crop is drawn again, once."""
    example = draw_example(photographs, family, levels, CROP, random)
    if np.abs(np.diff(example.truth)).mean() < DULL:
        return draw_example(photographs, family, levels, CROP, random)
    return example


def batch_loss(
    network: Network,
    photographs: list[Image.Image],
    shares: dict[str, float],
    random: np.random.Generator,
) -> Tensor:
    families = random.choice(list(shares), BATCH, p=list(shares.values())).tolist()
    levels = np.where(
        random.random(BATCH) < MULTI_LEVEL_SHARE, random.choice(LEVELS, BATCH), 2
    ).tolist()
    examples = [
        busy_example(photographs, f, n, random) for f, n in zip(families, levels, strict=True)
    ]
    errors, scale = errors_and_scales(network, examples, families)
    # The root keeps busy crops from drowning smooth ones; the scale makes fine steps count.
    return ((errors.square() / scale).mean(dim=(1, 2)) + 5e-4).sqrt().mean()


@torch.no_grad()
def held_out_psnr(network: Network, photographs: list[Image.Image], family: str) -> float:
    random = np.random.default_rng(0)
    examples = [draw_example(photographs, family, 2, 160, random) for _ in range(16)]
    errors, _ = errors_and_scales(network, examples, [family] * len(examples))
    return float(-10 * errors.square().mean().log10())


def train_network(
    name: str,
    photographs: list[Image.Image],
    held_out: list[Image.Image],
    steps: int,
    seed: int,
    checkpoints: Path,
    refine: bool,
) -> Iterator[dict[str, dict[str, np.ndarray]]]:
    """Yield the weights at every checkpoint. To `refine` is to start from those that ship."""
    torch.manual_seed(seed)
    network = imported(learned(name)) if refine else Network()
    learner = Learner(network, LEARNING_RATE, steps, checkpoints / f"{name}.pt")
    for step in range(learner.step + 1, steps + 1):
        random = np.random.default_rng([seed, step])
        learner.descend(batch_loss(network, photographs, FAMILY_SHARES[name], random))
        if step % STEPS_PER_CHECK == 0 or step == steps:
            learner.save()
            scores = ", ".join(
                f"{family} {held_out_psnr(network, held_out, family):.2f}"
                for family in FAMILY_SHARES[name]
            )
            print(f"step {step}, {time.process_time():.0f} s: {scores}", flush=True)
            yield {name: exported(network)}


@torch.no_grad()
def imported(arrays: dict[str, np.ndarray]) -> Network:
    """Undo `exported`. Blocks that the arrays lack add nothing yet, so a network can grow."""
    network = Network()
    first, *middle, last = (
        [torch.from_numpy(arrays[f"{number}.{name}"]).float() for name in ("weights", "biases")]
        for number in range(len(arrays) // 2)
    )

    def fill(layer: nn.Conv2d, weights: Tensor, biases: Tensor, gain: float = 1) -> None:
        layer.weight.copy_(weights / gain)
        layer.bias.copy_(biases[0] / gain)

    fill(network.first, *first)
    fill(network.last, *last, OUTPUT_GAIN)
    for parameter in network.outer.parameters():
        parameter.zero_()
    for number, (inner, outer) in enumerate(zip(middle[::2], middle[1::2], strict=True)):
        block = number * BLOCKS // (len(middle) // 2)
        fill(network.inner[block], *inner)
        fill(network.outer[block], *outer)
        network.family_biases[block] = inner[1] - inner[1][0]
    return network


@torch.no_grad()
def exported(network: Network) -> dict[str, np.ndarray]:
    """The layers in order, at half precision, each with a row of biases for every family."""
    none = torch.zeros(len(FAMILIES), 1)
    layers = [(network.first.weight, network.first.bias + none)]
    for inner, outer, biases in zip(
        network.inner, network.outer, network.family_biases, strict=True
    ):
        layers += [(inner.weight, inner.bias + biases), (outer.weight, outer.bias + none)]
    layers.append((OUTPUT_GAIN * network.last.weight, OUTPUT_GAIN * network.last.bias + none))
    return {
        f"{number}.{name}": tensor.half().numpy()
        for number, layer in enumerate(layers)
        for name, tensor in zip(("weights", "biases"), layer, strict=True)
    }
