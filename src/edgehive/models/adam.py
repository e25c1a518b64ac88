"""Adam without `torch.optim.Adam`, whose first use imports torch's compiler and adds seconds to a trainer's start."""

import torch
from torch.optim.adam import adam


class Adam:
    def __init__(self, module: torch.nn.Module, betas: tuple[float, float] = (0.9, 0.999)) -> None:
        self._parameters: list[torch.Tensor] = list(module.parameters())
        self._betas = betas
        self._means = [torch.zeros_like(each) for each in self._parameters]
        self._squares = [torch.zeros_like(each) for each in self._parameters]
        self._steps = [torch.zeros(()) for _ in self._parameters]

    def descend(self, loss: torch.Tensor, rate: float) -> None:
        # The fused kernel reads a gradient in the memory order of its parameter.
        gradients = [each.contiguous() for each in torch.autograd.grad(loss, self._parameters)]
        with torch.no_grad():
            adam(
                self._parameters, gradients, self._means, self._squares, [], self._steps, lr=rate, fused=True,
                beta1=self._betas[0], beta2=self._betas[1], eps=1e-8, weight_decay=0, amsgrad=False, maximize=False,
            )  # fmt: skip
