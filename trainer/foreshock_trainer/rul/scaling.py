"""The first layer of every RUL network, so that the ONNX file needs nothing done to its input."""

import numpy as np
import torch
from numpy.typing import NDArray

from foreshock_kernels.records import RUL_EXTRAS

_LIMIT = 8.0


class InputScaling(torch.nn.Module):
    """Standardises a window's features, and adds the logarithm of the age."""

    mean: torch.Tensor
    gain: torch.Tensor

    def __init__(self, windows: NDArray[np.float32], with_failure_history: bool = True) -> None:
        super().__init__()
        self._age = (windows.shape[2] - RUL_EXTRAS) // 2 + 1
        last = self._extended(torch.from_numpy(windows[:, -1:]))[:, 0]
        spread = last.std(dim=0, correction=0)
        gain = torch.where(spread > 1e-6, 1 / spread, 0.0)
        gain[self._age + 1] *= with_failure_history
        self.register_buffer("mean", last.mean(dim=0))
        self.register_buffer("gain", gain)
        self.features = len(gain)
        self.sensor_mask = torch.ones(len(gain))
        self.sensor_mask[[self._age - 1, self._age, self._age + 1, -1]] = 0

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return ((self._extended(windows) - self.mean) * self.gain).clamp(-_LIMIT, _LIMIT)

    def _extended(self, windows: torch.Tensor) -> torch.Tensor:
        return torch.cat([windows, torch.log(1 + windows[:, :, self._age : self._age + 1])], dim=2)
