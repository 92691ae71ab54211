"""AdamW (Loshchilov and Hutter 2019), by torch's own function and with its usual settings.

torch's class does the same, but first imports its compiler. That takes as long as fitting a small LSTM.
"""

from collections.abc import Sequence

import torch
from torch.optim.adamw import adamw


class AdamW:
    def __init__(self, parameters: Sequence[torch.Tensor], learning_rate: float, weight_decay: float) -> None:
        self._parameters = list(parameters)
        self._learning_rate, self._weight_decay = learning_rate, weight_decay
        self._mean_gradients = [torch.zeros_like(parameter) for parameter in parameters]
        self._mean_squares = [torch.zeros_like(parameter) for parameter in parameters]
        self._steps = [torch.zeros(()) for _ in parameters]

    @torch.no_grad()
    def step(self) -> None:
        """Move the parameters by their gradients, and clear those."""
        adamw(
            self._parameters,
            [parameter.grad for parameter in self._parameters if parameter.grad is not None],
            self._mean_gradients,
            self._mean_squares,
            max_exp_avg_sqs=[],
            state_steps=self._steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self._learning_rate,
            weight_decay=self._weight_decay,
            eps=1e-8,
            maximize=False,
        )
        for parameter in self._parameters:
            parameter.grad = None
