"""The networks' one nonlinearity: a product of two filters, of which one is clipped."""

import torch
from torch import Tensor, nn

RESTRAINT = 0.0015


class Gate(nn.Module):
    """It can adapt to an edge, and unlike a rectifier it does not die. But it can saturate."""

    def forward(self, hidden: Tensor) -> Tensor:
        values, gates = hidden.chunk(2, dim=1)
        self.power = gates[:2].float().square().mean()  # two crops tell it well enough
        return values * nn.functional.hardtanh(gates)


def saturation_penalty(network: nn.Module) -> Tensor:
    """Of the last batch. Without it, deep gates grow into mere signs, and stop learning."""
    powers = [each.power for each in network.modules() if isinstance(each, Gate)]
    return RESTRAINT * torch.stack(powers).sum()
