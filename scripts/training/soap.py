"""SOAP (Vyas and others, 2024): Adam in the eigenbasis of each layer's gradient covariances."""

import torch
from torch import Tensor

MOMENTUM = 0.95
MEMORY = 0.99
STEPS_PER_BASIS = 25
WIDEST_BASIS = 300  # beyond it, a filter's channels and taps get a basis each, which is far cheaper


class Soap:
    """The optimiser of one parameter. Anything but a convolution's weights gets plain Adam."""

    def __init__(self, parameter: Tensor) -> None:
        shape: tuple[int, ...] = len(parameter), parameter[0].numel()
        if shape[1] > WIDEST_BASIS:
            shape = *parameter.shape[:2], parameter[0, 0].numel()
        sizes = shape if parameter.dim() == 4 else ()
        self.mean, self.power = torch.zeros(shape), torch.zeros(shape)
        self.covariances = [torch.zeros(size, size) for size in sizes]
        self.bases = [torch.eye(size) for size in sizes]

    def direction(self, gradient: Tensor, step: int) -> Tensor:
        """Which way is uphill, at a step counted from 1."""
        shaped = gradient.reshape(self.mean.shape)
        rotated = _transformed(shaped, self.bases)
        self.mean.lerp_(rotated, 1 - MOMENTUM)
        self.power.lerp_(rotated.square(), 1 - MEMORY)
        spread = (self.power / (1 - MEMORY**step)).sqrt_().add_(1e-12)
        scaled = (self.mean / (1 - MOMENTUM**step)).div_(spread).clamp_(-3, 3)
        direction = _transformed(scaled, [basis.T for basis in self.bases])
        for axis, covariance in enumerate(self.covariances):
            unfolded = shaped.movedim(axis, 0).flatten(1)
            covariance.addmm_(unfolded, unfolded.T, beta=MEMORY)
        if step % STEPS_PER_BASIS == 0 or step == 3:
            self._renew_bases()
        return direction.reshape(gradient.shape)

    def _renew_bases(self) -> None:
        bases = [
            torch.linalg.eigh(each / (each.trace() + 1e-30) + 1e-9 * torch.eye(len(each)))[1]
            for each in self.covariances
        ]
        turns = [old.T @ new for old, new in zip(self.bases, bases, strict=True)]
        self.mean = _transformed(self.mean, turns)
        # Variances follow a rotation through its squared entries.
        self.power = _transformed(self.power, [turn.square() for turn in turns])
        self.bases = bases


def _transformed(tensor: Tensor, matrices: list[Tensor]) -> Tensor:
    """With each axis multiplied by its matrix. Every product moves the first axis to the end."""
    for matrix in matrices:
        tensor = (tensor.flatten(1).T @ matrix).view(*tensor.shape[1:], -1)
    return tensor
