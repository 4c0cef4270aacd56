"""The networks' one nonlinearity: a product of two filters, of which one is clipped."""

import torch
from torch import Tensor, nn

RESTRAINT = 0.0015


def gated(hidden: Tensor) -> Tensor:
    """It can adapt to an edge, and unlike a rectifier it does not die."""
    values, gates = hidden.chunk(2, dim=1)
    return values * nn.functional.hardtanh(gates)


class Gate(nn.Module):
    """For a deep network, in which it can saturate. It notes the power of its gates."""

    def forward(self, hidden: Tensor) -> Tensor:
        _, gates = hidden[:2].chunk(2, dim=1)  # two crops tell it well enough
        self.power = gates.float().square().mean()
        return gated(hidden)


def saturation_penalty(network: nn.Module) -> Tensor:
    """Of the last batch. Without it, deep gates grow into mere signs, and stop learning."""
    powers = [each.power for each in network.modules() if isinstance(each, Gate)]
    return RESTRAINT * torch.stack(powers).sum()
