"""A network with its optimisers, its schedule and its checkpoint."""

from pathlib import Path

import torch
from soap import Soap
from torch import Tensor, nn

WEIGHT_DECAY = 0.02
WARM_UP_STEPS = 100
DECAY_SHARE = 0.6
LARGEST_SURGE = 1.5  # of the gradient's size over its recent mean
HAS_BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


def quick_precision() -> torch.autocast:
    """bfloat16, on a processor that multiplies it natively."""
    return torch.autocast("cpu", enabled=HAS_BFLOAT16)


class Learner:
    """It resumes from the checkpoint, if there is one, even for another number of steps."""

    def __init__(self, network: nn.Module, rate: float, steps: int, checkpoint: Path) -> None:
        torch.set_num_threads(1)
        torch.set_flush_denormal(True)
        self.network, self.step = network, 0
        self._rate, self._steps, self._checkpoint = rate, steps, checkpoint
        self._usual_size = 0.0
        self._optimisers = [Soap(parameter) for parameter in network.parameters()]
        if checkpoint.exists():
            self.step, weights, states = torch.load(checkpoint)
            network.load_state_dict(weights)
            for optimiser, state in zip(self._optimisers, states, strict=True):
                vars(optimiser).update(state)

    def descend(self, loss: Tensor) -> None:
        parameters = list(self.network.parameters())
        gradients = torch.autograd.grad(loss, parameters)
        size = float(torch.nn.utils.get_total_norm(gradients))
        if size > LARGEST_SURGE * self._usual_size > 0:  # one odd batch must not undo the rest
            gradients = tuple(
                each * (LARGEST_SURGE * self._usual_size / size) for each in gradients
            )
            size = LARGEST_SURGE * self._usual_size
        self._usual_size += 0.02 * (size - self._usual_size) if self._usual_size else size
        self.step += 1
        left = (self._steps + 1 - self.step) / (DECAY_SHARE * self._steps)
        rate = self._rate * min(self.step / WARM_UP_STEPS, 1, left)
        with torch.no_grad():
            for parameter, gradient, soap in zip(
                parameters, gradients, self._optimisers, strict=True
            ):
                direction = soap.direction(gradient, self.step)
                parameter.mul_(1 - rate * WEIGHT_DECAY).sub_(direction, alpha=rate)

    def save(self) -> None:
        states = [vars(optimiser) for optimiser in self._optimisers]
        pending = self._checkpoint.with_suffix(".pending")
        torch.save((self.step, self.network.state_dict(), states), pending)
        pending.replace(self._checkpoint)
